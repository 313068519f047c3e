# shellcheck shell=bash disable=SC2154 # steps.bash sets the variables
# Steps for jobs, in a guest that has the package.

# job_add NAME 'TYPE LINE' [COMMANDS]: each run adds its ALARM_COUNT to /var/runs/NAME, and then
# runs COMMANDS. Returns once the runner waits for its alarm.
job_add() {
	mkdir -p /var/runs
	printf '%s\n' '#!/bin/sh' "# alarm: $2" "echo \$ALARM_COUNT >>/var/runs/$1" "${3:-}" >/tmp/job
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
