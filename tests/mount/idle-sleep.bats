#!/usr/bin/env bats
# sleep_when_idle, stay_awake_while, min_battery and kept_awake_by, as far as they show without sleeping.
# shellcheck disable=SC2016,SC2034,SC2154 # Commands are for other shells; variables are shared.

load jobs

# The daemon sees plain files in place of /sys/power, the batteries and the pseudo-terminals.
# So it cannot put this machine to sleep.
machine() {
	local fake=$SCRATCH/fake
	daemon_stop
	mkdir -p "$fake"/{power,supplies,pts} "$SCRATCH/shared"
	: >"$fake/power/state"
	mount -t tmpfs -o mode=755 shared "$SCRATCH/shared"
	mount --make-shared "$SCRATCH/shared"
	export MNT=$SCRATCH/shared/mnt
	export ALARM_DIR=$MNT
	DAEMON_WRAPPER=(unshare --mount --propagation unchanged sh -ec '
		mount --make-rprivate /sys; mount --make-rprivate /dev
		mount -t tmpfs sys /sys; mkdir -p /sys/power /sys/class/power_supply
		mount --bind "$0/power" /sys/power; mount --bind "$0/supplies" /sys/class/power_supply
		mount --bind "$0/pts" /dev/pts; exec "$@"' "$fake")
	daemon_start 'settle_time = 1ms' "$@"
}

# shellcheck disable=SC2120 # Most pass it through wait_until.
slept() {
	prints "${1:-mem}" cat "$SCRATCH/fake/power/state"
}

keeper_becomes() {
	wait_until status_is kept_awake_by "$1"
}

# stays_up KEEPER: for longer than a sleep_when_idle of 1s.
stays_up() {
	keeper_becomes "$1"
	sleep 2
	not slept
	not log_has suspending 2>/dev/null
}

# battery PERCENT STATUS
battery() {
	local supply=$SCRATCH/fake/supplies
	mkdir -p "$supply"/{BAT0,mouse}
	echo Battery | tee "$supply"/{BAT0,mouse}/type >/dev/null
	echo Device >"$supply/mouse/scope"
	echo 1 >"$supply/mouse/capacity"
	echo Discharging >"$supply/mouse/status"
	echo "$1" >"$supply/BAT0/capacity"
	echo "$2" >"$supply/BAT0/status"
	daemon_reload
}

@test "nothing sleeps unless the config asks, and a reload begins and ends that" {
	machine
	stays_up ''
	config_reload 'sleep_when_idle = 1h'
	keeper_becomes sleep_when_idle
	status_is then_sleep no
	status_is sleep_phase awake
	config_reload
	keeper_becomes ''
	config_reload 'sleep_when_idle = 1s'
	wait_until slept
	log_has 'suspending after 1s of idleness$'
}

@test "the time of idleness goes on across a takeover" {
	machine 'sleep_when_idle = 3s'
	for _ in {1..40}; do
		! slept 2>/dev/null || return 0
		server_replace USR2
		sleep 1
	done
	fail 'it never slept'
}

@test "a hibernation that fails twice becomes a suspend, and after that the idle time begins again" {
	machine 'sleep_when_idle = 1s' 'sleep_mode = hibernate'
	wait_until slept disk
	wait_until slept mem
	wait_until log_has 'staying awake after 1s of idleness: cannot suspend: the machine did not go down'
	wait_until slept disk
}

@test "input at a terminal keeps the machine up, until the idle time after the last" {
	machine 'sleep_when_idle = 1h'
	touch "$SCRATCH/fake/pts/0"
	job_start typist sh -c 'while touch -a "$0"; do sleep 0.2; done' "$SCRATCH/fake/pts/0"
	config_reload 'sleep_when_idle = 1s'
	stays_up person
	job_signal typist KILL
	wait_until slept
}

@test "a running job of any type is named, to its user and root only, and only puts the sleep off" {
	machine
	runner_start
	job_write slow 'systemtime now' "$GATE"
	keeper_becomes systemtime/slow
	status_is held_alarms 1
	status_is holds 0
	as 1000 get status | grep -x kept_awake_by=alarm
	put rtc_wakeup/tea 'now hold=1h'
	keeper_becomes 'rtc_wakeup/tea, systemtime/slow'
	rm "$MNT/rtc_wakeup/tea"
	config_reload 'sleep_when_idle = 1s'
	stays_up systemtime/slow
	gate_open
	wait_until slept
}

@test "a job that runs more often than the idle time does not keep the machine up" {
	machine 'sleep_when_idle = 3s'
	runner_start
	job_write often 'rtc every 1s'
	wait_until slept
	ordered 1 "$(wc -l <"$OUT/often")"
}

@test "the machine stays up, and says why once, while an alarm that is set could not wake it" {
	machine
	put rtc_wakeup/morning +8h
	config_reload 'sleep_when_idle = 1s'
	stays_up 'cannot wake: a wakeup alarm is set, and could not wake this machine'
	prints 1 grep -c 'putting the sleep off: cannot wake' "$LOG"
	put rtc_wakeup/morning cancel
	wait_until slept
}

@test "poweroff needs a command where there is no logind" {
	machine 'sleep_when_idle = 1s' 'sleep_mode = poweroff'
	PATIENCE=$((PATIENCE + 120)) wait_until log_has 'off: cannot sleep: .* no poweroff_command'
	config_reload 'sleep_when_idle = 1s' 'sleep_mode = poweroff' "poweroff_command = touch $OUT/off"
	wait_until test -e "$OUT/off"
	log_has 'powering off after 1s of idleness'
}

@test "a true check keeps the machine up, is logged once, and shows its words to root only" {
	machine
	script_write "$SCRATCH/client" 'echo "$1 is here"' "[ -e '$OUT/ready' ]"
	touch "$OUT/ready"
	runner_start
	config_reload 'sleep_when_idle = 1s' "stay_awake_while = process=nobody-runs-this, $SCRATCH/client='a b'"
	stays_up "check $SCRATCH/client: a b is here"
	as 1000 get status | grep -x "kept_awake_by=check $SCRATCH/client"
	server_replace KILL
	stays_up "check $SCRATCH/client: a b is here"
	prints 1 grep -c 'putting the sleep off' "$LOG"
	rm "$OUT/ready"
	wait_until slept
}

@test "a check that is missing, refuses its argument or dies counts as busy, and is reported" {
	machine
	runner_start
	script_write "$SCRATCH/dies" 'kill -KILL $$'
	script_write "$SCRATCH/lost" 'no-such-program'
	script_write "$SCRATCH/inactive" 'exit 3'
	for check in smbb port=ssh "$SCRATCH/dies" "$SCRATCH/lost"; do
		config_reload 'sleep_when_idle = 1s' "stay_awake_while = $check"
		wait_until log_has "putting the sleep off: broken check ${check%=*}: ."
	done
	log_has "the nearest of those shipped is 'smb'"
	not slept
	config_reload 'sleep_when_idle = 1s' "stay_awake_while = $SCRATCH/inactive"
	wait_until slept
}

@test "with no runner to ask the checks the machine stays up, and says so, until one starts" {
	machine 'sleep_when_idle = 1s' 'stay_awake_while = process=nobody-runs-this'
	keeper_becomes stay_awake_while
	matches "$(status_of question)" '^[0-9]+ process=nobody-runs-this$'
	put power 'answer 1'
	fails_with EACCES as 1000 put power "answer $(status_of question | cut -d ' ' -f 1)"
	wait_until log_has 'putting the sleep off: no runner: .*start alarmfs-jobs'
	not slept
	runner_start
	wait_until slept
}

@test "a runner with no job answers a daemon that has been restarted" {
	machine
	runner_start
	daemon_stop
	daemon_start 'sleep_when_idle = 1s' 'stay_awake_while = process=nobody-runs-this'
	wait_until slept
	not log_has 'no runner'
}

@test "a runner with no job keeps nothing of the mount open, and yet answers after a takeover and a reload" {
	machine
	runner_start
	lacks "$(readlink "/proc/$RUNNER/fd/"*)" "$MNT"
	server_replace KILL
	config_reload 'sleep_when_idle = 1s' 'stay_awake_while = process=nobody-runs-this'
	wait_until slept
	not log_has 'no runner'
}

@test "on a low battery no hold keeps the machine up, but on mains, above the limit or with 0 it does" {
	machine
	put rtc_wakeup/hung 'now hold=1h'
	battery 5 Charging
	config_reload 'sleep_when_idle = 1s'
	stays_up rtc_wakeup/hung
	battery 6 Discharging
	stays_up rtc_wakeup/hung
	config_reload 'sleep_when_idle = 1s' 'min_battery = 0'
	battery 0 Discharging
	stays_up rtc_wakeup/hung
	battery 50 Discharging
	config_reload 'sleep_when_idle = 1s'
	echo 5 >"$SCRATCH/fake/supplies/BAT0/capacity"
	wait_until slept
	log_has 'the battery is at 5%, so no hold keeps the machine up'
}

@test "on a low battery a written notice does not wait for a hold" {
	machine
	put rtc_wakeup/hung 'now hold=1h'
	battery 3 Discharging
	limited sh -c 'echo suspend >"$0"' "$MNT/power"
}

@test "a job that gives notice through the sleep hook waits for other holds, and not for its own" {
	runner_start
	put rtc_wakeup/other 'now hold=1h'
	job_write nap 'rtc_wakeup now' "'$BATS_TEST_DIRNAME/../../conf/sleep-hook' suspend"
	wait_until status_is power sleeping
	sleep 1
	result_becomes nap running
	rm "$MNT/rtc_wakeup/other"
	result_becomes nap ok
}

@test "alarmctl sleep refuses a time that the machine cannot wake for, and a bad mode, and leaves no alarm" {
	run -1 ctl sleep +1h
	contains "$output" 'nothing could wake this machine at that time: the config says rtc = none'
	run -2 ctl sleep --mode nap +1h
	contains "$output" "--mode cannot be 'nap'; write suspend, hibernate"
	run -2 ctl sleep --seconds 5
	status_is alarms 0
}

@test "the config takes the keys of sleep as people type them, and names what is wrong with others" {
	for line in 'Sleep When Idle: 1 h 30 min' 'sleep_when_idle = off' 'sleep-mode = Suspend_then_Hibernate' \
		'sleep_mode = "power off"' 'min_battery = 10 %' 'stay_awake_while = smb, nfs # clients'; do
		config_write "$line"
		"$ALARMFS" -c "$CONF" --check-config
	done
	for line in "sleep_when_idle = 0:at least 1s, or 'never'" 'sleep_mode = hybrid:write suspend, hibernate' \
		'min_battery = 101:from 0 to 100' 'min_battery = 5.5:a whole percentage'; do
		config_write "${line%%:*}"
		run ! "$ALARMFS" -c "$CONF" --check-config
		contains "$output" "${line#*:}"
	done
}
