#!/usr/bin/env bats
# alarmctl run, stop and log.
# shellcheck disable=SC2016,SC2154,SC2034 # Commands are for other shells; variables are shared.

load jobs

@test "run shows a job's output and has its status, past needs and a pause, with no retry, notice or change" {
	check_write
	job_write backup 'rtc_wakeup every 2199-*-* 03:00 label=nightly' \
		'echo $ALARM_TRY $ALARM_LABEL $(grep ^holds= $ALARM_DIR/status); echo oops >&2; exit 2' \
		"needs: $CHECK" 'retry: 100ms'
	runner_start
	put rtc_wakeup/backup pause
	local before
	before=$(get list)
	run -2 ctl run backup
	equal "$output" $'1 nightly holds=1\noops'
	prints 'failed 2' job_field backup '"\(.last_run.result) \(.last_run.exit_status)"'
	wait_until prints "$before" get list
	runs_are backup 1
	notices_become
	[[ ! -e $OUT/asked ]]
}

@test "run leaves a wait and a try as they are, and passes much output whole to a slow reader" {
	check_write
	job_write needy 'rtc @1000' 'seq 200000' "needs: $CHECK"
	job_write failing 'rtc @1000' 'echo $ALARM_TRY >>"$OUT/tries"; false' 'retry: 1h'
	runner_start
	waits_for needy "$CHECK: not yet"
	prints "$(seq 200000 | cksum)" eval 'ctl run needy | { sleep 1; cksum; }'
	waits_for needy "$CHECK: not yet"
	touch "$OUT/ready"
	counts_become needy 1 1
	run -1 ctl run failing
	put rtc/failing 'snooze 500ms'
	wait_until prints '1 1 2' xargs -a "$OUT/tries"
}

@test "run obeys the time limit and the queue, and is refused while the job runs" {
	job_write hung 'rtc' 'sleep 600' 'timeout: 300ms'
	job_write first 'rtc @1000' "$GATE" 'queue: disk'
	job_write second 'rtc' 'test -e "$OUT/gate"' 'queue: disk'
	runner_start
	run -124 ctl run hung
	contains "$output" 'hung: timed out'
	run -1 ctl run first
	contains "$output" 'it is running already'
	job_start second alarmctl run second
	runs_are second
	gate_open
	job_succeeds second
	counts_become second 1
}

@test "a signal to run stops the job, and one that has not begun never does" {
	job_write first 'rtc' 'echo begun; exec sleep 600' 'queue: disk'
	job_write second 'rtc' '' 'queue: disk'
	runner_start
	job_start first alarmctl run first
	wait_until job_printed first begun
	job_start second alarmctl run second
	runs_are second
	job_signal second TERM
	job_finish second
	job_signal first TERM
	job_finish first
	equal "$job_status" 143
	prints stopped job_field first .last_run.reason
	runs_are first 1
	runs_are second
}

@test "run and stop name the cause of a refusal" {
	export ALARM_JOBS_DIR=$DIR
	job_write backup rtc
	job_write broken 'nonsense'
	run -1 ctl run backup
	contains "$output" 'start alarmfs-jobs'
	runner_start
	for command in run stop log; do
		run -1 ctl $command bakup
		contains "$output" "job 'bakup'"
		run -2 ctl $command --now
	done
	run -1 ctl run ../alarm.d/backup
	contains "$output" 'just the name'
	run -1 ctl run broken
	contains "$output" 'must begin with a type'
	run -0 ctl stop backup
	contains "$output" 'nothing to stop'
	job_write fresh rtc 'echo new'
	prints new ctl run fresh
}

