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
	DAEMON_WRAPPER=(unshare --mount sh -c 'mount -t tmpfs none /proc/sys/fs && mkdir "${0%/*}" &&
		echo 1 >"$0" && exec "$@"' /proc/sys/fs/fuse/max_request_timeout)
	daemon_restart
	prints 'Interrupted system call' limited perl -e 'open my $file, "+>", $ARGV[0] or die $!;
		sysread $file, my $line, 100 or print $!' "/proc/$DAEMON_PID/root$MNT/rtc/a"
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
