#!/usr/bin/env bats
# A daemon with nothing to do never runs. One that polled would never have a quiet spell.

load helpers

# Context switches so far, of every thread of the daemon and its helpers.
switches() {
	local pid
	for pid in $(daemon_processes); do cat "/proc/$pid/task/"*/status; done |
		awk '/ctxt_switches/ { sum += $2 } END { print sum }'
}

# quiet_for SECONDS
quiet_for() {
	local before
	before=$(switches)
	((before > 0)) && sleep "$1" && prints "$before" switches
}

@test "alarms, readers and unread series cost no context switch" {
	for type in "${TYPES[@]}"; do put "$type/armed" +1h; done
	reader_start reader rtc/armed
	reader_start changed time_changed
	put rtc/pending now
	put rtc/calendar 'every *:*:*'
	for type in rtc elapsed_realtime systemtime; do put "$type/series" 'every 10ms'; done
	put rtc/stale 'every 20ms stale=5ms'
	wait_until quiet_for 2.1
	collect systemtime/series
	ordered 210 "$count"
	collect rtc/calendar
	ordered 2 "$count"
}

@test "a series costs nothing again once its reader and its watcher have gone" {
	put rtc/a 'every 10ms'
	limited head -n 2 "$MNT/events"
	collect rtc/a
	wait_until quiet_for 0.3
}
