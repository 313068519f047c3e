#!/usr/bin/env bats
# --explain, which needs no mount.

load helpers

setup() {
	scratch_create
}

# epochs ARGUMENT...: the first column, on one line.
epochs() {
	"$ALARMFS" --explain "$@" | cut -d ' ' -f 1 | paste -sd ' '
}

@test "it prints epoch seconds and the time for people, in the zone of TZ" {
	TZ=Europe/Berlin prints '1798761600 Fri 2027-01-01 01:00:00 CET' \
		"$ALARMFS" --explain '2027-01-01 01:00' --from @1700000000
}

@test "--from is the present, and --count the length of a series" {
	prints 1700000090 epochs +90 --from @1700000000 --count 3
	prints '1700000010 1700003610 1700007210' epochs '+10 every 1h' --from @1700000000 --count 3
	prints '1700006400 1700092800' epochs daily --from @1700000000 --count 2
	prints 1700006400 epochs daily --from @1700000000
}

@test "--type decides what a text may mean" {
	prints 70 epochs +60 --type systemtime --from @10
	run -0 "$ALARMFS" --explain 60 --type systemtime
	run -1 "$ALARMFS" --explain 60 --type rtc
	run -1 "$ALARMFS" --explain noon --type systemtime
	run ! "$ALARMFS" --explain +1 --type sundial
	contains "$output" rtc_wakeup
}

@test "a skipped local time fires later by the gap, and a repeated one fires once" {
	export TZ=Europe/Berlin
	prints "$(date -d '2027-03-28 03:30' +%s) $(date -d '2027-03-29 02:30' +%s)" \
		epochs 'every day 02:30' --from "$(date -d '2027-03-27 12:00' +@%s)" --count 2
	prints "$(date -d '2027-10-31 02:30 CEST' +%s) $(date -d '2027-11-01 02:30' +%s)" \
		epochs 'every day 02:30' --from "$(date -d '2027-10-30 12:00' +@%s)" --count 2
}

@test "bad text exits 1 with the reason that a write gets" {
	run -1 --separate-stderr "$ALARMFS" --explain '03/04/2027'
	equal "$output" ''
	daemon_start
	fails_with EINVAL put rtc/a 03/04/2027
	local reason
	reason=$(get error)
	contains "$stderr" "${reason#*: }"
}
