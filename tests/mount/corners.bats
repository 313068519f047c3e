#!/usr/bin/env bats
# The exact limits and the rarer cases that alarmfs-files(7) states.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load helpers

ANN=61001 BOB=61002

# write_whole FILE: the standard input, in one write.
write_whole() {
	limited dd "of=$MNT/$1" bs=64k iflag=fullblock status=none
}

# events_make COUNT: that many `set` events of Ann's, of about 300 bytes each.
events_make() {
	as $ANN in_shell bash <<-END
		exec 4>rtc/$(printf '%0240d' 0)
		for ((i = 0; i < $1; i++)); do echo +1h >&4; done
	END
}

@test "one write may have 64 commands and no more" {
	write_whole rtc/a < <(seq -f '+%gh' 63 && echo "@$FAR")
	fails_with EMSGSIZE write_whole rtc/a < <(seq -f '+%gh' 65)
	field_is rtc/a due "$FAR.000000000"
}

@test "one write may have 16 KiB and no more" {
	comments=$(for _ in {1..16}; do printf '#%01021d\n' 0; done)
	write_whole rtc/a < <(printf '%s\n%-15s\n' "$comments" "@$FAR")
	fails_with EMSGSIZE write_whole rtc/a < <(printf '%s\n%-16s\n' "$comments" +1h)
	field_is rtc/a due "$FAR.000000000"
}

@test "a write to a removed alarm fails with ENOENT, and does not bring it back" {
	put rtc/a +1h
	fails_with ENOENT in_shell bash <<<'exec 4>rtc/a; rm rtc/a; echo +1h >&4'
	status_is alarms 0
}

@test "a write to a daemon that is stopping fails with ESHUTDOWN" {
	put rtc/a "@$FAR"
	job_start writer perl -e 'open my $file, "+<", $ARGV[0] or die $!;
		sysread $file, my $line, 100; syswrite $file, "cancel\n" or die $!' "$MNT/rtc/a"
	wait_until status_is waiting_reads 1
	daemon_restart
	job_finish writer
	# On a slow machine the daemon is gone by then, and the error is the kernel's.
	matches "$job_errors" "${ERRNO_TEXT[ESHUTDOWN]}|not connected|connection abort"
	field_is rtc/a state armed
}

@test "a waiting read gets EINTR before the kernel's max_request_timeout is over" {
	DAEMON_WRAPPER=(with_request_timeout 1)
	daemon_restart
	prints 'Interrupted system call' limited perl -e 'open my $file, "+>", $ARGV[0] or die $!;
		sysread $file, my $line, 100 or print $!' "/proc/$DAEMON_PID/root$MNT/rtc/a"
}

@test "a takeover keeps the request timeout that the mount was made with" {
	DAEMON_WRAPPER=(with_request_timeout 1)
	daemon_restart
	local root=/proc/$DAEMON_PID/root
	echo 0 >"$root/proc/sys/fs/fuse/max_request_timeout"
	MNT=$root$MNT server_replace KILL
	prints 'Interrupted system call' limited perl -e 'open my $file, "+>", $ARGV[0] or die $!;
		sysread $file, my $line, 100 or print $!' "$root$MNT/rtc/a"
}

@test "a waiting write to power gets EINTR before the kernel's max_request_timeout is over" {
	DAEMON_WRAPPER=(with_request_timeout 1)
	daemon_restart
	local mount=/proc/$DAEMON_PID/root$MNT
	MNT=$mount put rtc_wakeup/a 'now hold=1h'
	MNT=$mount wait_until status_is holds 1
	prints 'Interrupted system call' limited perl -e 'open my $file, ">", $ARGV[0] or die $!;
		syswrite $file, "suspend\n" or print $!' "$mount/power"
	prints awake cat "$mount/power"
}

@test "a mount option that would break the mount is refused, and libfuse gets no io_uring" {
	daemon_stop
	for option in max_read=4096 io_uring io_uring_q_depth=8; do
		run -1 limited "$ALARMFS" -f -c "$CONF" --state-dir "$STATE" -o "noatime,$option" "$MNT"
		contains "$output" "the mount option $option would"
		not mounted
	done
	FUSE_URING_ENABLE=1 daemon_start
	grep -qxz FUSE_URING_ENABLE=0 "/proc/$(status_of server_pid)/environ"
}

