#!/usr/bin/env bats
# snooze, dismiss, stale= and the missed state.

load helpers

@test "snooze puts off a fire by ten minutes unless told otherwise" {
	put rtc/a now
	local before
	before=$(clock_now rtc)
	put rtc/a snooze
	ordered "$before" $(($(due_ns rtc/a) - 600 * 10 ** 9)) "$(clock_now rtc)"
	field_is rtc/a state snoozed
	fails_with EAGAIN get_now rtc/a
}

@test "a snoozed alarm fires once more, with its label, and a second snooze replaces the first" {
	put rtc/a 'now label=get up'
	collect rtc/a
	put rtc/a 'snooze 1h'
	put rtc/a 'snooze 20ms'
	collect rtc/a
	equal "$count $label" '1 get up'
	field_is rtc/a state idle
}

@test "snooze leaves a series where it is" {
	put rtc/a "@$FAR every 1d" 'snooze 20ms'
	collect rtc/a
	equal "$count" 1
	field_is rtc/a due "$FAR.000000000"
	field_is rtc/a state armed
}

@test "a snoozed wakeup alarm is the next one" {
	put rtc_wakeup/a "@$FAR" 'snooze 1h'
	prints "$(date -r "$MNT/rtc_wakeup/a" +%s) rtc_wakeup/a" get next
	ordered "$(date -r "$MNT/rtc_wakeup/a" +%s)" $(($(date +%s) + 3600))
}

@test "dismiss drops an uncollected or snoozed fire, and leaves a series and its readers" {
	put rtc/once now
	put rtc/once dismiss
	field_is rtc/once state idle
	fails_with EAGAIN get_now rtc/once
	put rtc/series "@$FAR every 1d" snooze
	reader_start reader rtc/series
	put rtc/series dismiss
	field_is rtc/series due "$FAR.000000000"
	field_is rtc/series waiters 1
}

@test "a new schedule and cancel both drop a snooze" {
	put rtc/a now snooze "@$FAR"
	field_is rtc/a due "$FAR.000000000"
	put rtc/a snooze cancel
	field_is rtc/a state idle
}

@test "a fire collected within stale= is delivered" {
	put rtc/a '+10ms stale=1h'
	wait_until field_is rtc/a state pending
	collect rtc/a
}

@test "a fire left longer than stale= is missed, and every read then fails with ETIME" {
	put rtc/a '+10ms stale=30ms'
	wait_until field_is rtc/a state missed
	fails_with ETIME get rtc/a
	fails_with ETIME get rtc/a
	fails_with ETIME get_now rtc/a
}

@test "setting, snoozing or dismissing ends the missed state" {
	for pair in +1h=armed snooze=snoozed dismiss=idle cancel=idle; do
		put rtc/a '@1000 stale=1s'
		field_is rtc/a state missed
		put rtc/a "${pair%=*}"
		field_is rtc/a state "${pair#*=}"
		fails_with EAGAIN get_now rtc/a
	done
}

@test "a descriptor that got ETIME can wait again once the miss is dismissed" {
	put rtc/a +1h
	# shellcheck disable=SC2016
	job_start script bash -c 'exec 4<"$1"; cat <&4 || echo dismiss >"$1"; echo again; cat <&4' \
		bash "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 1
	put rtc/a '@1000 stale=1s'
	wait_until job_printed script again
	wait_until field_is rtc/a waiters 1
}

@test "a waiting reader gets ETIME for a fire that is already stale" {
	put rtc/a +1h
	reader_start reader rtc/a
	put rtc/a '@1000 stale=1s'
	job_fails_with reader ETIME
}

@test "a series that missed a fire just goes on" {
	put rtc/a "@$((EPOCHSECONDS - 600)) every 1h stale=1min"
	field_is rtc/a state armed
	fails_with EAGAIN get_now rtc/a
	reader_start reader rtc/a
}

@test "a daemon that was held up past stale= does not deliver late" {
	put rtc/a +1h
	reader_start reader rtc/a
	# The daemon is stopped by the process that writes, to leave the least time in between.
	limited perl -e 'open my $file, ">", $ARGV[0] or die $!;
		syswrite $file, "+500ms stale=50ms\n" or die $!;
		kill STOP => $ARGV[1];
		select undef, undef, undef, 0.6;
		kill CONT => $ARGV[1]' "$MNT/rtc/a" "$(status_of server_pid)"
	job_finish reader
	if ((job_status == 0)); then
		fire_parse "$job_output"
		ordered "$(nanoseconds "$late")" $((50 * 10 ** 6))
	else
		names_errno "$job_errors" ETIME
	fi
}
