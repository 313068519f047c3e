#!/usr/bin/env bats
# Each user's limits, and input that is far too much.

load helpers

ANN=61001 BOB=61002

setup() {
	scratch_create
}

# While Ann is at a limit, she is told which, and Bob's alarms work.
only_ann_is_stopped_by() {
	contains "$(as $ANN get error)" "$1"
	as $BOB put rtc/bob +10ms
	as $BOB collect rtc/bob
}

@test "a user may have max_alarms alarms over all types, and root any number" {
	daemon_start 'max_alarms = 3'
	as $ANN in_shell dash <<<'echo +1h >rtc/a; echo +1h >systemtime/b; touch rtc/c'
	fails_with EDQUOT as $ANN put elapsed_realtime/d +1h
	only_ann_is_stopped_by max_alarms
	as $ANN put rtc/a +2h
	as $ANN mv "$MNT/rtc/a" "$MNT/rtc/c"
	as $ANN not put rtc/d junk
	as $ANN put rtc/d +1h
	in_shell dash <<<'touch rtc/1 rtc/2 rtc/3 rtc/4'
	daemon_restart
	fails_with EDQUOT as $ANN put rtc/e +1h
	limited chown $BOB "$MNT/rtc/d"
	as $ANN put rtc/e +1h
}

@test "a lower limit loses no alarm that was accepted" {
	daemon_start
	as $ANN in_shell dash <<<'for i in 1 2 3; do echo every 1s >rtc/$i; done'
	daemon_stop
	daemon_start 'max_alarms = 1' 'min_period = 1h'
	prints $'1\n2\n3' ls "$MNT/rtc"
	field_is rtc/3 repeat 1s
}

@test "a user may have max_waiting_reads waiting, of every kind together" {
	daemon_start 'max_waiting_reads = 2'
	as $ANN put rtc/a +1h
	as $ANN reader_start one rtc/a
	as $ANN reader_start two time_changed
	for file in rtc/a events time_changed; do
		fails_with EDQUOT as $ANN get "$file"
	done
	only_ann_is_stopped_by max_waiting_reads
	as $ANN put rtc/ready now
	as $ANN collect rtc/ready
	for job in root1 root2 root3; do reader_start "$job" rtc/a; done
	job_signal one KILL
	wait_until status_is waiting_reads 4
	as $ANN reader_start three rtc/a
}

@test "a user may have max_open_files open, and can still read why not more" {
	daemon_start 'max_open_files = 3'
	as $ANN put rtc/a +1h
	as $ANN job_start holder env -C "$MNT" sh -c \
		'exec 4<rtc/a 5<events 6<list; echo open; exec sleep 1000'
	wait_until job_printed holder open
	fails_with EDQUOT as $ANN put rtc/a +2h
	fails_with EDQUOT as $ANN put rtc/new +2h
	[[ ! -e $MNT/rtc/new ]]
	only_ann_is_stopped_by max_open_files
	in_shell dash <<<'exec 4<list 5<list 6<list 7<list'
	job_signal holder KILL
	wait_until as $ANN put rtc/a +2h
}

@test "a user at max_open_files who closes them all can open as many again at once" {
	daemon_start 'max_open_files = 900'
	as $ANN perl -e 'for (1 .. 5) {
		my @files = map { open my $file, "<", $ARGV[0] or die "$_: $!"; $file } 1 .. 900;
	}' "$MNT/time_tick"
}

@test "the shortest period is 10 ms, and 5 s on wakeup types, for all but root" {
	daemon_start "wake_group = $ANN"
	as $ANN put rtc/a 'every 10ms'
	fails_with EDQUOT as $ANN put rtc/a 'every 9ms'
	only_ann_is_stopped_by min_period
	as $ANN put rtc_wakeup/a 'every 5s'
	as $ANN put rtc_wakeup/a 'every *:*:0/5'
	for line in 'every 4999ms' 'every *:*:*' 'every *:*:0,1'; do
		fails_with EDQUOT as $ANN put rtc_wakeup/a "$line"
	done
	only_ann_is_stopped_by min_wakeup_period
	put rtc/root 'every 1ms'
	put rtc_wakeup/root 'every 1s'
}

@test "the config file sets the shortest period on wakeup types" {
	daemon_start "wake_group = $ANN" 'min_wakeup_period = 1min'
	fails_with EDQUOT as $ANN put rtc_wakeup/a 'every 59s'
	as $ANN put rtc_wakeup/a 'every 1min'
}

@test "the shortest series that root can write leaves the mount answering" {
	daemon_start
	put rtc_wakeup/a 'every 1us'
	job_start events cat "$MNT/events"
	put rtc/b +20ms
	collect rtc/b
	put rtc_wakeup/a cancel
}

@test "the default limits are 10,000 alarms and 4,096 open files" {
	daemon_start
	prints 10000 as $ANN perl -e 'my $n = 0; $n++ while $n < 11000 && open my $f, ">", "$ARGV[0]/$n";
		$!{EDQUOT} or die $!; print $n' "$MNT/systemtime"
	prints 4096 as $BOB prlimit --nofile=4200 perl -e 'my @files;
		while (open my $file, "<", $ARGV[0]) { push @files, $file }
		$!{EDQUOT} or die $!; print scalar @files' "$MNT/next"
}

