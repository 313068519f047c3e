# shellcheck shell=bash disable=SC2154 # steps.bash sets the variables
# Steps for jobs, in a guest that has the package.

# job_add NAME 'TYPE LINE' [COMMANDS [SETTING...]]: each run adds its ALARM_COUNT to /var/runs/NAME,
# and then runs COMMANDS. Returns once the runner waits for its alarm.
job_add() {
	local settings=("${@:4}")
	mkdir -p /var/runs
	printf '%s\n' '#!/bin/sh' "# alarm: $2" "${settings[@]/#/# alarm-}" "echo \$ALARM_COUNT >>/var/runs/$1" "${3:-}" >/tmp/job
	install /tmp/job "/etc/alarm.d/$1"
	await job_waits "${2%% *}/$1"
}

# job_waits TYPE/NAME
job_waits() {
	local type name waiters
	while IFS=$'\t' read -r type name _ _ _ _ waiters _; do
		[[ "$type/$name $waiters" != "$1 1" ]] || return 0
	done <<<"$(<"$A/list")"
	return 1
}

# job_remove TYPE/NAME...
job_remove() {
	local alarm
	for alarm; do
		rm -f "/etc/alarm.d/${alarm#*/}" "/var/runs/${alarm#*/}"
		await not listed "$alarm"
	done
}

# job_ran NAME COUNT...: these are the ALARM_COUNTs of all its runs.
job_ran() {
	local counts=()
	[[ ! -e /var/runs/$1 ]] || mapfile -t counts <"/var/runs/$1"
	[[ ${counts[*]} == "${*:2}" ]]
}

# job_result TYPE/NAME RESULT: `alarmctl list` gives that for its last run.
job_result() {
	[[ $(alarmctl list) =~ $'\n'$1\ [^$'\n']*\ \ $2 ]]
}

# before_each_sleep COMMANDS: systemd runs them at the last moment, however long it took to get there.
before_each_sleep() {
	mkdir -p /lib/systemd/system-sleep
	# shellcheck disable=SC2016
	printf '%s\n' '#!/bin/sh' '[ "$1" = pre ] || exit 0' "$1" >/lib/systemd/system-sleep/jobs
	chmod +x /lib/systemd/system-sleep/jobs
}

# daemon_said REGEX
daemon_said() {
	journalctl -q -b -u alarmfs -g "$1" >/dev/null
}

## A night of several sleeps

# shellcheck disable=SC2034 # For the tests.
NIGHTLY='rtc_wakeup every 2199-*-* 03:00 hold=0 then=sleep'

# Gives the guest a battery, mains and a network. Needs `guest_add_module fake_power`.
night_ready() {
	[[ -e /sys/module/fake_power ]] || insmod /guest/fake_power.ko
	[[ -e /sys/class/net/cable ]] || ip link add cable type dummy
	plug 1
	network up
}

# plug 0|1
plug() {
	echo "$1" >/sys/module/fake_power/parameters/online
}

# network up|down
network() {
	ip link set cable "$1"
	[[ $1 == down ]] || ip route replace default dev cable
}

# morning SPAN: wakes the machine for good after SPAN.
morning() {
	echo "+$1" >"$A/rtc_wakeup/morning"
}

# night_begins COMMANDS...: suspends through logind, or as SLEEP says. The nth COMMANDS run just before the nth sleep.
night_begins() {
	printf '%s\n' "$@" >/run/night
	{ echo "A=$A" && declare -f network morning plug; } >/run/night.bash
	# shellcheck disable=SC2016
	before_each_sleep 'bash -c "source /run/night.bash; $(head -n 1 /run/night)"; sed -i 1d /run/night'
	waiting events cat "$A/events"
	sleeps_mark
	systemctl "${SLEEP:-suspend}"
}

# night_ends COUNT: after exactly so many sleeps, the morning has come.
night_ends() {
	local count
	for ((count = 0; count < $1; count++)); do AWAIT_SECONDS=90 await_sleep $((sleeps + count)); done
	await_resume
	status_is last_wake rtc_wakeup/morning
	not slept_since $((sleeps + $1))
	reader_kill events
	before_each_sleep :
	rm "$A/rtc_wakeup/morning"
}

# seconds_awake N: from the night's nth resume to the notice of the next sleep.
seconds_awake() {
	awk -v n="$1" '$2 == "resume" && ++count == n { woke = $1 }
		$2 == "suspend" && count == n { printf "%d", $1 - woke; exit }' /tmp/events.out
}
