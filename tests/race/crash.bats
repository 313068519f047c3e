#!/usr/bin/env bats
# A request that crashes the server costs its client that request, and nobody else anything.

load ../mount/helpers

ANN=61001

setup() {
	ulimit -c 0
	ALARMFS=$BUILD/asan/tests/race/alarmfs
	scratch_create
	daemon_start "wake_group = $ANN"
	put rtc/roots +1h
	# sed fails on EINTR, so it shows that the read is not even interrupted.
	job_start reader sed 1q "$MNT/rtc/roots"
	wait_until status_is waiting_reads 1
}

root_is_unharmed() {
	put rtc/roots now
	job_succeeds reader
	status_is pid "$DAEMON_PID"
}

@test "a request that crashes its handler fails after four tries, however often it is made" {
	for _ in 1 2 3 4 5; do
		fails_with EIO as $ANN in_shell bash <<<'echo +1h >rtc/crash'
	done
	status_is restarts 20
	log_has "a request of user $ANN .* keeps ending the server"
	root_is_unharmed
}

@test "a write that crashes the server after its commit fails, and changes nothing" {
	as $ANN put power_on/a "@$FAR label=kept"
	for _ in 1 2 3 4 5; do
		fails_with EIO as $ANN in_shell bash <<<'echo +1h label=crash >power_on/a'
	done
	root_is_unharmed
	daemon_kill
	daemon_start
	field_is power_on/a label kept
}

@test "a crowd of requests that crash the server fail, and the writes among them do not" {
	# From eight threads on, a user's requests wait in the server for their turn.
	as $ANN in_shell bash <<<'for i in {1..12}; do
		{ ! echo +1h label=crash >rtc/bad$i; } 2>/dev/null &
		pids+=($!)
		echo +1h >rtc/good$i &
		pids+=($!)
	done
	for pid in "${pids[@]}"; do wait "$pid"; done'
	prints 12 grep -c $'\tgood.*\tarmed\t' "$MNT/list"
	not grep crash "$MNT/list"
	root_is_unharmed
}
