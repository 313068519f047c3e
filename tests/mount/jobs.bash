# What the tests of the runner share: a daemon, a directory of jobs DIR, and OUT for the jobs to write.
# shellcheck shell=bash
# shellcheck disable=SC2016,SC2034,SC2154 # Commands are for other shells; variables are shared.

load alarmctl

setup() {
	scratch_create
	alarmctl_prepare
	daemon_start
	DIR=$SCRATCH/alarm.d RUNNER_LOG=$SCRATCH/runner.log RUNNER=
	export OUT=$SCRATCH/out
	mkdir "$DIR"
	mkdir -m 777 "$OUT"
	: >"$RUNNER_LOG"
	export ALARM_NOTIFY=$SCRATCH/notify SENT=$SCRATCH/sent
	mkdir -m 777 "$SENT"
	install -m 666 /dev/null "$SENT/notices"
	script_write "$ALARM_NOTIFY" 'cat >"$SENT/notice.$ALARM_JOB"' \
		'echo "$ALARM_JOB $ALARM_RESULT $ALARM_STATUS $ALARM_TO" >>"$SENT/notices"'
}

# script_write PATH LINE...
script_write() {
	printf '%s\n' '#!/bin/sh' "${@:2}" | install -D /dev/stdin "$1"
}

teardown() {
	local pid
	for pid in $(runner_processes); do kill -TERM "$pid" || true; done
	wait_until not runner_processes >/dev/null
	[[ -n ${BATS_TEST_COMPLETED-} ]] || tail -n 40 "$RUNNER_LOG"
	scratch_finish
}

# The runner and its monitors.
runner_processes() {
	pgrep -f "^alarmctl .*jobs $DIR\$"
}

runner_launch() {
	"${RUN_AS[@]}" alarmctl jobs "$DIR" </dev/null >>"$RUNNER_LOG" 2>&1 3>&- &
	RUNNER=$!
}

runner_start() {
	local before
	before=$(grep -c 'running the jobs' "$RUNNER_LOG" || true)
	runner_launch
	wait_until prints $((before + 1)) grep -c 'running the jobs' "$RUNNER_LOG"
}

# runner_stop [SIGNAL]
runner_stop() {
	kill "-${1:-TERM}" "$RUNNER"
	wait_until process_gone "$RUNNER"
	wait "$RUNNER" 2>/dev/null || [[ ${1-} == KILL ]]
}

runner_said() {
	wait_until grep -Eq -- "$1" "$RUNNER_LOG"
}

# job_write NAME SCHEDULE [COMMAND [SETTING...]]: each run adds its ALARM_COUNT to $OUT/NAME, and then
# runs COMMAND. A SETTING is such as 'retry: 1s'.
job_write() {
	local settings=("${@:4}")
	printf '%s\n' '#!/bin/sh' "# alarm: $2" "${settings[@]/#/# alarm-}" "echo \$ALARM_COUNT >>'$OUT/$1'" "${3-}" >"$DIR/.new"
	chmod 755 "$DIR/.new"
	mv "$DIR/.new" "$DIR/$1"
}

# A job's command that waits until the test calls gate_open.
GATE='until [ -e "$OUT/gate" ]; do sleep 0.02; done'

gate_open() {
	touch "$OUT/gate"
}

# job_field NAME FILTER: from its `job` in `alarmctl list --json`.
job_field() {
	json ".[].job | select(.file == \"$DIR/$1\") | $2"
}

# result_becomes NAME RESULT
result_becomes() {
	wait_until prints "$2" job_field "$1" .last_run.result
}

# counts_become NAME COUNT...: these are the ALARM_COUNTs of all its runs so far.
counts_become() {
	wait_until prints "${*:2}" xargs -a "$OUT/$1"
}

# is_waiting ALARM: the runner waits for it, and has no fire left to collect.
is_waiting() {
	field_is "$1" waiters 1 && not field_is "$1" state pending
}

# at_rest ALARM: no run of its job is under way or about to start.
at_rest() {
	wait_until is_waiting "$1"
	wait_until prints "$RUNNER" runner_processes
}

# fault_becomes NAME CAUSE: the log, the table and the JSON all name the file and the cause.
fault_becomes() {
	runner_said "$DIR/$1: .*$2"
	matches "$(job_field "$1" .fault)" "$2"
	ctl list | grep -E "^$DIR/$1: .*$2"
}

# runs_are NAME COUNT...: the job has had these runs, and after the runner's next update still has.
runs_are() {
	local name=marker$RANDOM
	job_write "$name" 'rtc +200ms'
	counts_become "$name" 1
	prints "${*:2}" xargs -a <(cat "$OUT/$1" 2>/dev/null)
}

# warning_becomes NAME TEXT: the log, the table and the JSON all have the warning.
warning_becomes() {
	wait_until grep -Fq -- "$DIR/$1: warning: " "$RUNNER_LOG"
	wait_until job_warns "$1" "$2"
	contains "$(grep -F -- "$DIR/$1: warning: " "$RUNNER_LOG")" "$2"
	contains "$(ctl list | grep -F -- "$DIR/$1: warning: ")" "$2"
}

job_warns() {
	contains "$(job_field "$1" .warning)" "$2"
}

# traced OPTION...: has the next runner, and all that it starts, run under strace.
traced() {
	# The leak check of a sanitized build cannot run under strace.
	RUN_AS=(env "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0" strace -D -f -qq -o "$SCRATCH/trace" "$@")
}

# notices_become LINE...: these are all the notices so far, each as "JOB RESULT STATUS TO".
notices_become() {
	wait_until prints "$(printf '%s\n' "$@")" cat "$SENT/notices"
}

# Makes CHECK, which is true while $OUT/ready exists, and adds a line to $OUT/asked each time.
check_write() {
	CHECK=$SCRATCH/ready
	script_write "$CHECK" "echo >>'$OUT/asked'" "[ -e '$OUT/ready' ] || { echo not yet; exit 1; }"
}

# waits_for NAME TEXT
waits_for() {
	wait_until prints "$2" job_field "$1" .waiting_for
}

# log_field NAME FILTER: from each of its runs in `alarmctl log --json`, in one line.
log_field() {
	ctl log --json "$1" | jq -r "map($2 | tostring) | join(\" \")"
}
