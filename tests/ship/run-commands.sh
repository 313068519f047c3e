#!/bin/bash
# usage: run-commands.sh DIR
#
# In a box, runs the scripts that commands.awk wrote to DIR, each with a daemon on /run/alarm. Every
# command must succeed, and the output that a block shows must be its real output but for numbers.
set -euo pipefail
[[ -d /.layers ]] || { echo 'run-commands.sh: run this only through box.sh' >&2 && exit 1; }

# stand_in NAME SCRIPT
stand_in() {
	printf '#!/bin/sh\n%s\n' "$2" | install -D -m 755 /dev/stdin "/usr/local/sbin/$1"
}

# shellcheck disable=SC2016
{
	stand_in sudo 'exec "$@"'
	stand_in journalctl 'true'
	stand_in systemctl 'case $1 in suspend | hibernate | poweroff) exit 0 ;; esac
		SYSTEMD_OFFLINE=1 exec /bin/systemctl "$@"'
	# This suite is itself a part of `make test`. `make test-fresh` runs that command for real.
	stand_in make 'case $1 in test* | fuzz | bench) exec /usr/bin/make -n "$@" >/dev/null ;; esac
		exec /usr/bin/make "$@"'
}

# Brings forward an alarm that has a reader, and cancels it if it is a series and has one again.
hurry() {
	local type name state repeat waiters
	while IFS=$'\t' read -r type name state _ _ repeat waiters _; do
		[[ $waiters == [1-9]* ]] || continue
		if [[ $repeat != - && -n ${hurried[$type/$name]:-} ]]; then
			[[ $state == snoozed ]] || echo cancel >"/run/alarm/$type/$name"
		elif [[ -z ${hurried[$type/$name]:-} ]]; then
			hurried[$type/$name]=yes
			if [[ $repeat == - ]]; then echo now; else echo 'snooze 1ms'; fi \
				>"/run/alarm/$type/$name"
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