@test "no other user can run, stop or see a job" {
	job_write secret 'rtc @1000' "echo private; $GATE"
	runner_start
	result_becomes secret running
	for command in run stop log; do
		ALARM_JOBS_DIR=$DIR run -1 as 61001 ctl $command secret
		lacks "$output" private
	done
	chmod 755 "$ALARM_JOBS_STATE"/*
	ALARM_JOBS_DIR=$DIR run -1 as 61001 ctl stop secret
	contains "$output" 'Permission denied'
	result_becomes secret running
	counts_become secret 1
}

@test "stop ends a run's whole tree, with no retry or notice, and drops a fire that came meanwhile" {
	job_write hung 'rtc_wakeup @1000 hold=0' 'setsid sleep 600 & echo $! >"$OUT/pid"; wait' 'retry: 100ms'
	runner_start
	wait_until test -s "$OUT/pid"
	put rtc_wakeup/hung '@2000 hold=0'
	prints '' ctl stop hung
	process_gone "$(<"$OUT/pid")"
	prints 'failed stopped' job_field hung '"\(.last_run.result) \(.last_run.reason)"'
	wait_until status_is holds 0
	runner_stop
	runner_start
	runs_are hung 1
	prints stopped log_field hung .reason
	notices_become
}

@test "stop ends a wait, its wake and the tries that are left, and the schedule goes on" {
	check_write
	job_write needy 'rtc_wakeup @1000 every 36500d hold=0' '' "needs: $CHECK" 'retry: 1h'
	job_write failing 'rtc @1000 every 36500d' 'echo $ALARM_TRY >>"$OUT/tries"; false' 'retry: 1h'
	runner_start
	wait_until field_is rtc_wakeup/needy state snoozed
	wait_until field_is rtc/failing state snoozed
	ctl stop needy
	ctl stop failing
	prints null job_field needy .waiting_for
	field_is rtc_wakeup/needy state armed
	field_is rtc/failing state armed
	wait_until status_is holds 0
	touch "$OUT/ready"
	kill -HUP "$RUNNER"
	runs_are needy
	runs_are failing 1
	put rtc/failing 'snooze 100ms'
	wait_until prints '1 1' xargs -a "$OUT/tries"
}

@test "stop reaches a run whose file has been removed, and one whose runner has gone" {
	job_write removed 'rtc @1000' 'exec sleep 600'
	job_write orphan 'rtc @1000' 'exec sleep 600'
	runner_start
	result_becomes removed running
	result_becomes orphan running
	rm "$DIR/removed"
	ctl stop removed
	prints stopped log_field removed .reason
	runner_stop
	ctl stop orphan
	prints stopped log_field orphan .reason
	runner_start
	runs_are orphan 1
}

@test "log has each run, newest last, and a job's output as text, also while the daemon is down" {
	job_write a 'rtc @1000' 'printf "one\033[2J\r\n\377\000two"; exit 3'
	job_write b 'rtc' "$GATE"
	runner_start
	result_becomes a failed
	put rtc/b @2000
	result_becomes b running
	TZ=UTC run -0 ctl log
	matches "${lines[0]}" '^DUE +START +DURATION +TRY +RESULT +JOB$'
	matches "${lines[1]}" '^Thu 1970-01-01 00:16:40 UTC +... 20.* 1 +failed \(exit 3\) +a$'
	matches "${lines[2]}" ' - +1 +running +b$'
	equal "${#lines[@]}" 3
	prints $'    one?[2J\n    \377?two' eval 'ctl log a | tail -n 2'
	prints '"one\u001b[2J\r\nÿ?two"' eval 'ctl log --json a | jq .[0].output'
	gate_open
	result_becomes b ok
	runner_stop
	daemon_stop
	prints 'a 1000 3 b 2000 0' eval 'ctl log --json | jq -r ".[] | .job, .due + 0, .exit_status" | xargs'
}

@test "log keeps 100 runs, and the last 64 KiB of output for the last 10 and the last failure" {
	job_write often rtc 'number=$(wc -l <"$OUT/often"); [ $number -lt 95 ] || seq 30000; echo run $number; [ $number != 20 ]'
	runner_start
	for _ in {1..110}; do ctl run often >/dev/null || true; done
	ctl log --json often >"$SCRATCH/log"
	prints 100 jq length "$SCRATCH/log"
	prints "20 $(echo {101..110})" jq -r 'map(.output // empty | capture("run (?<n>.*)").n) | join(" ")' "$SCRATCH/log"
	prints 65536 jq '.[-1].output | length' "$SCRATCH/log"
	ordered "$(du -sb "$ALARM_JOBS_STATE" | cut -f 1)" 800000
}

@test "log has a run whose monitor was killed, as cut short" {
	job_write backup 'rtc @1000' "$GATE"
	runner_start
	counts_become backup 1
	kill -KILL "$(runner_processes | grep -vx "$RUNNER")"
	counts_become backup 1 1
	gate_open
	result_becomes backup ok
	wait_until prints 'cut short ok' log_field backup .result
}
