#!/usr/bin/env bats
# Series, calendars and skip.

load helpers

@test "every SPAN keeps its phase, and the counts add up to the periods that passed" {
	for type in rtc systemtime elapsed_realtime_wakeup; do
		run -0 in_shell dash <<-END
			echo every 20ms >$type/a
			for i in 1 2 3 4 5 6; do cat $type/a; [ \$i != 3 ] || sleep 0.07; done
		END
		fire_parse "${lines[0]}"
		expected=$(nanoseconds "$due")
		for line in "${lines[@]:1}"; do
			fire_parse "$line"
			expected=$((expected + count * 20 * 10 ** 6))
			equal "$(nanoseconds "$due")" "$expected"
		done
		fire_parse "${lines[3]}"
		ordered 3 "$count"
	done
}

@test "every SPAN first fires one period after the write" {
	local before
	before=$(clock_now rtc)
	put rtc/a 'every 1h'
	ordered "$before" $(($(due_ns rtc/a) - 3600 * 10 ** 9)) "$(clock_now rtc)"
	fails_with EAGAIN get_now rtc/a
}

@test "decades of missed periods are one fire with their count" {
	put rtc/a '@1000 every 10ms'
	collect rtc/a
	equal "$count" $((($(nanoseconds "$due") - 1000 * 10 ** 9) / 10 ** 7 + 1))
	ordered $((EPOCHSECONDS - PATIENCE)) "${due%.*}" "$(date +%s)"
}

@test "while cat follows a series until it is cancelled" {
	put rtc/a 'every 20ms label=beat'
	job_start loop dash -c 'while cat "$1"; do :; done; echo over' dash "$MNT/rtc/a"
	wait_until awk 'END { exit NR < 5 }' "$SCRATCH/loop.out"
	limited rm "$MNT/rtc/a"
	job_succeeds loop
	matches "$job_output" $'beat\nover$'
}

@test "a calendar fires on its times, and goes on" {
	put rtc/a 'every *:*:*'
	collect rtc/a
	matches "$due" '\.000000000$'
	ordered $(($(nanoseconds "$due") + 10 ** 9)) "$(due_ns rtc/a)"
}

@test "calendars, and the words for them, set the times they name" {
	put rtc/a 'every Mon..Fri 2200-*-* 07:30 Europe/Berlin'
	field_is rtc/a next 'Wed 2200-01-01 06:30:00 UTC'
	put rtc/a skip skip skip
	field_is rtc/a next 'Mon 2200-01-06 06:30:00 UTC'
	put rtc/a 'every 2200-02~01'
	field_is rtc/a next 'Fri 2200-02-28 00:00:00 UTC'
	put power_on/a 'every weekend 9am'
	matches "$(field power_on/a next)" '^(Sat|Sun) .* 09:00:00 UTC$'
	put rtc_wakeup/a yearly
	matches "$(field rtc_wakeup/a next)" '-01-01 00:00:00 UTC$'
}

@test "the repeat field of a calendar can be written back" {
	put rtc/a 'every Fri 2200-*-13 7:30 Asia/Kathmandu'
	put rtc/b "every $(field rtc/a repeat)"
	field_is rtc/b due "$(field rtc/a due)"
}

@test "a calendar is refused on a boot clock, and where it can never match again" {
	for type in "${BOOT_TYPES[@]}"; do
		fails_with EINVAL put "$type/a" daily
	done
	fails_with EINVAL put rtc/a 'every *-02-30'
	fails_with EINVAL put rtc/a 'every 2001-*-* 07:30'
	status_is alarms 0
}

@test "skip drops the next occurrence, and keeps an uncollected fire and the readers" {
	put rtc/a 'now every 1h'
	local next
	next=$(due_ns rtc/a)
	put rtc/a skip
	prints $((next + 3600 * 10 ** 9)) due_ns rtc/a
	collect rtc/a
	equal "$count" 1
	reader_start reader rtc/a
	put rtc/a skip
	field_is rtc/a waiters 1
}

@test "a series that runs out of times goes idle" {
	put rtc/a 'every 2200-01-01 00:00'
	put rtc/a skip
	field_is rtc/a state idle
	put rtc/b '2261-06-01 every 1y' skip
	field_is rtc/b state idle
}
