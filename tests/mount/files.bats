#!/usr/bin/env bats
# touch, cancel, rm and mv.

load helpers

@test "touch makes an idle alarm, on which a reader can wait before it is set" {
	limited touch "$MNT/rtc/a"
	prints 0 stat -c %Y "$MNT/rtc/a"
	field_is rtc/a state idle
	reader_start reader rtc/a
	put rtc/a +10ms
	job_succeeds reader
	fire_parse "$job_output"
	field_is rtc/a state idle
}

@test "cancel disarms, keeps the file, and fails every waiting read with ECANCELED" {
	put rtc/a 'every 1h'
	reader_start one rtc/a
	reader_start two rtc/a
	put rtc/a cancel
	job_fails_with one ECANCELED
	job_fails_with two ECANCELED
	field_is rtc/a state idle
	field_is rtc/a repeat -
}

@test "cancel drops an uncollected fire, and a later reader waits for the next setting" {
	put rtc/a now
	put rtc/a cancel
	reader_start reader rtc/a
	put rtc/a 'now label=again'
	job_succeeds reader
	contains "$job_output" again
}

@test "a cancelled or removed alarm does not fire when its time comes" {
	put rtc/cancelled +1h +50ms cancel
	put rtc/removed 'every 10ms'
	limited rm "$MNT/rtc/removed"
	limited touch "$MNT/rtc/removed"
	put rtc/later +100ms
	collect rtc/later
	fails_with EAGAIN get_now rtc/cancelled
	fails_with EAGAIN get_now rtc/removed
}

@test "rm fails a waiting read with ECANCELED and takes the file away" {
	put rtc/a +1h
	reader_start reader rtc/a
	limited rm "$MNT/rtc/a"
	job_fails_with reader ECANCELED
	fails_with ENOENT get rtc/a
	status_is alarms 0
}

@test "a descriptor on a removed alarm neither reads nor sets, nor reaches its successor" {
	fails_with ECANCELED in_shell bash <<<'echo now >rtc/a; exec 4<rtc/a; rm rtc/a; cat <&4'
	fails_with ECANCELED in_shell bash <<-'END'
		exec 4<>rtc/a
		rm rtc/a
		echo now >rtc/a
		if echo +1h >&4; then exit 0; fi
		cat <&4
	END
	field_is rtc/a state pending
}

@test "ECANCELED stays on a descriptor until the alarm is set again" {
	put rtc/a +1h
	job_start script bash -c 'exec 4<"$1"; cat <&4 || cat <&4 || echo now >"$1"; cat <&4' \
		bash "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 1
	put rtc/a cancel
	job_succeeds script
	fire_parse "$job_output"
	prints 2 grep -c "${ERRNO_TEXT[ECANCELED]}" "$SCRATCH/script.err"
}

@test "mv renames an alarm with its schedule and its readers" {
	put rtc/a "@$FAR label=tea"
	reader_start reader rtc/a
	limited mv "$MNT/rtc/a" "$MNT/rtc/b"
	prints b ls "$MNT/rtc"
	field_is rtc/b due "$FAR.000000000"
	put rtc/b now
	job_succeeds reader
}

@test "mv over another alarm replaces that one, and mv -n leaves both" {
	put rtc/a '+1h label=a'
	put rtc/b '+1h label=b'
	limited mv -n "$MNT/rtc/a" "$MNT/rtc/b" || true
	field_is rtc/b label b
	limited mv "$MNT/rtc/a" "$MNT/rtc/b"
	field_is rtc/b label a
	status_is alarms 1
}

@test "mv across types fails with EINVAL and changes nothing" {
	put rtc/a now
	fails_with EINVAL limited perl -e 'rename $ARGV[0], $ARGV[1] or die $!' \
		"$MNT/rtc/a" "$MNT/rtc_wakeup/a"
	run -1 limited mv "$MNT/rtc/a" "$MNT/systemtime/"
	contains "$(get error)" type
	field_is rtc/a state pending
	status_is alarms 1
}

@test "cp sets an alarm from a file, and mktemp and noclobber make one safely" {
	printf '# tea\r\n@%s' "$FAR" >"$SCRATCH/text"
	limited cp "$SCRATCH/text" "$MNT/rtc/a"
	field_is rtc/a due "$FAR.000000000"
	run ! in_shell dash <<<'set -C; echo now >rtc/a'
	field_is rtc/a state armed
	in_shell dash <<<'file=$(mktemp rtc/XXXXXX); echo now >"$file"; cat "$file"'
}
