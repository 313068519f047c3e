#!/usr/bin/env bats
# The release that $RELEASE names stores alarms, and this one opens them.
# shellcheck disable=SC2154 # The helpers set variables.

load ../mount/helpers

setup() {
	scratch_create
	export TZ=Europe/Berlin
	ALARMFS=$BUILD/released-$RELEASE/build/alarmfs daemon_start 'hold = 0'
	store_every_state
}

store_every_state() {
	local type hours=1
	for type in "${TYPES[@]}"; do
		put "$type/armed" "+$((hours++))h label=Zoë's $type; --"
		put "$type/series" "+$((hours++))h every 90m window=10min"
		put "$type/skipped" "+$((hours++))h every 1000h" skip
		put "$type/snoozed" "+5000h every 1d" "snooze $((hours++))h"
		put "$type/pending" '@1 label=uncollected'
		put "$type/missed" '@2 stale=1s'
		put "$type/cancelled" +1h cancel
		put "$type/collected" now
		collect "$type/collected"
		limited touch "$MNT/$type/idle"
	done
	put rtc/local '2200-01-02 07:30'
	put rtc/calendar 'every Fri 2200..2210-*-13 7:30 Asia/Kathmandu' skip
	put rtc/spoken 'every 2200-*-* 07:30 and 19:30'
	put power_on/options "@$FAR hold=1h lead=5min stale=1h"
	as 61001:61100 in_shell dash <<<'echo +200h >"rtc/a b"; chgrp 61100 rtc/a\ b; chmod 664 rtc/a\ b'
	# A later write shows that what came before it is stored.
	put power_on/last "@$FAR"
}

# All that a client can see, but for `next`, which on the boot clocks depends on when it is asked.
everything() {
	get list | cut -f 1-4,6- | sort
	find "$MNT" -mindepth 2 -not -path '*/time/*' -printf '%p %m %U %G\n' | sort
}

# opens_whole_after COMMAND: which ends the released daemon.
opens_whole_after() {
	local before type
	before=$(everything)
	prints 'armed idle missed pending snoozed' xargs < <(get list | cut -f 3 | sed 1d | sort -u)
	"$1"
	# The second start reads what the first has migrated.
	for _ in 1 2; do
		daemon_start
		equal "$(everything)" "$before"
		status_is store ok
		status_is store_damaged ''
		daemon_stop
	done
	daemon_start
	for type in "${TYPES[@]}"; do
		collect "$type/pending"
		equal "$due $count $label" '1.000000000 1 uncollected'
		fails_with ETIME get "$type/missed"
		fails_with EAGAIN get_now "$type/collected"
	done
}

@test "alarms in every state open whole after the released daemon stops" {
	opens_whole_after daemon_stop
}

@test "alarms in every state open whole after the released daemon is killed" {
	opens_whole_after daemon_kill
}

@test "the released daemon's schedules and options go on as they were set" {
	local before
	before=$(due_ns rtc/series)
	daemon_stop
	TZ=UTC daemon_start
	field_is rtc/local due "$((FAR + 86400 + 27000)).000000000"
	put rtc/series skip
	prints $((before + 5400 * 10 ** 9)) due_ns rtc/series
	put rtc/spoken skip
	field_is rtc/spoken due "$((FAR + 70200)).000000000"
	put power_on/options 'snooze 1ms'
	collect power_on/options
	status_is holds 1
}
