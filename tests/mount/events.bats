#!/usr/bin/env bats
# events, time_tick and stats.

load helpers

# The events seen so far without their times, once a marker has come through.
events_seen() {
	put systemtime/marker +1h
	wait_until job_printed "$1" ' set systemtime/marker'
	grep -v systemtime/marker "$SCRATCH/$1.out" | cut -d ' ' -f 2-
}

# stats_of KIND NAME: fires, wakeups and misses.
stats_of() {
	get stats | awk -F '\t' -v kind="$1" -v name="$2" '$1 == kind && $2 == name { print $3, $4, $5 }'
}

@test "events tells an alarm's whole life, in order, to every reader" {
	exec {first}<"$MNT/events"
	put rtc/earlier now
	reader_start one events
	exec {first}<&-
	reader_start two events
	put rtc/a @1000
	put rtc/a 'snooze 1h'
	local snoozed
	snoozed=$(field rtc/a due)
	put rtc/a dismiss
	put rtc/a "@$FAR every 1h"
	put rtc/a skip
	not put rtc/a junk
	limited mv "$MNT/rtc/a" "$MNT/rtc/b c\\"
	put "rtc/b c\\" cancel
	limited rm "$MNT/rtc/b c\\"
	for job in one two; do
		equal "$(events_seen "$job")" "set rtc/a due=1000.000000000
fired rtc/a due=1000.000000000 count=1
snoozed rtc/a due=$snoozed
dismissed rtc/a
set rtc/a due=$FAR.000000000
set rtc/a due=$((FAR + 3600)).000000000
removed rtc/a
set rtc/b\\x20c\\x5c due=$((FAR + 3600)).000000000
cancelled rtc/b\\x20c\\x5c
removed rtc/b\\x20c\\x5c"
	done
	not grep -Ev '^[0-9]{10}\.[0-9]{9} ' "$SCRATCH/one.out"
}

@test "one events reader waits for any of many alarms, and consumes none" {
	reader_start events events
	for type in "${TYPES[@]}"; do put "$type/a" +30ms; done
	for type in "${TYPES[@]}"; do
		wait_until job_printed events " fired $type/a due=[0-9.]+ count=1$"
		field_is "$type/a" state pending
	done
}

@test "a miss is told when it happens, with nobody looking at the alarm" {
	reader_start events events
	put rtc/a '+10ms stale=50ms'
	wait_until job_printed events ' missed rtc/a due=[0-9.]+ count=1$'
}

@test "events and stats count each of the periods that one fire stands for" {
	reader_start events events
	put rtc/a '@1000 every 1s count=3'
	wait_until job_printed events ' fired rtc/a due=1002.000000000 count=3$'
	prints '3 0 0' stats_of alarm rtc/a
}

@test "a series that nobody reads shows in events once somebody watches" {
	put rtc/a 'every 20ms'
	wait_until field_is rtc/a state pending
	job_start watcher head -n 3 "$MNT/events"
	job_succeeds watcher
	prints 3 grep -c ' fired rtc/a ' "$SCRATCH/watcher.out"
}

@test "a shell loop reads events line by line, and O_NONBLOCK gives EAGAIN" {
	prints 'set cancelled' in_shell bash <<-'END'
		exec 4<events
		echo +1h >rtc/a
		echo cancel >rtc/a
		read -r _ first _ <&4
		read -r _ second _ <&4
		echo "$first $second"
	END
	fails_with EAGAIN get_now events
}

@test "a stalled events reader holds up nobody, and is told exactly what it lost" {
	limited perl "$BATS_TEST_DIRNAME/clients/stalled-reader.pl" "$MNT"
}

# This takes up to a minute. The machine's clock must not be set, and nothing less shows a tick.
@test "time_tick waits for the next whole minute, through a takeover too" {
	local before=$EPOCHSECONDS
	PATIENCE=$((30 + PATIENCE)) job_start tick cat "$MNT/time_tick"
	waits_or_is_done() { status_is waiting_reads 1 || job_printed tick .; }
	wait_until waits_or_is_done
	server_replace KILL
	job_succeeds tick
	equal $((job_output % 60)) 0
	ordered $((before + 1)) "$job_output" "$(date +%s)"
}

@test "stats counts fires and misses for each alarm and each user" {
	equal "$(get stats | head -n 1 | tr '\t' ' ')" 'kind name fires wakeups misses late_mean late_max'
	for _ in 1 2; do
		put rtc/a +10ms
		collect rtc/a
	done
	as 61001 put rtc/b now
	as 61001 collect rtc/b
	as 61001 put rtc/c '@1000 stale=1s'
	prints '2 0 0' stats_of alarm rtc/a
	matches "$(stats_of alarm rtc/c)" ' 0 1$'
	prints '2 0 0' stats_of user root
	matches "$(stats_of user 61001)" '^[12] 0 1$'
	prints '' as 61001 stats_of user root
	limited rm "$MNT/rtc/a"
	prints '' stats_of alarm rtc/a
	prints '2 0 0' stats_of user root
}

@test "stats gives the mean and the greatest lateness" {
	local start=$EPOCHSECONDS mean most
	for ago in 3000 1000; do
		put rtc/a "@$((start - ago))"
		collect rtc/a
	done
	read -r mean most < <(get stats | awk '$1 == "alarm" { print $6, $7 }')
	ordered 2000 "${mean%.*}" $((2000 + EPOCHSECONDS - start))
	ordered 3000 "${most%.*}" $((3000 + EPOCHSECONDS - start))
}
