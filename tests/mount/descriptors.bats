#!/usr/bin/env bats
# Descriptors that several processes share, that wait in epoll, or whose alarm is replaced.
# shellcheck disable=SC2016 # Commands are for other shells.

load helpers

ANN=61001
BOB=61002

# epoll_start JOB FILE: waits in edge-triggered epoll, and prints what its reads then give.
epoll_start() {
	local before
	before=$(status_of waiting_reads)
	job_start "$1" perl "$BATS_TEST_DIRNAME/clients/epoll.pl" "$MNT/$2"
	wait_until status_is waiting_reads $((before + 1))
}

@test "after several readers of one descriptor got a fire, the next process waits for its own" {
	job_start script bash -c 'exec 3<>"$1"; echo +1h >&3
		head -n 1 <&3 & head -n 1 <&3 & head -n 1 <&3 & wait
		echo again; cat <&3 && echo job' bash "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 3
	put rtc/a now
	wait_until job_printed script again
	wait_until field_is rtc/a waiters 1
	put rtc/a cancel
	job_finish script
	equal "$(cut -d ' ' -f 2 <<<"$job_output" | xargs)" '1 1 1 again'
}

@test "several cats on one descriptor each get the fire and their end of file" {
	job_start script bash -c 'exec 3<>"$1"; for _ in 1 2 3; do cat <&3 && echo job & done; wait' \
		bash "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 3
	put rtc/a now
	job_succeeds script
	prints 3 grep -c '^job$' <<<"$job_output"
}

@test "a process that is given an earlier reader's id does not get its end of file" {
	daemon_stop
	# In a pid namespace of its own, the next id can be chosen.
	run -124 unshare --pid --fork --mount-proc --kill-child bash -ec '
		"$0" -c "$1" --state-dir "$2" "$3"
		exec 4<>"$3/rtc/a"
		echo now >&4
		echo 999 >/proc/sys/kernel/ns_last_pid
		head -n 1 <&4
		sleep 1.1
		echo 998 >/proc/sys/kernel/ns_last_pid
		timeout 0.5 cat <&4 || exit' "$ALARMFS" "$CONF" "$STATE" "$MNT" 3>&-
}

@test "where the daemon cannot see its clients' ids, a second process still waits for its own fire" {
	daemon_stop
	# LeakSanitizer needs /proc to be that of its own namespace.
	DAEMON_WRAPPER=(env "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0" unshare --pid --kill-child)
	daemon_start
	put rtc/a now
	run -124 bash -c 'exec 4<"$0"; head -n 1 <&4; timeout 0.5 cat <&4' "$MNT/rtc/a"
	fire_parse "$output"
	put rtc/a now
	collect rtc/a
	limited umount "$MNT"
	daemon_wait 0
}

@test "epoll wakes at a fire, also if a blocking reader takes it, and through a takeover" {
	put rtc/a +1h
	epoll_start first rtc/a
	epoll_start second rtc/a
	reader_start blocked rtc/a
	field_is rtc/a waiters 3
	server_replace KILL
	put rtc/a 'now label=all'
	for job in first second blocked; do
		job_succeeds "$job"
		fire_parse "$job_output"
	done
	epoll_start first rtc/a
	epoll_start second rtc/a
	put rtc/a +10ms
	job_succeeds first
	job_succeeds second
	fails_with EAGAIN get_now rtc/a
}

@test "epoll wakes at every error" {
	for ending in 'ECANCELED put rtc/a cancel' "ECANCELED limited rm $MNT/rtc/a" \
		'ETIME put rtc/a @1 stale=1s' 'ESHUTDOWN daemon_stop'; do
		put rtc/a +1h
		epoll_start reader rtc/a
		read -r errno command file line <<<"$ending"
		"$command" ${file:+"$file"} ${line:+"$line"}
		job_fails_with reader "$errno"
	done
	daemon_start
	epoll_start reader rtc/a
	daemon_kill
	job_finish reader
	not equal "$job_status" 0
	daemon_start
}

@test "epoll wakes for events and for time_changed" {
	daemon_stop
	ln -s /usr/share/zoneinfo/UTC "$SCRATCH/zone"
	TZ=:$SCRATCH/zone daemon_start
	epoll_start events events
	epoll_start changed time_changed
	server_replace USR2
	ln -sf /usr/share/zoneinfo/Asia/Tokyo "$SCRATCH/zone"
	job_succeeds events
	contains "$job_output" 'time_changed - cause=zone'
	job_succeeds changed
	matches "$job_output" '^[0-9]+ zone$'
}

@test "poll and select report every file as ready, and so never sleep on one" {
	put rtc/a +1h
	limited perl -e 'for (@ARGV) {
		open my $file, "<", $_ or die $!;
		vec(my $set = "", fileno $file, 1) = 1;
		select($set, undef, undef, 30) == 1 or die "$_ is not ready" }' "$MNT"/{rtc/a,events,status}
}

