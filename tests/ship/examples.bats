#!/usr/bin/env bats
# Each script in examples/, and the sleep hook, on a real mount.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load ../mount/helpers

setup() {
	scratch_create
	daemon_start 'min_wakeup_period = 10ms'
	EXAMPLES=$BATS_TEST_DIRNAME/../../examples
	export ALARM_DIR=$MNT SUSPEND='echo suspending' POWEROFF='echo powering off'
}

# example_start NAME ARGUMENT...: as the job `example`. Returns once it waits for a fire.
example_start() {
	job_start example "$EXAMPLES/$1" "${@:2}"
	wait_until status_is waiting_reads 1
}

# Not through timeout, which would send a second signal while the example cleans up.
example_stop() {
	pkill -TERM --parent "${JOBS[example]}"
	job_finish example
}

# lines_printed COUNT REGEX
lines_printed() {
	prints "$1" grep -Ec -- "$2" "$SCRATCH/example.out"
}

# Only a guest can really be woken, so the examples get the mount with a copy of its status.
pretend_last_wake() {
	export ALARM_DIR=$SCRATCH/view
	mkdir -p "$ALARM_DIR"
	ln -sfn "$MNT"/{error,rtc_wakeup,elapsed_realtime_wakeup} "$ALARM_DIR"
	get status | sed -e "s|^last_wake=.*|last_wake=$1|" \
		-e "s|^last_wake_time=.*|last_wake_time=$2|" >"$ALARM_DIR/status"
}

# fire_and_await_reader FILE: one fire that leaves the series as it is, handled to the end.
fire_and_await_reader() {
	put "$1" 'snooze 1ms'
	wait_until field_is "$1" state armed
	wait_until status_is waiting_reads 1
}

@test "every example has a test" {
	for example in "$EXAMPLES"/*; do
		grep -q "^@test \"${example##*/} " "$BATS_TEST_FILENAME"
	done
}

@test "an example that is given a bad time fails with the reason and leaves no alarm" {
	for command in 'alarm-clock soonish' 'nightly-backup soonish true' 'battery-logger soonish' \
		'alarm-sleep soonish' 'watchdog soonish true' 'shop-hours soonish soonish'; do
		read -ra words <<<"$command"
		run -1 limited "$EXAMPLES/${words[0]}" "${words[@]:1}"
		contains "$output" "$(get error)"
		status_is alarms 0
	done
}

@test "alarm-clock rings again after a snooze, and ends when dismissed" {
	RING='echo ring' SNOOZE=50ms run -0 limited "$EXAMPLES/alarm-clock" +50ms <<<$'y\nn'
	prints 2 grep -c 'ring$' <<<"$output"
	field_is rtc_wakeup/alarm-clock-root state idle
	status_is holds 0
}

@test "alarm-clock tells of a missed alarm and does not ring for it" {
	RING='echo ring' run -0 limited "$EXAMPLES/alarm-clock" '2001-01-01 07:30'
	equal "$output" 'You missed your alarm.'
}

@test "nightly-backup holds the machine during the job, and leaves an awake machine awake" {
	example_start nightly-backup 'every 1000h' grep ^holds= "$MNT/status"
	fire_and_await_reader rtc_wakeup/nightly-backup
	status_is holds 0
	example_stop
	equal "$job_output" holds=1
	status_is alarms 0
}

@test "nightly-backup suspends once after each wake of its own, even if the job fails" {
	pretend_last_wake '' ''
	example_start nightly-backup 'every 1000h' false
	for wake in 'rtc_wakeup/nightly-backup 1 1' 'rtc_wakeup/nightly-backup 1 1' 'other 2 1' \
		'rtc_wakeup/nightly-backup 3 2'; do
		read -r cause time suspends <<<"$wake"
		pretend_last_wake "$cause" "$time"
		fire_and_await_reader rtc_wakeup/nightly-backup
		lines_printed "$suspends" '^suspending$'
	done
}

@test "battery-logger logs each period, and suspends only after a wake of its own" {
	echo 87 >"$SCRATCH/capacity"
	pretend_last_wake other 1
	BATTERY=$SCRATCH example_start battery-logger 20h
	field_is elapsed_realtime_wakeup/battery-logger repeat 20h
	fire_and_await_reader elapsed_realtime_wakeup/battery-logger
	echo 86 >"$SCRATCH/capacity"
	pretend_last_wake elapsed_realtime_wakeup/battery-logger 2
	fire_and_await_reader elapsed_realtime_wakeup/battery-logger
	example_stop
	matches "$job_output" $'^[-0-9]+T[:0-9]+ 87%\n[-0-9]+T[:0-9]+ 86%\nsuspending$'
	status_is alarms 0
}

