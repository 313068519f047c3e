#!/usr/bin/env bats
# Absolute times against GNU date.

load compare

ZONES=(UTC Europe/Berlin Europe/Dublin America/New_York America/Santiago Asia/Kathmandu
	Australia/Lord_Howe)
LOCAL_FORMATS=('%F %R' '%FT%T.%N' '%Y/%m/%d %-H:%M' '%-d %b %Y %-H:%M' '%b %-d, %Y %-I:%M %p'
	'%A, %B %-d %Y %-I%P' '%d-%^b-%Y %T' '%a %b %e %T %Y')
OFFSET_FORMATS=('%FT%T%:z' '%FT%T,%N%:z' '%F %T.%3N%:z' '%a, %d %b %Y %T %z' '%FT%R%z' '@%s.%N')

setup() {
	export TZ=UTC
}

# instants SEED COUNT: from 2001 to 2200, with a fraction.
instants() {
	paste -d . <(numbers "$1" "$2" 1000000000 7258118400) <(numbers "$1" "$2" 1 999999) |
		sed 's/^/@/'
}

# spell INSTANTS FORMAT...: each instant in each format, in the zone of TZ.
spell() {
	local format
	for format in "${@:2}"; do
		date -f - "+$format" <<<"$1"
	done
}

agrees_with_date() {
	agree "$1" "$(date -f - +%s.%N <<<"$1" | trim_decimals)" "$(epochs_of <<<"$1")"
}

@test "local times agree with date in every zone" {
	for i in "${!ZONES[@]}"; do
		TZ=${ZONES[i]}
		agrees_with_date "$(spell "$(instants $((i + 1)) 4)" "${LOCAL_FORMATS[@]}")"
	done
}

@test "times with an offset agree with date, whichever zone reads them" {
	for i in "${!ZONES[@]}"; do
		texts=$(TZ=${ZONES[i]} spell "$(instants $((i + 11)) 3)" "${OFFSET_FORMATS[@]}")
		TZ=${ZONES[i - 1]} agrees_with_date "$texts"
	done
}

@test "what date prints reads back as the same instant" {
	for i in "${!ZONES[@]}"; do
		TZ=${ZONES[i]}
		epochs=$(numbers $((i + 21)) 5 1000000000 7258118400)
		for format in '%a %b %e %T %Z %Y' '%a %d %b %Y %r %Z'; do
			texts=$(spell "@${epochs//$'\n'/$'\n'@}" "$format")
			agree "$texts" "$epochs" "$(epochs_of <<<"$texts")"
		done
	done
}

@test "a named zone agrees with date run in that zone" {
	for i in "${!ZONES[@]}"; do
		texts=$(spell "$(instants $((i + 31)) 6)" '%F %T')
		agree "$texts" "$(TZ=${ZONES[i]} date -f - +%s <<<"$texts")" \
			"$(awk -v zone="${ZONES[i]}" '{ print $0, zone }' <<<"$texts" |
				TZ=Asia/Tokyo epochs_of)"
	done
}

@test "every half hour around both daylight-saving changes agrees with date" {
	for change in 'Europe/Berlin 2027-03-28T01:00Z' 'Europe/Berlin 2027-10-31T01:00Z' \
		'America/New_York 2040-03-11T07:00Z' 'America/New_York 2040-11-04T06:00Z' \
		'America/Santiago 2025-04-06T03:00Z' 'America/Santiago 2025-09-07T04:00Z' \
		'Australia/Lord_Howe 2027-04-03T15:00Z' 'Australia/Lord_Howe 2027-10-02T15:30Z'; do
		TZ=${change% *}
		at=$(date -d "${change#* }" +%s)
		[[ $(date -d "@$((at - 1))" +%z) != "$(date -d "@$at" +%z)" ]]
		around=$(seq -f @%.0f $((at - 3600)) 1800 $((at + 3600)))
		agrees_with_date "$(spell "$around" '%FT%T%:z' '%a %b %e %T %Z %Y')"
	done
}

@test "the edges of days, months and 32-bit time agree with date" {
	for zone in UTC Europe/Dublin Australia/Lord_Howe; do
		TZ=$zone agrees_with_date "$(printf '%s\n' '2027-06-30 12am' '2027-06-30 12pm' \
			'2027-06-30 12:59 a.m.' '2027-12-31 11:59:59 PM' 2028-02-29 '29 Feb 2000 7:30' \
			2100-03-01 '2038-01-19 03:14:07' '2038-01-19T03:14:08Z' '2106-02-07 06:28:16 UTC' \
			'1969-12-31 23:59:59' '2261-12-30 23:59')"
	done
}

@test "a date that date calls invalid is refused" {
	for text in 2027-02-29 2100-02-29 '31 Apr 2027' 2027-13-01 2027-01-00 '2027-01-05 25:00' \
		'2027-01-05 7:60' '2027-01-05 13pm' '2027-01-05 0am'; do
		run -1 date -d "$text"
		run -1 "$ALARMFS" --explain "$text"
	done
}