@test "a user's unread listings and events may take 32 MiB, and root's more" {
	daemon_start
	# A listing takes 16 bytes for each alarm, and so with the hoarder's own a little over 32 KiB.
	as $ANN perl -e 'open my $file, ">", "$ARGV[0]/$_" or die $! for 2 .. 2048' "$MNT/systemtime"
	local hoarder
	hoarder=(prlimit --nofile=1200 perl -e "$(<"$BATS_TEST_DIRNAME/clients/hoarder.pl")" "$MNT")
	run -0 as $ANN "${hoarder[@]}"
	ordered 1018 "${output% lost}" 1023
	only_ann_is_stopped_by 'too much memory'
	prints '1100 kept' limited "${hoarder[@]}"
}

@test "a removed alarm that O_PATH pins gives its memory back" {
	daemon_start 'max_alarms = 10'
	# A slot that is free is used again, so the inode numbers show how many alarms are in memory.
	run -0 limited python3 -c 'import os, sys
os.setuid(61001)
numbers = set()
for _ in range(500):
    open(sys.argv[1], "w").close()
    numbers.add(os.fstat(os.open(sys.argv[1], os.O_PATH)).st_ino)
    os.unlink(sys.argv[1])
print(len(numbers))' "$MNT/systemtime/a"
	ordered "$output" 100
}

@test "an alarm that has removed itself counts toward max_alarms while its hold lasts" {
	daemon_start 'max_alarms = 2' "wake_group = $ANN"
	as $ANN put rtc_wakeup/long 'now hold=1h then=remove'
	as $ANN put rtc_wakeup/kept +1h
	as $ANN collect rtc_wakeup/long
	wait_until status_is alarms 1
	server_replace KILL
	status_is holds 1
	fails_with EDQUOT as $ANN put rtc_wakeup/third +1h
	as $ANN put rtc_wakeup/kept 'now hold=100ms then=remove'
	as $ANN collect rtc_wakeup/kept
	wait_until as $ANN put rtc_wakeup/third +1h
}

@test "a user causes about 20 lines in the log, and others still get theirs" {
	daemon_start "wake_group = $ANN"
	as $ANN in_shell bash <<<'for i in {1..200}; do
		echo "every 02:00,14:00" >rtc/ann
		echo now hold=0 then=sleep >rtc_wakeup/ann$((i % 2))
	done'
	as $BOB put rtc/bob 'every 02:00,14:00'
	wait_until log_has rtc/bob
	log_has "leaving out lines about the alarms of user $ANN"
	ordered 15 "$(grep -c /ann "$LOG")" 25
}

# joined COUNT: a calendar of that many schedules.
joined() {
	local hour line='every Mon 0:00'
	for ((hour = 1; hour < $1; hour++)); do line+=" and $((hour + 1))d 0:$((10 + hour))"; done
	echo "$line"
}

@test "the calendars of one write may have 32 schedules" {
	daemon_start
	put rtc/a "$(joined 31)" daily skip skip
	fails_with EMSGSIZE put rtc/a "$(joined 31)" daily weekly
	contains "$(get error)" 'over 32 schedules'
	field_is rtc/a line daily
}

@test "a user's calendars may join 10,000 schedules in all, and root's more" {
	daemon_start
	export LINE
	LINE=$(joined 25)
	as $ANN in_shell bash <<<'for i in {1..400}; do echo "$LINE" >rtc/$i; done'
	server_replace KILL
	fails_with EDQUOT as $ANN put rtc/more "$(joined 2)"
	only_ann_is_stopped_by '10000 schedules'
	as $ANN put rtc/single daily
	as $ANN put rtc/1 "$(joined 23)"
	as $ANN put rtc/more "$(joined 2)"
	as $ANN limited rm "$MNT/rtc/2"
	as $ANN put rtc/2 "$LINE"
	limited chown 0 "$MNT"/rtc/[0-9]*
	put rtc/roots "$(joined 32)"
	as $ANN put rtc/more "$(joined 32)"
}

@test "a user's third calendar without a newline makes the first take effect" {
	daemon_start
	# Were a child to close the descriptors, that would end the lines too.
	prints 'idle idle, idle idle, armed idle' limited python3 -c 'import os, sys
os.setuid(61001)
os.chdir(sys.argv[1])
files = [os.open(name, os.O_WRONLY | os.O_CREAT) for name in "abc"]
seen = []
for file in files:
    os.write(file, b"daily")
    seen.append(" ".join(os.getxattr(name, "user.alarm.state").decode() for name in "ab"))
print(", ".join(seen))' "$MNT/rtc"
}

@test "100 MB and binary junk are refused at the first write, under a memory cap" {
	# ASan reserves terabytes of addresses, so there the cap is on what is resident.
	if grep -q __asan_init "$ALARMFS"; then
		ASAN_OPTIONS+=:hard_rss_limit_mb=90:quarantine_size_mb=8
	else
		DAEMON_WRAPPER=(prlimit --data=$((64 << 20)))
	fi
	daemon_start
	put rtc/a "@$FAR label=kept"
	limited perl "$BATS_TEST_DIRNAME/clients/junk.pl" "$MNT/rtc/a"
	matches "$(get error)" '^rtc/a: [[:print:]]+$'
	field_is rtc/a label kept
	field_is rtc/a due "$FAR.000000000"
	fails_with EINVAL,EMSGSIZE limited cp "$ALARMFS" "$MNT/rtc/new"
	[[ ! -e $MNT/rtc/new ]]
}
