# Completion of alarmctl for bash.
# shellcheck shell=bash

# Offers each argument that begins with the word being completed. Other users choose the names of
# shared alarms, so these never pass through `compgen -W`, which would expand them.
_alarmctl_offer() {
	local typed=${COMP_WORDS[COMP_CWORD]} candidate quoted
	for candidate; do
		printf -v quoted %q "$candidate"
		[[ $quoted != "$typed"* && $candidate != "$typed"* ]] || COMPREPLY+=("$quoted")
	done
}

_alarmctl_alarms() {
	local mount=${ALARM_DIR:-/run/alarm} type name _
	local types=({rtc,rtc_wakeup,power_on,elapsed_realtime,elapsed_realtime_wakeup,systemtime}/)
	case ${COMP_WORDS[COMP_CWORD]} in
	[/.~]*)
		compopt -o default
		return
		;;
	esac
	[[ -n ${ALARM_DIR:-} || -e $mount/list ]] || mount=${XDG_RUNTIME_DIR:-}/alarm
	if [[ -r $mount/list ]]; then
		while IFS=$'\t' read -r type name _; do
			[[ $type == type ]] || _alarmctl_offer "$type/$name"
		done <<<"$(<"$mount/list")"
	fi
	[[ $1 != set || ${COMP_WORDS[COMP_CWORD]} == */* ]] || _alarmctl_offer "${types[@]}"
	[[ ${#COMPREPLY[@]} != 1 || ${COMPREPLY[0]} != */ ]] || compopt -o nospace
}

_alarmctl_jobs() {
	local directory=/etc/alarm.d file
	((EUID == 0)) || directory=${XDG_CONFIG_HOME:-$HOME/.config}/alarm.d
	for file in "${ALARM_JOBS_DIR:-$directory}"/*; do
		[[ ! -f $file || ! -x $file ]] || _alarmctl_offer "${file##*/}"
	done
}

_alarmctl() {
	local typed=${COMP_WORDS[COMP_CWORD]}
	COMPREPLY=()
	case $COMP_CWORD:${COMP_WORDS[1]} in
	1:*) _alarmctl_offer set wait list jobs run stop log at import status timeline sleep check --help --version ;;
	2:set) _alarmctl_alarms set ;;
	3:set) _alarmctl_offer every ensure snooze dismiss skip pause resume cancel ;;
	*:set)
		_alarmctl_offer window= stale= hold= lead= count= random= then= label=
		compopt -o nospace
		;;
	*:wait)
		if [[ $typed == -* ]]; then
			_alarmctl_offer --timeout
		elif [[ ${COMP_WORDS[COMP_CWORD - 1]} != --timeout ]]; then
			_alarmctl_alarms wait
		fi
		;;
	2:list | 2:status) _alarmctl_offer --json ;;
	*:timeline) _alarmctl_offer --json --from --until ;;
	*:jobs)
		if [[ $typed == -* ]]; then
			_alarmctl_offer --check
		elif [[ ${COMP_WORDS[2]} == --check ]]; then
			compopt -o default
		else
			compopt -o dirnames
		fi
		;;
	2:run | 2:stop) _alarmctl_jobs ;;
	[23]:log) if [[ $typed == -* ]]; then _alarmctl_offer --json; else _alarmctl_jobs; fi ;;
	*:at)
		if [[ " ${COMP_WORDS[*]:0:COMP_CWORD} " != *' -- '* ]]; then
			[[ $typed != -* ]] || _alarmctl_offer --wake
		elif [[ ${COMP_WORDS[COMP_CWORD - 1]} == -- && $typed != */* ]]; then
			mapfile -t COMPREPLY < <(compgen -c -- "$typed")
		else
			compopt -o default
		fi
		;;
	*:import)
		if [[ ${COMP_WORDS[COMP_CWORD - 1]} == --cron ]]; then
			_alarmctl_offer debian cronie busybox
		elif [[ $typed == -* ]]; then
			_alarmctl_offer --system --wake --dry-run --cron
		else
			compopt -o default
		fi
		;;
	2:sleep) _alarmctl_offer --mode ;;
	3:sleep) [[ ${COMP_WORDS[2]} != --mode ]] || _alarmctl_offer suspend hibernate suspend-then-hibernate poweroff ;;
	2:check) _alarmctl_offer --suspend --hibernate --poweroff ;;
	esac
}

complete -F _alarmctl alarmctl
