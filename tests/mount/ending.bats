#!/usr/bin/env bats
# Series that end, random=, and alarms that remove themselves.

load helpers

# fires_in JOB: the sum of the counts that it printed.
fires_in() {
	awk '{ sum += $2 } END { print sum }' "$SCRATCH/$1.out"
}

@test "a loop over a series with a count or an end gets every fire, and then ends" {
	local line
	for line in 'every 20ms count=5' 'every 20ms until +110ms'; do
		put rtc/a cancel
		# shellcheck disable=SC2016
		job_start loop sh -c 'while cat "$0"; do :; done' "$MNT/rtc/a"
		wait_until status_is waiting_reads 1
		put rtc/a "$line"
		job_succeeds loop
		equal "$(fires_in loop)" 5
		names_errno "$job_errors" ECANCELED
		field_is rtc/a state idle
	done
}

@test "a count goes on where it was after a restart, and so does the end of a series" {
	put rtc/a "@$((EPOCHSECONDS - 3600)) every 1h count=4"
	collect rtc/a
	equal "$count" 2
	daemon_restart
	put rtc/a skip
	field_is rtc/a state armed
	reader_start reader rtc/a
	put rtc/a skip
	job_fails_with reader ECANCELED
	daemon_restart
	fails_with ECANCELED get rtc/a
	put rtc/a +1ms
	collect rtc/a
}

@test "a series with no occurrence is refused, and the old one stays" {
	put rtc/a "@$FAR"
	fails_with EINVAL put rtc/a 'every 1h until +5min'
	fails_with EINVAL put rtc/a '2020-01-01 every day 07:00 count=3'
	contains "$(get error)" 'all its occurrences'
	field_is rtc/a due "$FAR.000000000"
}

@test "random delays differ between alarms, and stay through a kill and an ensure" {
	local name next
	for name in a b; do put rtc/$name "@$FAR every 1d random=1h"; done
	not equal "$(due_ns rtc/a)" "$(due_ns rtc/b)" 2>/dev/null
	ordered "${FAR}000000000" "$(due_ns rtc/a)" "$((FAR + 3600))000000000"
	daemon_kill
	daemon_start
	daemon_stop
	cp -a "$STATE" "$SCRATCH/before"
	daemon_start
	put rtc/a skip
	next=$(due_ns rtc/a)
	ordered "$((FAR + 86400))000000000" "$next" "$((FAR + 90000))000000000"
	daemon_stop
	STATE=$SCRATCH/before daemon_start
	put rtc/a "ensure @$FAR every 1d random=1h" skip
	equal "$(due_ns rtc/a)" "$next"
}

@test "then=remove gives every waiting reader the fire, and the file is gone for good" {
	put rtc/a "@$FAR"
	[[ -e $MNT/rtc/a ]]
	reader_start one rtc/a
	reader_start two rtc/a
	put rtc/a '+10ms then=remove label=bye'
	local job
	for job in one two; do
		job_succeeds $job
		contains "$job_output" bye
	done
	wait_until test ! -e "$MNT/rtc/a"
	fails_with ENOENT get rtc/a
	daemon_restart
	status_is alarms 0
}

@test "then=remove keeps the file until its last fire is collected, and its name can be used again" {
	put rtc/a '@1000 every 1s count=3 then=remove'
	daemon_restart
	field_is rtc/a state pending
	collect rtc/a
	equal "$count" 3
	wait_until status_is alarms 0
	put rtc/a now
	collect rtc/a
	field_is rtc/a state idle
}

@test "then=remove removes a missed alarm that nobody looks at, and a reader learns of the miss" {
	put rtc/unread 'now stale=50ms then=remove'
	wait_until status_is alarms 0
	put rtc/read "@$FAR"
	reader_start reader rtc/read
	put rtc/read '@1000 stale=1s then=remove'
	job_fails_with reader ETIME
	wait_until status_is alarms 0
}

@test "then=remove removes an alarm that is dismissed, or passed over in a pause" {
	put rtc/dismissed 'now then=remove'
	put rtc/dismissed dismiss
	put rtc/passed '@1000 then=remove' pause
	put rtc/passed resume
	wait_until status_is alarms 0
}

@test "the hold of an alarm goes on after then=remove has removed it" {
	put rtc_wakeup/a 'now hold=1h then=remove'
	collect rtc_wakeup/a
	wait_until status_is alarms 0
	status_is holds 1
}

@test "then=remove keeps the fire for a reader that was stopped meanwhile" {
	put rtc/a "@$FAR"
	reader_start stopped rtc/a
	job_signal stopped STOP
	wait_until status_is waiting_reads 0
	put rtc/a 'now then=remove label=kept'
	collect rtc/a
	wait_until status_is alarms 0
	job_signal stopped CONT
	job_succeeds stopped
	contains "$job_output" kept
}

@test "one-shots with then=remove give their quota back, and cancel keeps the file" {
	daemon_stop
	daemon_start 'max_alarms = 1'
	local name
	for name in a b c; do
		as 61001 put rtc/$name 'now then=remove'
		as 61001 get rtc/$name
		wait_until status_is alarms 0
	done
	put rtc/kept '+1h then=remove' cancel
	field_is rtc/kept state idle
}
