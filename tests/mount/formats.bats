#!/usr/bin/env bats
# Databases that each released format's daemon wrote, in Europe/Berlin and in another boot.
# A fixture is never made again: a new format adds a new one.

load helpers

setup() {
	scratch_create
	export TZ=Europe/Berlin
	mkdir -m 700 "$STATE"
}

# fixture_open FORMAT
fixture_open() {
	cp "$BATS_TEST_DIRNAME/fixtures/format-$1.db" "$STATE/alarms.db"
	daemon_start 'hold = 0'
	status_is store ok
	status_is store_damaged ''
}

@test "the format that is written now has a fixture" {
	daemon_start
	daemon_stop
	[[ -f $BATS_TEST_DIRNAME/fixtures/format-$(sqlite3 "$STATE/alarms.db" 'PRAGMA user_version').db ]]
}

@test "format 1 opens with every alarm's state, schedule, label, owner and mode" {
	fixture_open 1
	diff - <(get list | cut -f 1-4,6,9 | tr '\t' '|') <<-'END'
		type|name|state|due|repeat|label
		rtc|pending|pending|1000.000000000|-|uncollected
		rtc|missed|missed|2000.000000000|-|
		rtc|snoozed|snoozed|6531507490.384681763|1d|
		rtc_wakeup|instant|armed|7258118400.500000000|-|Get up, Zoë
		rtc|local|armed|7258228200.000000000|-|
		rtc|series|armed|7258318400.000000000|1h30min|
		power_on|shop|armed|7258418400.000000000|-|
		rtc|shared 'é'; --|armed|7258518400.000000000|-|
		rtc|local-calendar|armed|7263239400.000000000|2200-03-* 07:30|
		rtc|calendar|armed|7293375900.000000000|Fri 2200..2210-*-13 7:30 Asia/Kathmandu|
		rtc|idle|idle|-|-|
	END
	prints '664 61001 61100' stat -c '%a %u %g' "$MNT/rtc/shared 'é'; --"
	collect rtc/pending
	equal "$due $count $label" '1000.000000000 1 uncollected'
	put rtc/snoozed dismiss
	field_is rtc/snoozed due 7259018400.000000000
}

@test "format 1 keeps options, and which times are local" {
	TZ=UTC fixture_open 1
	field_is rtc/local due 7258231800.000000000
	field_is rtc/local-calendar due 7263243000.000000000
	field_is rtc_wakeup/instant due 7258118400.500000000
	put rtc_wakeup/instant 'snooze 1ms'
	collect rtc_wakeup/instant
	status_is holds 1
	put rtc/missed 'snooze 1ms'
	wait_until field_is rtc/missed state missed
	daemon_stop
	prints $'series 600 3600 0\nshop 0 9223372036 300' sqlite3 -separator ' ' "$STATE/alarms.db" \
		"SELECT name, window_span / 1000000000, stale / 1000000000, lead / 1000000000
		FROM alarm WHERE name IN ('series', 'shop') ORDER BY name"
}

@test "format 1 has no lines, but each alarm shows one that sets the same" {
	fixture_open 1
	field_is rtc/series line '@7258318400 every 1h30min window=10min stale=1h'
	local name attribute
	for name in rtc_wakeup/instant rtc/local rtc/series power_on/shop rtc/local-calendar rtc/calendar; do
		put "$name.copy" "$(field $name line)"
		[[ $name != rtc/calendar ]] || put "$name.copy" skip
		for attribute in due repeat label window stale hold lead; do
			field_is "$name.copy" $attribute "$(field $name $attribute)"
		done
	done
	field_is rtc/idle line -
	daemon_stop
	TZ=UTC daemon_start
	field_is rtc/local.copy due "$(field rtc/local due)"
}

@test "ensure of a format 1 alarm's schedule keeps its fire and its snooze, and repeats nothing" {
	fixture_open 1
	put rtc/pending 'ensure @1000 label=uncollected'
	put rtc/missed 'ensure @2000 stale=1s'
	put rtc/snoozed 'ensure @7259018400 every 1d'
	daemon_restart
	field_is rtc/snoozed line '@7259018400 every 1d'
	field_is rtc/snoozed state snoozed
	field_is rtc/missed state missed
	collect rtc/pending
	equal "$due $count" '1000.000000000 1'
	field_is rtc/pending state idle
}

@test "format 2 opens with every alarm's line, pause, bounds and random delay" {
	fixture_open 2
	diff - <(get list | cut -f 1-4,6,9 | tr '\t' '|') <<-'END'
		type|name|state|due|repeat|label
		rtc|pending|pending|1000.000000000|-|uncollected
		rtc|random|armed|7258118970.219814137|1d|
		rtc|counted|armed|7258322000.000000000|1h|
		power_on|shop|armed|7258418400.000000000|-|Open, Zoë
		rtc|until|armed|7263244800.000000000|Mon 07:00 and Sat 09:00|
		rtc|ended|idle|-|1s|
		rtc|paused|paused|-|-|
	END
	field_is rtc/paused left 1500.000000000
	field_is power_on/shop line '@7258418400 lead=5min then=sleep,remove label=Open, Zoë'
	fails_with ECANCELED get rtc/ended
	put rtc/random skip
	field_is rtc/random due 7258208211.904867417
	put rtc/counted skip
	put rtc/until skip
	field_is rtc/until state armed
	put rtc/until skip
	fails_with ECANCELED get rtc/counted
	fails_with ECANCELED get rtc/until
	collect rtc/pending
	wait_until test ! -e "$MNT/rtc/pending"
}
