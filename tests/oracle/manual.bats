#!/usr/bin/env bats
# The spellings that alarmfs-time(7) quotes, taken from the page itself.

load compare

setup() {
	export TZ=Europe/Berlin
}

# spellings HEADING...: what those sections quote with Ql, with the escapes undone.
spellings() {
	local heading
	for heading; do
		sed -n "/^\.S[hs] $heading\$/,/^\.S[hs] /p" "$BATS_TEST_DIRNAME/../../man/alarmfs-time.7" |
			sed -En 's/\\&//g; s/\\\(ti/~/g; s/^\.(It )?Ql "([^"]*)".*/\2/p' | grep . || return
	done
}

# explained TEXT: on the day that the page's examples are written for.
explained() {
	"$ALARMFS" --explain "$1" --from '2027-01-01 01:00'
}

@test "every time and series that the page shows is understood" {
	texts=$(spellings Times 'Times that other programs print' Zones SERIES 'Months and years' \
		'Start and end' Cron Warnings)
	series=$(spellings Spans Calendars 'Days of the month' 'Every N days, weeks or months' \
		'Joining schedules')
	while read -r text; do
		explained "$text"
	done < <(echo "$texts" && awk '{ print "every", $0 }' <<<"$series")
}

@test "every text that the page calls refused is refused" {
	texts=$(spellings 'Refused times')
	while read -r text; do
		run -1 explained "$text"
	done <<<"$texts"
}

@test "every text under Warnings gets one" {
	texts=$(spellings Warnings)
	while read -r text; do
		[[ $(explained "$text" 2>&1) == 'alarmfs: warning: '* ]]
	done <<<"$texts"
}
