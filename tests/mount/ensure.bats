#!/usr/bin/env bats
# ensure, pause and resume, and the attributes that show what an alarm was set to.

load helpers

@test "ensure of the same line changes and announces nothing, also after a kill" {
	put rtc/a 'ensure every 1h label=Tea'
	put rtc/a skip
	local before
	before=$(field rtc/a due)
	daemon_kill
	daemon_start
	reader_start watcher events
	put rtc/a 'ENSURE  Every 1 h label=Tea'
	field_is rtc/a due "$before"
	put rtc/marker +1h
	wait_until job_printed watcher ' set rtc/marker'
	not job_printed watcher rtc/a 2>/dev/null
	put rtc/a 'ensure every 1h label=tea'
	not field_is rtc/a due "$before" 2>/dev/null
}

@test "ensure keeps a fire that came due while the daemon was down, whatever its line" {
	put rtc/same 'ensure +200ms every 1h'
	put rtc/other 'ensure +200ms every 1h'
	local last
	last=$(due_ns rtc/other)
	daemon_kill
	until (($(clock_now rtc) > last)) || ((last > $(clock_now rtc) + 10 ** 9)); do sleep 0.05; done
	daemon_start
	put rtc/same 'ensure +200ms every 1h'
	put rtc/other "ensure @$FAR"
	daemon_restart
	collect rtc/same
	collect rtc/other
	field_is rtc/other due "$FAR.000000000"
}

@test "ensure does not repeat a one-shot that is over, but sets it for a time to come" {
	put rtc/once 'ensure @1000'
	collect rtc/once
	daemon_restart
	put rtc/once 'ensure @1000'
	field_is rtc/once state idle
	put rtc/once cancel
	put rtc/once 'ensure @1000'
	collect rtc/once
	for _ in 1 2; do
		put rtc/timer 'ensure +10ms'
		collect rtc/timer
	done
}

@test "ensure of a calendar that has run out is not refused" {
	local line
	# A slow machine may reach that time before the write does.
	for _ in {1..20}; do
		line="every $(date -d "@$((EPOCHSECONDS + 2))" '+%F %T')"
		! put rtc/a "ensure $line" || break
	done
	collect rtc/a
	put rtc/a "ensure $line"
	field_is rtc/a state idle
	fails_with EINVAL put rtc/a "$line"
}

@test "a paused span keeps its reader and its time left, through a restart too" {
	put rtc_wakeup/tea +1h
	put rtc_wakeup/tea pause
	local left before
	left=$(field rtc_wakeup/tea left)
	matches "$left" '^35[0-9][0-9]\.[0-9]{9}$'
	prints '' get next
	daemon_restart
	field_is rtc_wakeup/tea state paused
	field_is rtc_wakeup/tea left "$left"
	reader_start reader rtc_wakeup/tea
	before=$(clock_now rtc)
	put rtc_wakeup/tea resume
	ordered "$before" $(($(due_ns rtc_wakeup/tea) - $(nanoseconds "$left"))) "$(clock_now rtc)"
	put rtc_wakeup/tea 'snooze 1ms'
	job_succeeds reader
}

@test "a paused series fires nothing, passes over its times, and goes on at resume" {
	put rtc/a "@$EPOCHSECONDS every 10ms" pause dismiss
	reader_start reader rtc/a
	put rtc/clock +100ms
	collect rtc/clock
	job_running reader
	local before
	before=$(clock_now rtc)
	put rtc/a resume
	job_succeeds reader
	fire_parse "$job_output"
	ordered "$before" $(($(nanoseconds "$due") - (count - 1) * 10000000))
}

@test "a fire from before a pause can be collected in it" {
	put rtc/a '@1000 every 1h'
	put rtc/a pause
	field_is rtc/a state paused
	collect rtc/a
	fails_with EAGAIN get_now rtc/a
}

@test "a fire from before a pause goes stale in it, and no other comes" {
	put rtc/a 'now every 100ms stale=300ms'
	put rtc/a pause
	wait_until field_is rtc/a due -
	fails_with EAGAIN get_now rtc/a
}

@test "pause and resume are events, once each, and there must be something to pause" {
	put rtc/a "@$FAR"
	reader_start watcher events
	reader_start reader rtc/a
	put rtc/a resume pause pause resume
	field_is rtc/a waiters 1
	put rtc/a cancel
	wait_until job_printed watcher cancelled
	prints 'paused resumed cancelled' awk '{ printf "%s%s", (NR > 1 ? " " : ""), $2 }' "$SCRATCH/watcher.out"
	job_printed watcher " resumed rtc/a due=$FAR.000000000$"
	fails_with EINVAL put rtc/a pause
	contains "$(get error)" 'nothing to pause'
}

@test "the line and each option are attributes, and the line written back sets the same" {
	local line="@$FAR every 1h window=90 stale=1d hold=2s lead=3min count=4 then=sleep,remove label=a=b"
	put power_on/a "ensure $line"
	daemon_restart
	local pair
	for pair in "line=$line" window=1min30s stale=1d hold=2s lead=3min random=0 count=4 \
		then=sleep,remove label=a=b; do
		field_is power_on/a "${pair%%=*}" "${pair#*=}"
	done
	put power_on/b "$(field power_on/a line)"
	field_is power_on/b due "$FAR.000000000"
	field_is power_on/b line "$line"
	put rtc/other '+1h random=5min then=remove'
	field_is rtc/other random 5min
	field_is rtc/other 'then' remove
	put rtc/idle cancel
	for pair in line left hold lead count 'then'; do field_is rtc/idle "$pair" -; done
}

@test "a line that may be misread has a warning as an attribute" {
	put rtc/a 'every 02:00,14:00'
	contains "$(field rtc/a warning)" 02:14
	put rtc/a 'every 02:00 and 14:00'
	not field rtc/a warning
}