@test "alarm-sleep sleeps at least as long as asked, in silence, and leaves no alarm" {
	start=$(clock_now elapsed_realtime)
	prints '' limited "$EXAMPLES/alarm-sleep" 0.2s 100ms
	ordered $((start + 300000000)) "$(clock_now elapsed_realtime)"
	status_is alarms 0
}

@test "alarm-sleep counts down on a terminal, and fails if its alarm is cancelled" {
	job_start example script -qefc "$EXAMPLES/alarm-sleep 2h 30min" /dev/null
	wait_until job_printed example '2:2[0-9]:[0-9]{2}'
	wait_until status_is waiting_reads 1
	put "elapsed_realtime/$(ls "$MNT/elapsed_realtime")" cancel
	job_finish example
	equal "$job_status" 1
}

due_is_after() {
	ordered $(($2 + 1)) "$(due_ns "$1")"
}

@test "watchdog is pushed back by each heartbeat, and acts when its alarm fires" {
	mkfifo "$SCRATCH/beats"
	exec {beats}<>"$SCRATCH/beats"
	job_start example sh -c '"$0" 1h echo bite <"$1"' "$EXAMPLES/watchdog" "$SCRATCH/beats"
	wait_until status_is waiting_reads 1
	alarm=systemtime/$(ls "$MNT/systemtime")
	for _ in 1 2 3; do
		before=$(due_ns "$alarm")
		echo beat >&"$beats"
		wait_until due_is_after "$alarm" "$before"
	done
	not job_printed example bite
	put "$alarm" now
	job_succeeds example
	equal "$job_output" bite
	status_is alarms 0
}

@test "watchdog acts when no heartbeat comes" {
	prints bite limited "$EXAMPLES/watchdog" 50ms echo bite </dev/null
}

@test "status-bar prints a line for each change of the next alarm" {
	example_start status-bar
	put rtc_wakeup/flight "@$FAR"
	wait_until job_printed example flight
	put rtc/quiet "@$((FAR - 7200))"
	put rtc_wakeup/taxi "@$((FAR - 3600))"
	wait_until job_printed example taxi
	example_stop
	equal "$job_output" $'no alarm\nWed 00:00 flight\nTue 23:00 taxi'
}

@test "shop-hours sets the power-on alarm, and powers off at closing time" {
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	field_is power_on/shop-opens due "$((FAR + 8 * 3600 + 1800)).000000000"
	field_is rtc_wakeup/shop-closes due "$((FAR + 19 * 3600)).000000000"
	put rtc_wakeup/shop-closes 'snooze 1ms'
	job_succeeds example
	contains "$job_output" 'powering off'
}

@test "shop-hours does not power off when the daemon stops" {
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	daemon_stop
	job_fails_with example ESHUTDOWN
}

@test "steady-reader carries on across a stop and a crash, and fails once the alarm is removed" {
	put rtc/report +1000h
	example_start steady-reader rtc/report
	# An open file makes the daemon go on answering for a moment as it stops.
	job_start holder sh -c 'exec <"$0"; echo open; sleep 1000' "$MNT/status"
	wait_until job_printed holder open
	for end in daemon_stop daemon_kill; do
		"$end"
		daemon_start
		put rtc/report "now label=after $end"
		wait_until job_printed example "after $end\$"
		wait_until status_is waiting_reads 1
	done
	rm "$MNT/rtc/report"
	job_finish example
	equal "$job_status" 1
	lines_printed 2 .
}

@test "the sleep hook gives the notice that each caller's arguments mean" {
	hook=$EXAMPLES/../conf/sleep-hook
	job_start events cat "$MNT/events"
	wait_until status_is waiting_reads 1
	for calls in suspend,resume hibernate,thaw 'pre suspend,post suspend' \
		'pre hybrid-sleep,post hybrid-sleep' poweroff,resume; do
		limited sh -c "$hook ${calls%,*}"
		prints sleeping get power
		limited sh -c "$hook ${calls#*,}"
		prints awake get power
	done
	wait_until job_printed events kind=poweroff
	prints 'suspend hibernate suspend hibernate poweroff' \
		xargs < <(sed -n 's/.* kind=//p' "$SCRATCH/events.out")
	daemon_stop
	limited "$hook" suspend
}
