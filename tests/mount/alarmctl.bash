# What the tests of alarmctl share. It is the one beside $ALARMFS.
# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154 # Variables are shared with the tests and the helpers.

load helpers

# Copies alarmctl to where every user can run it, and points it at this test's mount and state.
alarmctl_prepare() {
	mkdir "$SCRATCH/bin"
	cp "${ALARMFS%/*}/alarmctl" "$SCRATCH/bin"
	install -D -t "$SCRATCH/share/alarmfs/checks" "$BATS_TEST_DIRNAME"/../../conf/checks/*
	export PATH=$SCRATCH/bin:$PATH ALARM_DIR=$MNT ALARM_JOBS_STATE=$SCRATCH/runs
}

ctl() {
	limited alarmctl "$@"
}

# json FILTER: what jq makes of `alarmctl list --json`.
json() {
	local list
	list=$(ctl list --json) && jq -r "$1" <<<"$list"
}

# context_switches PID: how often the process has been woken or preempted.
context_switches() {
	awk '/ctxt_switches/ { sum += $2 } END { print sum }' "/proc/$1/status"
}

# stays_asleep PID: the process is not run at all for a second.
stays_asleep() {
	local before
	before=$(context_switches "$1")
	sleep 1
	prints "$before" context_switches "$1"
}