@test "readers go on waiting when a new alarm is renamed over theirs, again and again" {
	put rtc/a +1h
	reader_start blocked rtc/a
	epoll_start polling rtc/a
	exec {idle}<"$MNT/rtc/a"
	for _ in 1 2; do
		put rtc/.new '+2h label=new'
		limited mv "$MNT/rtc/.new" "$MNT/rtc/a"
		field_is rtc/a waiters 2
		server_replace KILL
	done
	put rtc/a 'snooze 1ms'
	for job in blocked polling; do
		job_succeeds "$job"
		contains "$job_output" new
	done
	put rtc/a 'now label=later'
	contains "$(limited cat <&"$idle")" later
	exec {idle}<&-
}

@test "a loop outlives rsync's way of replacing its alarm, and gets a fire that is pending already" {
	put rtc/a +1h
	reader_start reader rtc/a
	echo 'now label=synced' >"$SCRATCH/line"
	limited rsync --ignore-times "$SCRATCH/line" "$MNT/rtc/a"
	job_succeeds reader
	contains "$job_output" synced
}

@test "only those who may read the new alarm go on with it, and nobody writes to it" {
	put rtc/a +1h
	chmod 666 "$MNT/rtc/a"
	as $ANN:61100 reader_start member rtc/a
	as $BOB reader_start stranger rtc/a
	exec {writer}<>"$MNT/rtc/a"
	put rtc/new '+1h label=secret'
	chgrp 61100 "$MNT/rtc/new"
	chmod 640 "$MNT/rtc/new"
	limited mv "$MNT/rtc/new" "$MNT/rtc/a"
	job_fails_with stranger ECANCELED
	fails_with ENOENT bash -c 'echo cancel >&"$0"' "$writer"
	exec {writer}<&-
	put rtc/a 'snooze 1ms'
	job_succeeds member
}

@test "stat gives the due time only to those who may read the alarm, whoever asked before" {
	as $ANN put rtc/a "@$FAR"
	for _ in 1 2; do
		prints 0 as $BOB stat -c %Y "$MNT/rtc/a"
		prints "$FAR" as $ANN stat -c %Y "$MNT/rtc/a"
		prints 0 as $BOB stat -c %Y "$MNT/rtc/a"
		as $ANN in_shell dash <<<': >rtc/a; cat status >/dev/null'
	done
	as $ANN put rtc/a "@$FAR"
	prints 0 as $BOB stat -c %Y "$MNT/rtc/a"
	as $ANN chmod 644 "$MNT/rtc/a"
	prints "$FAR" as $BOB stat -c %Y "$MNT/rtc/a"
}

@test "a directory server that does not answer delays no fire, and listings then show numbers" {
	daemon_stop
	mkfifo "$SCRATCH/passwd"
	DAEMON_WRAPPER=(unshare --mount --propagation unchanged sh -c
		'mount --make-rprivate / && mount --bind "$0" /etc/passwd && exec "$@"' "$SCRATCH/passwd")
	daemon_start
	local outside=$MNT
	MNT=/proc/$DAEMON_PID/root$MNT
	put rtc/a 'every 20ms'
	job_start lister cat "$MNT/list"
	collect rtc/a
	collect rtc/a
	job_succeeds lister
	prints 0 cut -f 8 <<<"${job_output##*$'\n'}"
	field_is rtc/a owner 0
	# The lookup that is stuck ends here.
	limited tee "$SCRATCH/passwd" </dev/null
	MNT=$outside
}

@test "a directory server that does not give the wake group delays no fire, reload or takeover" {
	daemon_stop
	echo 'early:x:61100:' >"$SCRATCH/group"
	DAEMON_WRAPPER=(unshare --mount --propagation unchanged sh -c
		'mount --make-rprivate / && mount --bind "$0" /etc/group && exec "$@"' "$SCRATCH/group")
	daemon_start 'wake_group = early'
	local outside=$MNT
	MNT=/proc/$DAEMON_PID/root$MNT
	put rtc/a 'every 20ms'
	mkfifo "$SCRATCH/stuck"
	nsenter --mount --root -t "$DAEMON_PID" mount --bind "$SCRATCH/stuck" /etc/group
	daemon_reload
	collect rtc/a
	server_replace KILL
	collect rtc/a
	prints "1775 61100" stat --cached=never -c "%a %g" "$MNT/rtc_wakeup"
	# The answer counts whenever it comes.
	limited tee "$SCRATCH/stuck" </dev/null
	wait_until log_has 'there is no group early'
	wait_until prints "1755 0" stat -c "%a %g" "$MNT/rtc_wakeup"
	MNT=$outside
}

@test "a user's ls passes over thousands of others' alarms, and finds its own between them" {
	in_shell bash <<<'for i in {1..2500}; do echo +1h >systemtime/a$i; done'
	as $ANN put systemtime/first +1h
	in_shell bash <<<'for i in {1..2500}; do echo +1h >systemtime/b$i; done'
	as $ANN put systemtime/second +1h
	prints $'first\nsecond' as $ANN ls "$MNT/systemtime"
	prints '' as $BOB ls "$MNT/systemtime"
	prints 5002 wc -l < <(ls "$MNT/systemtime")
}
