#!/usr/bin/env bats
# What --explain prints, and the times that depend on the present, against GNU date.

load compare

FOR_PEOPLE='+%s %a %F %T %Z'

setup() {
	export TZ=Europe/Berlin
}

# prints_times DATES ARGUMENT...: --explain prints the times that date reads from the lines of DATES.
prints_times() {
	diff <(date -f - "$FOR_PEOPLE" <<<"$1") <("$ALARMFS" --explain "${@:2}" 2>&1)
}

@test "the time for people is what date prints, in every form of TZ" {
	texts=$(numbers 1 10 0 9214000000 | sed 's/^/@/')
	for TZ in UTC Europe/Dublin :America/St_Johns Asia/Kathmandu 'EST5EDT,M3.2.0,M11.1.0'; do
		agree "$texts" "$(date -f - "$FOR_PEOPLE" <<<"$texts")" "$(explain_each <<<"$texts")"
	done
}

@test "a time of day, a weekday and tomorrow mean the first such time that date puts ahead" {
	for now in $(numbers 2 7 1800000000 1900000000); do
		days=$(seq -f "$(date -d "@$now" +%F) %.0f days" 0 7 | date -f - '+%F 13:30')
		ahead=$(date -f - '+@%s %a' <<<"$days" | awk -v now="$now" 'substr($1, 2) + 0 > now')
		prints_times "${ahead%% *}" 1:30pm --from "@$now"
		prints_times "$(awk '/Fri/ { print $1; exit }' <<<"$ahead")" 'fri 13:30' --from "@$now"
		prints_times "$(sed -n 2p <<<"$days")" 'tomorrow 13:30' --from "@$now"
	done
}

@test "a period keeps its length through a daylight-saving change, and a calendar its hour" {
	from=$(date -d '2027-03-27 06:00' +@%s)
	prints_times $'2027-03-27 07:00\n2027-03-28 08:00' '7am every 1d' --from "$from" --count 2
	prints_times $'2027-03-27 07:00\n2027-03-28 07:00' 'every day 7am' --from "$from" --count 2
}

@test "a period alone first fires one period from now" {
	prints_times $'@1800000090\n@1800000180' 'every 90' --from @1800000000 --count 2
}

@test "a series that began in the past starts with its latest time that has passed" {
	prints_times $'@1799999950\n@1800000050' '@50 every 100' --from @1800000000 --count 2
}

@test "a one-shot has one time, and a series ends with the year 2261" {
	prints_times @1000 @1000 --count 3
	prints_times $'2261-12-30\n2261-12-31 12:00' '2261-12-30 every 36h' --count 5
}

@test "a time on another clock is printed as wall time" {
	prints_times @1800000060 +1m --type systemtime --from @1800000000
	boot=$(epochs_of --type elapsed_realtime <<<0)
	((${boot%.*} > 1000000000 && ${boot%.*} <= $(date +%s)))
}

@test "a text that sets no time exits 1, and a bad option 2, with a reason on stderr only" {
	for text in 'Feb 30' cancel '' '# note' +300y; do
		run -1 --separate-stderr "$ALARMFS" --explain "$text"
		# shellcheck disable=SC2154 # set by run
		[[ -z $output && $stderr == 'alarmfs: '*'; write '* ]]
	done
	for option in --type --from --count; do
		run -2 --separate-stderr "$ALARMFS" --explain now "$option" sundial
		[[ -z $output && $stderr == "alarmfs: $option: 'sundial'"* ]]
	done
}
