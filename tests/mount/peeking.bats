#!/usr/bin/env bats
# A read that collects nothing, and the command `collect`.
# shellcheck disable=SC2016,SC2154 # Commands are for other programs; the helpers set variables.

load helpers

# peek FILE
peek() {
	limited dd "if=$MNT/$1" iflag=nonblock,noatime bs=4096 count=1 status=none
}

@test "a peek gives a fire again and again, until collect takes it" {
	put rtc/tea '+1h label=hot'
	fails_with EAGAIN peek rtc/tea
	put rtc/tea '@1000 label=hot'
	for _ in 1 2; do
		fire_parse "$(peek rtc/tea)"
		equal "$due $count $label" '1000.000000000 1 hot'
	done
	put rtc/tea 'collect 999.999'
	field_is rtc/tea state pending
	put rtc/tea "collect $due" "collect $due"
	field_is rtc/tea state idle
	fails_with EAGAIN peek rtc/tea
	fails_with EAGAIN get_now rtc/tea
}

@test "collect leaves the later fires of a series, and of a calendar" {
	for period in 1d '1 month'; do
		put rtc/log "2020-01-01 00:00 every $period count=5"
		put rtc/log "collect $(date -d "2020-01-01 ${period/1d/1 day}" +%s)"
		fire_parse "$(peek rtc/log)"
		equal "$count" 3
	done
}

@test "collect needs a time, and what it has taken stays taken through a restart and a crash" {
	put rtc/tea @1000
	for line in collect 'collect soon' 'collect 1000 label=x'; do fails_with EINVAL put rtc/tea "$line"; done
	contains "$(get error)" "'collect'"
	for upset in 'server_replace KILL' daemon_restart; do
		put rtc/tea '@1000 every 50000d'
		put rtc/tea 'collect 1000'
		$upset
		field_is rtc/tea state armed
	done
}

@test "the attribute fired has the last fire until a command drops it" {
	for command in cancel dismiss 'snooze 1h' +1h; do
		put rtc/tea @1000
		collect rtc/tea
		put rtc/tea 'ensure +2h'
		field_is rtc/tea fired 1000.000000000
		put rtc/tea "$command"
		not field rtc/tea fired
	done
}

@test "from a notice of sleep until its end a peek fails with EBUSY, and a read does not" {
	put rtc/tea @1000
	put rtc/egg @1000
	put power suspend
	run -1 peek rtc/tea
	contains "$output" 'busy'
	collect rtc/egg
	put power resume
	fire_parse "$(peek rtc/tea)"
}
