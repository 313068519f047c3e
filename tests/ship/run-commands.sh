#!/bin/bash
# usage: run-commands.sh DIR
#
# In a box, runs the scripts that commands.awk wrote to DIR, each with a daemon on /run/alarm and,
# once the package is installed, the job runner. Every command must succeed, and the output that a
# block shows must be its real output but for numbers.
set -euo pipefail
[[ -d /.layers ]] || { echo 'run-commands.sh: run this only through box.sh' >&2 && exit 1; }

# stand_in NAME SCRIPT
stand_in() {
	printf '#!/bin/sh\n%s\n' "$2" | install -D -m 755 /dev/stdin "/usr/local/sbin/$1"
}

# shellcheck disable=SC2016
{
	stand_in sudo 'exec "$@"'
	# No systemd runs here. The guest tests start, reload and suspend for real.
	stand_in systemctl 'case " $* " in
		*" enable "*) SYSTEMD_OFFLINE=1 /bin/systemctl $(echo "$@" | sed "s/ --now//") ;; esac'
	# This suite is itself a part of `make test`. `make test-fresh` runs that command for real.
	stand_in make 'case $1 in test* | fuzz | bench) exec /usr/bin/make -n "$@" >/dev/null ;; esac
		exec /usr/bin/make "$@"'
}

# These would only make installing a package slow.
rm -rf /var/lib/apt/lists/* /var/lib/man-db/auto-update

# Brings forward an alarm that has a reader, and cancels it if it is a series and has one again.
hurry() {
	local type name state repeat waiters label
	while IFS=$'\t' read -r type name state _ _ repeat waiters _ label; do
		[[ $waiters == [1-9]* ]] || continue
		if [[ $repeat != - && -n ${hurried[$type/$name]:-} ]]; then
			[[ $state == snoozed ]] || echo cancel >"/run/alarm/$type/$name"
		elif [[ -z ${hurried[$type/$name]:-} ]]; then
			hurried[$type/$name]=yes
			if [[ $repeat == - ]]; then
				echo "now${label:+ label=$label}"
			else
				echo 'snooze 1ms'
			fi >"/run/alarm/$type/$name"
		fi
	done </run/alarm/list
}

without_numbers() {
	sed -E 's/[0-9]+/9/g; s/[[:blank:]]+/ /g; s/ $//' "$@"
}

run_block() {
	local script=$1 shown=${1%.sh}.shown runner
	declare -A hurried=()
	# Not even a box is given a new time or zone: those two files are plain ones here.
	sed -i -E 's,/run/alarm/(time/rtc|timezone)\b,/tmp/stand-in,' "$script"
	[[ -e /run/alarm/status ]] || ! command -v alarmfs >/dev/null || alarmfs
	if [[ -z ${job_runner:-} && -x /usr/bin/alarmctl ]]; then
		alarmctl jobs &>/tmp/jobs.log &
		job_runner=$!
	fi
	cat "$script"
	sh "$script" >"$script.out" </dev/null &
	runner=$!
	while kill -0 "$runner" 2>/dev/null; do
		hurry 2>/dev/null || true
		sleep 0.02
	done
	cat "$script.out"
	wait "$runner"
	[[ ! -s $shown ]] || diff <(without_numbers "$shown") <(without_numbers "$script.out")
}

for script in "$1"/*.sh; do
	run_block "$script"
done