@test "an inode that is kept with O_PATH does not become the next alarm's" {
	limited python3 - "$MNT/rtc" "$(status_of server_pid)" <<-'END'
		import errno, os, sys
		os.chdir(sys.argv[1])
		for takes_over in False, True:
		    open("old", "w").close()
		    path = f"/proc/self/fd/{os.open('old', os.O_PATH)}"
		    os.unlink("old")
		    if takes_over:
		        os.kill(int(sys.argv[2]), 9)
		    open("new", "w").close()
		    for use in lambda: os.chmod(path, 0o666), lambda: os.open(path, os.O_WRONLY):
		        try:
		            use()
		            sys.exit("it has reached another alarm")
		        except OSError as error:
		            assert error.errno in (errno.ESTALE, errno.ENOENT), error
		    os.unlink("new")
	END
}

@test "a user cannot remove an alarm that another's refused write has brought back under that name" {
	limited python3 - "$MNT/rtc" <<-'END'
		import os, sys
		os.chdir(sys.argv[1])
		os.seteuid(61002)
		bobs = os.open("a", os.O_WRONLY | os.O_CREAT)
		try:
		    os.write(bobs, b"junk\n")
		except OSError:
		    pass
		os.seteuid(0), os.seteuid(61001)
		anns = os.open("a", os.O_RDWR | os.O_CREAT)
		os.write(anns, b"+1h\n")
		os.stat("a")  # the kernel now keeps the name
		os.write(anns, b"now then=remove\n")
		os.read(anns, 100)
		os.write(bobs, b"+1h label=Bob's\n")
		try:
		    os.unlink("a")
		except PermissionError:
		    pass
	END
	prints "a Bob's" awk -F '\t' 'NR > 1 { print $2, $9 }' "$MNT/list"
}

@test "GNU install over an alarm sets it, and ends its readers as rm does" {
	put rtc/a +1h
	reader_start reader rtc/a
	limited install /dev/stdin "$MNT/rtc/a" <<<"@$FAR"
	job_fails_with reader ECANCELED
	field_is rtc/a due "$FAR.000000000"
}

@test "a refused write that made its file is no event" {
	reader_start events events
	not put rtc/junk junk
	put rtc/marker +1h
	wait_until job_printed events ' set rtc/marker'
	not job_printed events junk
}

@test "256 KiB of unread events are kept for a reader" {
	exec {events}<"$MNT/events"
	events_make 840
	put rtc/marker +1h
	limited sed -E '/ (set rtc.marker|lost) /q' <&"$events" >"$SCRATCH/seen"
	exec {events}<&-
	prints 841 grep -c ' set ' "$SCRATCH/seen"
}

@test "little more than 256 KiB of unread events are kept" {
	exec {events}<"$MNT/events"
	events_make 1000
	put rtc/marker +1h
	matches "$(limited head -n 1 <&"$events")" ' lost - count='
	exec {events}<&-
}

@test "an alarm that everybody may read is in everybody's list" {
	as $ANN put rtc/public +1h
	lacks "$(as $BOB get list)" public
	as $ANN chmod 604 "$MNT/rtc/public"
	contains "$(as $BOB get list)" public
}

@test "error shows a refused name without its control characters" {
	not put $'rtc/a\e[2J\nb' +1h
	matches "$(get error)" '^rtc/a[^[:cntrl:]]+$'
}

@test "a window is at most half of stale" {
	put rtc/a '+1h window=1h stale=10min'
	field_is rtc/a window 5min
}

@test "a reader of time_changed that was stopped still hears of the change" {
	ln -s /usr/share/zoneinfo/UTC "$SCRATCH/localtime"
	DAEMON_WRAPPER=(env "TZ=:$SCRATCH/localtime")
	daemon_restart
	reader_start reader time_changed
	job_signal reader STOP
	wait_until status_is waiting_reads 0
	ln -sf /usr/share/zoneinfo/Asia/Tokyo "$SCRATCH/localtime"
	wait_until prints Asia/Tokyo get timezone
	job_signal reader CONT
	job_succeeds reader
	matches "$job_output" '^[0-9]+ zone$'
}
