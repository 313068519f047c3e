#!/usr/bin/env bats
# Cron lines, joined calendars and strides on a mount, and across a restart.

load helpers

setup() {
	scratch_create
	export TZ=Europe/Berlin
	daemon_start
}

@test "each kind of calendar goes on after a restart with the times that --explain gave" {
	local i due text texts=(
		'2200-01-01 every 30 7 13 * fri'
		'2200-01-01 every weekday 07:00 and weekend 09:00'
		'2200-03-20 every 5 days at 02:30'
		'2200-01-01 every 3 weeks on Mon and Sat 09:00 Asia/Tokyo'
		'2200-01-31 03:00 every 1 month'
		'2200-01-01 every 2 months on the last Friday 17:00'
	)
	for i in "${!texts[@]}"; do
		put "rtc/$i" "${texts[i]}" skip
	done
	daemon_restart
	for i in "${!texts[@]}"; do
		text=$("$ALARMFS" --explain "${texts[i]}" --count 5 | cut -d ' ' -f 1 | sed 1d | grep .)
		for due in $text; do
			equal "$(due_ns "rtc/$i")" "${due}000000000"
			put "rtc/$i" skip
		done
	done
	field_is rtc/2 repeat '5 days from 2200-03-20 at 02:30'
	field_is rtc/4 repeat '1 month from 2200-01-31 at 03:00'
}

@test "a series of months that starts now fires at once, and next in a month" {
	put rtc/rent 'now every 1 month'
	collect rtc/rent
	local days=$((($(due_ns rtc/rent) / 1000000000 - EPOCHSECONDS + 43200) / 86400))
	((days >= 28 && days <= 31))
}

@test "joined schedules fire" {
	put rtc/both 'every *:*:0/2 and *:*:1/2'
	collect rtc/both
	collect rtc/both
}

@test "a comma between two times is warned of by --explain and in the log" {
	run -0 --separate-stderr "$ALARMFS" --explain 'every 02:00,14:00'
	matches "$output" '^[0-9]+ .* 02:(00|14):00 CES?T$'
	# shellcheck disable=SC2154 # set by run
	contains "$stderr" 'means 02:00 and 02:14'
	put rtc/twice 'every 02:00,14:00'
	wait_until log_has 'means 02:00 and 02:14'
}

@test "--explain takes ensure, ends a series at until or count=, and leaves random= out" {
	local text
	for text in 'ensure every day 08:00 count=2 random=1h' 'every day 08:00 until 2027-01-02'; do
		run -0 "$ALARMFS" --explain "$text" --from 2027-01-01 --count 5
		equal "$(cut -d ' ' -f 3,4 <<<"$output" | xargs)" '2027-01-01 08:00:00 2027-01-02 08:00:00'
	done
}

@test "--explain takes a line with blank lines after it, but not two lines" {
	run -0 "$ALARMFS" --explain $'30 7 * * *\r\n  \r\n\n'
	run -1 "$ALARMFS" --explain $'30 7 * * *\nskip'
}
