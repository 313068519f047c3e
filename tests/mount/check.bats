#!/usr/bin/env bats
# alarmctl check, as far as it needs no RTC. Whatever sleeps is in tests/guest/check.bats.

load helpers

check() {
	ALARM_DIR=${1:-$MNT} "${ALARMFS%/*}/alarmctl" check "${@:2}" </dev/null
}

@test "on a mount that cannot wake, check fails and gives the daemon's reason" {
	run -1 check
	contains "$output" "$(uname -r)"
	matches "$output" "problem +$(status_of wake_problem)"
	matches "${lines[-1]}" '^verdict +NO: '
}

@test "with no daemon, check still describes the machine, and says what is missing" {
	run -1 check "$BATS_TEST_TMPDIR"
	contains "$output" "$(uname -r)"
	matches "$output" 'problem +alarmfs is not mounted'
}

@test "check refuses what is no option of its own" {
	local argument
	for argument in --resume --sleep --reboot - ''; do
		run -2 check "$MNT" "$argument"
		contains "$output" 'has no option'
	done
}
