#!/usr/bin/env bats
# Text that the released program accepts means the same now, and its calendars keep their times.

load ../mount/helpers

setup() {
	scratch_create
	export TZ=Europe/Berlin
	RELEASED=$BUILD/released-${RELEASE:?}/build/alarmfs
}

@test "generated text that the released program accepts gives the same times" {
	local text before accepted=0 arguments
	while IFS= read -r text; do
		arguments=(--explain "$text" --from @$((1799146020 + accepted * 31013)) --count 6)
		before=$("$RELEASED" "${arguments[@]}" 2>/dev/null) || continue
		[[ $("$ALARMFS" "${arguments[@]}" 2>/dev/null) == "$before" ]] || fail "differs: $text"
		accepted=$((accepted + 1))
	done < <("$BATS_TEST_DIRNAME/text.pl" "${SEED:-1}" "${CASES:-1200}")
	((accepted > 600))
}

# dues ALARM: its next eight due times, which are then skipped.
dues() {
	for _ in {1..8}; do
		due_ns "$1"
		put "$1" skip
	done
}

@test "a stored calendar whose text now means something else keeps its schedule" {
	local i expected=() texts=(
		'every weekday 07:00 and weekend 09:00'
		'every Mon 7am, Sat 9am Asia/Tokyo'
		'every 07:00 and Sat 09:00'
		'every Fri and *-*-13 07:00'
		'every daily and 07:30'
		'2200-01-31 03:00 every 1 month'
	)
	ALARMFS=$RELEASED daemon_start
	for i in "${!texts[@]}"; do
		put "rtc/$i" "${texts[i]}" skip
	done
	daemon_stop
	# The released program says what comes next from a copy of its state.
	cp -a "$STATE" "$STATE.stored"
	ALARMFS=$RELEASED daemon_start
	for i in "${!texts[@]}"; do
		expected[i]=$(dues "rtc/$i")
	done
	daemon_stop
	rm -r "$STATE"
	mv "$STATE.stored" "$STATE"

	# The second start reads what the first has migrated.
	daemon_start
	daemon_restart
	for i in "${!texts[@]}"; do
		equal "$(dues "rtc/$i")" "${expected[i]}"
	done
	daemon_restart
	# Only version 0.1.0 read both groups of days as sharing both times.
	local meaning='weekday 07:00 and weekend 09:00'
	[[ $RELEASE != 0.1.0 ]] || meaning='weekday weekend 07:00 and 09:00'
	field_is rtc/0 repeat "$meaning"
}
