#!/usr/bin/env bats
# Generated calendars against `systemd-analyze calendar`. The daylight-saving rules differ on
# purpose, so skipped and repeated times are left to tests/unit/calendar_test.c.

COUNT=12
CALENDARS=${CALENDARS:-25} # for each zone and starting time
SEED=${SEED:-1}

# For each change of the zone in TZ: where its skipped times land, or both passes of its repeat.
changes() {
	local table=$BATS_TEST_TMPDIR/zdump

	zdump -V -c 2026,2200 "$TZ" >"$table"
	awk '{ print $3, $4, $5, $6, "UTC" }' "$table" | date -f - +%s | paste - "$table" |
		awk -F '\t|gmtoff=' '
			{ jump = $3 - before; before = $3 }
			NR % 2 == 0 && jump > 0 { printf "change %s %.0f\n", $1, $1 + jump }
			NR % 2 == 0 && jump < 0 { printf "change %.0f %.0f\n", $1 + jump, $1 - jump }'
}

# Refusals and failures are part of the output, which calendar-compare.awk judges.
ask_both() {
	local from calendar

	from=$(date -d "$1" +%s)
	awk -v seed=$(((from + SEED * 7919) % 2147483646 + 1)) -v count="$CALENDARS" \
		-f "$BATS_TEST_DIRNAME/calendar-generate.awk" |
		while read -r calendar; do
			echo "calendar $calendar"
			"$ALARMFS" --explain "every $calendar" --from "@$from" --count "$COUNT" ||
				(($? == 1)) || echo "alarmfs: crashed on $calendar"
			systemd-analyze calendar --iterations="$COUNT" --base-time="@$from" \
				"$calendar" || true
		done 2>&1
}

# systemd 252 jumps over times that it does match: after a step that overshoots its field, as
# *:2/14 does at midnight, and on the day of a zone change, where it may also give up. So a time
# that only alarmfs gave is put to systemd again, from just before it.
confirm() {
	local before time calendar answer

	while read -r before time calendar; do
		answer=$(systemd-analyze calendar --base-time="@$before" "$calendar")
		if [[ $answer != *"$(date -u -d "@$time" '+%F %T UTC')"* ]]; then
			echo "alarmfs adds @$time to $calendar"
			return 1
		fi
	done
}

# usage: agree ZONE START START
agree() {
	export TZ=$1 LC_ALL=C SYSTEMD_COLORS=0
	{
		changes
		ask_both "$2"
		ask_both "$3"
	} | awk -v count="$COUNT" -v least=$((2 * CALENDARS * COUNT * 3 / 4)) \
		-f "$BATS_TEST_DIRNAME/calendar-compare.awk" >"$BATS_TEST_TMPDIR/doubts"
	confirm <"$BATS_TEST_TMPDIR/doubts"
}

@test "calendars agree with systemd in UTC, over a new year and a leap day" {
	agree UTC '2026-12-31 21:17' '2028-02-28 11:00'
}

@test "calendars agree with systemd in Europe/Berlin, over both changes" {
	agree Europe/Berlin '2027-03-28 00:50' '2027-10-31 00:50'
}

@test "calendars agree with systemd in Europe/Dublin, whose saving is negative" {
	agree Europe/Dublin '2027-03-27 23:40' '2027-10-30 23:40'
}

@test "calendars agree with systemd in Australia/Lord_Howe, which changes by half an hour" {
	agree Australia/Lord_Howe '2027-04-04 00:40' '2027-10-03 00:40'
}

@test "calendars agree with systemd in America/Santiago, which changes at midnight" {
	agree America/Santiago '2027-04-03 22:10' '2027-09-04 22:40'
}

@test "calendars agree with systemd in Asia/Kathmandu, and past 2038" {
	agree Asia/Kathmandu '2027-06-30 23:59' '2038-01-18 00:00'
}
