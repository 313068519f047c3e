#!/usr/bin/env bats
# Each script and job in examples/, and the sleep hook, on a real mount. Its daemon has no RTC and
# no logind, so it never puts this machine to sleep.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load ../mount/helpers

setup() {
	scratch_create
	daemon_start 'min_wakeup_period = 10ms'
	EXAMPLES=$BATS_TEST_DIRNAME/../../examples
	export ALARM_DIR=$MNT ALARM_JOBS_STATE=$SCRATCH/records POWEROFF='echo powering off'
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

# runner_start JOB [SED_SCRIPT]: the job runner, on a copy of that example whose absolute paths
# lead into SCRATCH. Returns once the alarm is set.
runner_start() {
	mkdir -p "$SCRATCH/alarm.d"
	sed -E -e "2,\$s, (>>|mounted=)?/(sys|var|home|mnt)/, \\1$SCRATCH/root/\\2/,g" -e "${2:-}" "$EXAMPLES/$1" \
		>"$SCRATCH/$1"
	install "$SCRATCH/$1" "$SCRATCH/alarm.d"
	# Whether this machine is on mains must not matter.
	job_start runner unshare --mount --propagation slave sh -c 'mount -t tmpfs none /sys && exec "$@"' - \
		"${ALARMFS%/*}/alarmctl" jobs "$SCRATCH/alarm.d"
	wait_until status_is waiting_reads 1
	prints 1 grep -c "	$1	" "$MNT/list"
}

runner_stop() {
	job_signal runner TERM
	job_finish runner
}

# root_file PATH TEXT: a file for a job to find.
root_file() {
	install -D -m 644 /dev/stdin "$SCRATCH/root$1" <<<"$2"
}

# fire_while_down FILE: everything stops, the alarm comes due, and the daemon starts again.
fire_while_down() {
	runner_stop
	put "$1" 'snooze 50ms'
	daemon_stop
	sleep 0.05
	daemon_start
}

# Only a guest can be woken, so the example gets the mount with a status that says that it can.
pretend_can_wake() {
	export ALARM_DIR=$SCRATCH/view
	mkdir "$ALARM_DIR"
	ln -s "$MNT"/{error,list,rtc_wakeup,power_on} "$ALARM_DIR"
	get status | sed 's/^can_wake=.*/can_wake=yes/' >"$ALARM_DIR/status"
}

@test "every example has a test, here or in a guest" {
	for example in "$EXAMPLES"/*; do
		grep -q "^@test \"${example##*/} " "$BATS_TEST_FILENAME" ||
			grep -q "/guest/project/examples/${example##*/}\b" "$BATS_TEST_DIRNAME"/../guest/long/*.bats
	done
}

@test "an example that is given a bad time fails with the reason and leaves no alarm" {
	for command in 'alarm-clock soonish' 'kitchen-timer soonish' 'alarm-sleep soonish' \
		'watchdog soonish true' 'shop-hours soonish soonish'; do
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

@test "alarm-clock keeps its options before a label, and lets the user's own win" {
	alarm=rtc_wakeup/alarm-clock-root
	for row in '07:30 label=Up|1h|5min|Up' '07:30 LABEL=Up, stale=bread|1h|5min|Up, stale=bread' \
		'07:30 Stale=2h label=a\nb|2h|5min|a\nb' 'every day 07:30 hold=1min|1h|1min|'; do
		IFS='|' read -r line stale hold label <<<"$row"
		example_start alarm-clock "$line"
		equal "$(field $alarm stale) $(field $alarm hold) $(field $alarm label)" "$stale $hold $label"
		rm "$MNT/$alarm"
		job_finish example
	done
}

@test "alarm-clock goes on with its alarm after a restart of everything, and through a crash" {
	export RING='echo ring'
	example_start alarm-clock every weekday 07:30 label=Up
	example_stop
	daemon_restart
	example_start alarm-clock
	server_replace KILL
	put rtc_wakeup/alarm-clock-root 'snooze 1ms'
	wait_until job_printed example 'It is [0-9:]+: Up\. Snooze'
}

backup_disk_mount() {
	mkdir -p "$SCRATCH/root/mnt/backup"
	mount -t tmpfs disk "$SCRATCH/root/mnt/backup"
}

@test "nightly-backup waits for its disk, copies the homes, and makes up a night on which everything was down" {
	root_file /home/letter first
	runner_start nightly-backup
	field_is rtc_wakeup/nightly-backup 'then' sleep
	put rtc_wakeup/nightly-backup 'snooze 1ms'
	wait_until grep -q 'waits for mounted=' "$SCRATCH/runner.err"
	[[ ! -e $SCRATCH/root/mnt ]]
	runner_stop
	backup_disk_mount
	runner_start nightly-backup
	wait_until prints first cat "$SCRATCH/root/mnt/backup/letter"
	wait_until status_is holds 0
	root_file /home/letter 'the second'
	fire_while_down rtc_wakeup/nightly-backup
	runner_start nightly-backup
	wait_until prints 'the second' cat "$SCRATCH/root/mnt/backup/letter"
	wait_until status_is holds 0
}

@test "nightly-backup with a one-shot runs once, lets the machine go, and stays over" {
	root_file /home/letter first
	backup_disk_mount
	runner_start nightly-backup 's/every day 03:00/2001-01-01 03:00/'
	wait_until prints first cat "$SCRATCH/root/mnt/backup/letter"
	wait_until status_is holds 0
	runner_stop
	daemon_restart
	runner_start nightly-backup 's/every day 03:00/2001-01-01 03:00/'
	wait_until field_is rtc_wakeup/nightly-backup waiters 1
	field_is rtc_wakeup/nightly-backup state idle
	contains "$(get stats)" $'rtc_wakeup/nightly-backup\t0\t'
}

@test "battery-logger logs each sample, also after a restart" {
	alarm=elapsed_realtime_wakeup/battery-logger
	root_file /sys/class/power_supply/BAT0/capacity 87
	runner_start battery-logger
	field_is $alarm repeat 30min
	put $alarm 'snooze 1ms'
	wait_until grep -q 'battery-logger.*charge 87%' "$SCRATCH/runner.err"
	wait_until status_is holds 0
	root_file /sys/class/power_supply/BAT0/capacity 86
	fire_while_down $alarm
	runner_start battery-logger
	wait_until grep -q 'battery-logger.*charge 86%' "$SCRATCH/runner.err"
	wait_until status_is holds 0
}

@test "field-logger is due each quarter of an hour, and logs what was due while it was off" {
	root_file /sys/class/thermal/thermal_zone0/temp 21500
	mkdir -p "$SCRATCH/root/var/log"
	runner_start field-logger
	equal $(($(due_ns power_on/field-logger) % 900000000000)) 0
	fire_while_down power_on/field-logger
	runner_start field-logger
	wait_until grep -Eqx '[-0-9]+T[:0-9]+ 21500' "$SCRATCH/root/var/log/temperature.log"
	wait_until status_is holds 0
}

@test "kitchen-timer keeps its time left through a pause and a crash, and leaves no alarm" {
	alarm=elapsed_realtime_wakeup/kitchen-timer-root
	example_start kitchen-timer 1h 30min
	limited "$EXAMPLES/kitchen-timer" pause
	left=$(field $alarm left)
	server_replace KILL
	field_is $alarm state paused
	field_is $alarm left "$left"
	limited "$EXAMPLES/kitchen-timer" resume
	field_is $alarm state armed
	job_start second "$EXAMPLES/kitchen-timer" 2h
	wait_until status_is waiting_reads 2
	put $alarm 'now then=remove'
	job_succeeds example
	job_succeeds second
	wait_until status_is alarms 0
	limited "$EXAMPLES/kitchen-timer" 10ms
	wait_until status_is alarms 0
}

@test "kitchen-timer fails when it is cancelled, and says so if there is none to pause" {
	example_start kitchen-timer 1h
	limited "$EXAMPLES/kitchen-timer" cancel
	job_finish example
	equal "$job_status" 1
	run -1 limited "$EXAMPLES/kitchen-timer" pause
	contains "$output" 'no timer'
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
	server_replace KILL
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
	server_replace KILL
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
	server_replace KILL
	put rtc/quiet "@$((FAR - 7200))"
	put rtc_wakeup/taxi "@$((FAR - 3600))"
	wait_until job_printed example taxi
	example_stop
	equal "$job_output" $'no alarm\nWed 00:00 flight\nTue 23:00 taxi'
}

@test "shop-hours sets the power-on alarm, and powers off at closing time" {
	pretend_can_wake
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	field_is power_on/shop-opens due "$((FAR + 8 * 3600 + 1800)).000000000"
	field_is rtc_wakeup/shop-closes due "$((FAR + 19 * 3600)).000000000"
	server_replace KILL
	put rtc_wakeup/shop-closes 'snooze 1ms'
	job_succeeds example
	contains "$job_output" 'powering off'
}

@test "shop-hours does not power off when the daemon stops" {
	pretend_can_wake
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	daemon_stop
	job_finish example
	not equal "$job_status" 0
	equal "$job_output" ''
}

shop_stays_on() {
	put rtc_wakeup/shop-closes 'snooze 1ms'
	wait_until grep -q 'staying on' "$SCRATCH/example.err"
	wait_until status_is waiting_reads 1
	example_stop
	equal "$job_output" ''
}

@test "shop-hours stays on if the machine cannot wake, or the opening is paused" {
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	shop_stays_on
	pretend_can_wake
	put power_on/shop-opens pause
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	shop_stays_on
}

@test "shop-hours keeps a skipped closing time when it starts again" {
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	put rtc_wakeup/shop-closes skip
	example_stop
	daemon_restart
	example_start shop-hours '2200-01-* 08:30' '2200-01-* 19:00'
	field_is rtc_wakeup/shop-closes due "$((FAR + 43 * 3600)).000000000"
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
