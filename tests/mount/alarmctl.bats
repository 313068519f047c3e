#!/usr/bin/env bats
# alarmctl set, wait and list, and completion in bash and zsh.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load alarmctl

setup() {
	scratch_create
	alarmctl_prepare
	daemon_start
}

# waiter_start JOB ALARM...: returns once `alarmctl wait` waits on them all.
waiter_start() {
	local before
	before=$(status_of waiting_reads)
	job_start "$1" alarmctl wait "${@:2}"
	wait_until status_is waiting_reads $((before + $# - 1))
}

@test "set joins its words, takes TYPE/NAME or a path, and prints the next fire" {
	run -0 ctl set rtc/tea 2200-01-01 00:00 UTC label=green tea
	matches "$output" '^rtc/tea fires Wed 2200-01-01 00:00:00 UTC, in [0-9]+d'
	field_is rtc/tea label 'green tea'
	matches "$(ctl set "$MNT/systemtime/egg" 'in 3 hours')" '^systemtime/egg fires .*, in (3h|2h59min)$'
	prints 'rtc/tea is paused' limited env -C "$MNT/rtc" alarmctl set ./tea pause
	prints 'rtc/tea is idle' ctl set rtc/tea cancel
	prints 'rtc/tea is pending' ctl set rtc/tea @1000
}

@test "set gives the daemon's reason for a refusal, and never an older one" {
	run -1 --separate-stderr ctl set rtc/rent Feb 30
	equal "$output" ''
	equal "$stderr" "alarmctl: $(get error)"
	[[ ! -e $MNT/rtc/rent ]]
	run -1 ctl set rtc/rent ''

	put rtc/private +1h
	run -1 as 1000 ctl set rtc/other nonsense
	run -1 as 1000 ctl set rtc/private +1h
	equal "$output" 'alarmctl: rtc/private: Permission denied: you may not write this alarm'
	run -1 as 1000 ctl set rtc_wakeup/mine +1h
	contains "$output" 'the group alarm'
}

@test "a path names an alarm on any mount, whatever ALARM_DIR says" {
	ALARM_DIR=$SCRATCH ctl set "$MNT/rtc/tea" now
	ALARM_DIR=$SCRATCH ctl wait "$MNT/rtc/tea"
}

@test "set warns of a line that is accepted but seldom means what it seems to" {
	run -0 --separate-stderr ctl set rtc/twice every 02:00,14:00
	equal "$stderr" "alarmctl: rtc/twice: warning: $(field rtc/twice warning)"
	run -0 --separate-stderr ctl set rtc/twice every 02:00 and 14:00
	equal "$stderr" ''
}

@test "a mistake on the command line exits with 2 and makes no file, and a missing mount with 1" {
	cd "$SCRATCH"
	for arguments in '' nonsense set 'set rtc/tea' 'set tea +1h' 'set rtx/tea +1h' 'set rtc/ +1h' \
		"set $MNT/status +1h" wait 'wait --timeout' 'wait --timeout soon rtc/tea' \
		'wait --now rtc/tea' "wait $MNT/events" 'list --yaml' 'list --json more' 'jobs a b'; do
		# shellcheck disable=SC2086
		run -2 --separate-stderr ctl $arguments
		equal "$output" ''
		contains "$stderr" 'Usage: alarmctl'
	done
	mkdir rtc
	run -1 ctl set ./rtc/tea +1h
	prints '' find rtc "$MNT/rtc" -type f
	[[ ! -e tea ]]
	for arguments in 'set rtc/tea +1h' 'wait rtc/tea' list; do
		# shellcheck disable=SC2086
		ALARM_DIR=$SCRATCH run -1 ctl $arguments
		contains "$output" "alarmfs is not mounted on $SCRATCH"
	done
	prints "$("$ALARMFS" --version | sed s/alarmfs/alarmctl/)" ctl --version
	contains "$(ctl wait --help)" --timeout
}

@test "with no ALARM_DIR and nothing on /run/alarm, a user's own mount is found" {
	mkdir -p "$SCRATCH/runtime/alarm"
	limited unshare --mount sh -ec 'mount -t tmpfs none /run; mount --bind "$1" "$2/alarm"
		env -u ALARM_DIR XDG_RUNTIME_DIR="$2" setpriv --reuid=1000 alarmctl set rtc/tea +1h' \
		sh "$MNT" "$SCRATCH/runtime"
	field_is rtc/tea state armed
}

@test "with no ALARM_DIR, /run/alarm goes before a user's own mount" {
	job_start own "$ALARMFS" -f -c "$CONF" --state-dir "$SCRATCH/own" "$SCRATCH/runtime/alarm"
	wait_until grep -q 'ready on' "$SCRATCH/own.err"
	limited unshare --mount sh -ec 'mount -t tmpfs none /run; mkdir /run/alarm
		mount --bind "$1" /run/alarm
		env -u ALARM_DIR XDG_RUNTIME_DIR="$2" setpriv --reuid=1000 alarmctl set rtc/tea +1h' \
		sh "$MNT" "$SCRATCH/runtime"
	kill -TERM "$(MNT=$SCRATCH/runtime/alarm status_of pid)"
	job_succeeds own
	field_is rtc/tea state armed
}

@test "wait prints the alarm that fires first, sleeps until then, and leaves the others set" {
	put rtc/late +1h
	touch "$MNT/systemtime/two words"
	waiter_start waiter rtc/late "$MNT/systemtime/two words"
	wait_until stays_asleep "$(pgrep -P "${JOBS[waiter]}")"
	put 'systemtime/two words' '+10ms label=$(ready)'
	job_succeeds waiter
	fire_parse "${job_output#systemtime/two words }"
	equal "$count $label" '1 $(ready)'
	field_is rtc/late state armed
}

@test "wait takes only the fire that it reports when several come together" {
	touch "$MNT"/rtc/{a,b,c}
	waiter_start waiter rtc/{a,b,c}
	due=@$((EPOCHSECONDS + 1))
	for name in a b c; do put rtc/$name $due; done
	job_succeeds waiter
	all=$(echo "$job_output" && ctl wait rtc/{a,b,c} && ctl wait rtc/{a,b,c})
	equal "$(cut -d ' ' -f 1 <<<"$all" | sort | xargs)" 'rtc/a rtc/b rtc/c'
	run -124 ctl wait --timeout 0 rtc/{a,b,c}
}

@test "of alarms that have fired already, wait takes the first on the command line" {
	put rtc/a @1000
	put rtc/b @2000
	put rtc/c @1000
	matches "$(ctl wait rtc/b rtc/a rtc/c)" '^rtc/b '
}

@test "wait gives up after its timeout, on a clock that counts time asleep, or at a signal" {
	put rtc/a +1h
	local start
	start=$(clock_now elapsed_realtime)
	# The time limit of ctl would give 124 as well.
	prints 124 limited sh -c 'alarmctl wait --timeout 200ms rtc/a; echo $?'
	ordered $((start + 200 * 10 ** 6)) "$(clock_now elapsed_realtime)"
	job_start waiter alarmctl wait --timeout 1h rtc/a
	wait_until status_is waiting_reads 1
	# This is CLOCK_BOOTTIME.
	grep -q '^clockid: 7$' "/proc/$(pgrep -P "${JOBS[waiter]}")/fdinfo/"*
	job_signal waiter TERM
	job_finish waiter
	equal "$job_status" 143
}

@test "a signal does not end wait between its taking a fire and printing it" {
	touch "$MNT/rtc/a"
	mkfifo "$SCRATCH/pipe"
	exec {pipe}<>"$SCRATCH/pipe"
	# The pipe is full, so the line has to wait.
	not dd if=/dev/zero "of=$SCRATCH/pipe" oflag=nonblock status=none
	job_start waiter sh -c 'exec alarmctl wait rtc/a >"$0"' "$SCRATCH/pipe"
	put rtc/a 'now label=taken'
	wait_until field_is rtc/a state idle
	kill -TERM "$(pgrep -P "${JOBS[waiter]}")"
	limited grep -aq taken <&"$pipe"
	exec {pipe}<&-
}

@test "a fire at the moment of a timeout or a signal is reported or left, never lost" {
	for ((round = 0; round < 60; round++)); do
		put systemtime/close "+$((5 + round / 4))ms"
		if ((round % 2)); then
			run ctl wait --timeout 8ms systemtime/close
		else
			# Without --foreground a SIGCONT follows, which can hang the leak check at exit.
			run timeout --foreground -k 5 --preserve-status 0.012 alarmctl wait systemtime/close
		fi
		if ((status != 0)); then
			matches "$status:$output" '^(124|143):$'
			run -0 ctl wait systemtime/close
		fi
		fire_parse "${output#* }"
	done
}

@test "wait with a timeout of 0 collects a pending fire, but not if it could not print it" {
	put rtc/tea now
	wait_until field_is rtc/tea state pending
	run -1 limited sh -c 'alarmctl wait rtc/tea >&-'
	run -1 ctl wait rtc/tea rtc/missing
	contains "$output" 'there is no alarm rtc/missing'
	run -0 ctl wait --timeout=0 rtc/tea
}

@test "wait gets its copy of a fire that another reader collects" {
	touch "$MNT/rtc/tea"
	waiter_start first rtc/tea
	waiter_start second rtc/tea
	reader_start cat rtc/tea
	put rtc/tea now
	for job in first second cat; do
		job_succeeds $job
		fire_parse "${job_output#rtc/tea }"
	done
}

@test "wait exits with 3 at a cancel or a removal, 4 for a miss, and 1 when the daemon ends" {
	for end in 'put rtc/tea cancel' "rm $MNT/rtc/tea"; do
		put rtc/tea +1h
		waiter_start waiter rtc/tea
		$end
		job_finish waiter
		equal "$job_status:$job_output" 3:
	done
	put rtc/stale '@1000000000 stale=1s'
	run -4 ctl wait rtc/stale
	for end in daemon_stop daemon_kill; do
		put rtc/tea +1h
		waiter_start waiter rtc/tea
		$end
		job_finish waiter
		equal "$job_status:$job_output" 1:
		daemon_start
	done
}

@test "wait goes on through a takeover" {
	put rtc/tea +1h
	waiter_start waiter rtc/tea
	kill -KILL "$(status_of server_pid)"
	wait_until status_is restarts 1
	put rtc/tea now
	job_succeeds waiter
	fire_parse "${job_output#rtc/tea }"
}

@test "list is a table in columns, soonest first, with the time left" {
	put rtc/far "@$FAR every 1h label=a	tab"
	put systemtime/thé '+3h30s'
	touch "$MNT/rtc/idle"
	LC_ALL=C.UTF-8 run -0 ctl list
	matches "${lines[0]}" '^ALARM           STATE  NEXT +LEFT +REPEAT  OWNER  LABEL$'
	matches "${lines[1]}" '^systemtime/thé  armed  [^-].* UTC  (3h|2h59min) +- +root$'
	matches "${lines[2]}" '^rtc/far         armed  Wed 2200-01-01 00:00:00 UTC  [0-9]+d.* 1h +root   a tab$'
	matches "${lines[3]}" '^rtc/idle        idle   - +- +- +root$'
	prints 1 eval 'as 1000 ctl list | wc -l'
}

@test "list --json keeps any name and label as text, and has null where there is nothing" {
	prints 0 json length
	put rtc/\"quoted\\ "@$FAR label=\"}, \\n é"
	put rtc/$'caf\xe9' '+1h'
	put rtc/$'caf\xe9' pause
	touch "$MNT/rtc/-"
	prints "\"quoted\\|$FAR|\"}, \\n é|null" json '.[] | select(.label) | "\(.name)|\(.due + 0)|\(.label)|\(.job)"'
	prints 'paused true' json '.[] | select(.name == "café") | "\(.state) \(.left > 3000 and .left <= 3600)"'
	prints '[null,null,null,null,0]' json '.[] | select(.name == "-") | [.due, .next, .left, .repeat, .waiters] | tojson'
	reader_start reader rtc/\"quoted\\
	prints '1 Wed 2200-01-01 00:00:00 UTC' json '.[] | select(.label) | "\(.waiters) \(.next)"'
}

# completed SHELL LINE...: types each line and a tab into that shell, and prints the words it runs.
completed() {
	limited zsh -f "$BATS_TEST_DIRNAME/clients/complete.zsh" \
		"$BATS_TEST_DIRNAME/../../conf/completion" "$@"
}

@test "bash and zsh complete commands, options, types and alarms, whose names stay text" {
	cd "$SCRATCH"
	touch "$MNT/rtc/tea time" "$MNT/systemtime/x\$(touch ran)"
	mkdir directory
	for shell in bash zsh; do
		run -0 completed $shell 'wa' 'list --j' 'wait --t' 'check --h' 'set pow' 'wait rtc/t' \
			'wait --timeout 5 sys' 'set rtc/tea sno' 'set rtc/tea +5 sta' 'jobs dir' "wait $MNT/power_"
		equal "${output//\/>/>}" "$(printf '%s\n' '<wait>' '<list><--json>' '<wait><--timeout>' \
			'<check><--hibernate>' '<set><power_on>' '<wait><rtc/tea time>' \
			'<wait><--timeout><5><systemtime/x$(touch ran)>' '<set><rtc/tea><snooze>' \
			'<set><rtc/tea><+5><stale=>' '<jobs><directory>' "<wait><$MNT/power_on>")"
	done
	[[ ! -e ran ]]
}

@test "bash and zsh complete the names of jobs, which stay text" {
	cd "$SCRATCH"
	install -D /dev/null jobs/backup
	install /dev/null "jobs/x\$(touch ran)"
	touch jobs/background.txt
	for shell in bash zsh; do
		ALARM_JOBS_DIR=$SCRATCH/jobs run -0 completed $shell 'ru' 'run b' 'stop x' 'log --j' 'log --json b'
		equal "$output" "$(printf '%s\n' '<run>' '<run><backup>' '<stop><x$(touch ran)>' '<log><--json>' \
			'<log><--json><backup>')"
	done
	[[ ! -e ran ]]
}

@test "bash and zsh complete the options of at, import and sleep, at's command, and import's files" {
	cd "$SCRATCH"
	touch 'my crontab'
	for shell in bash zsh; do
		run -0 completed $shell a 'at --w' 'at +2h --w' 'at +2h -- alarmct' 'at +2h -- cat my' \
			im 'import --d' 'import --wake --s' 'import --cron b' 'import --cron cronie my' 'sleep --m'
		equal "$output" "$(printf '%s\n' '<at>' '<at><--wake>' '<at><+2h><--wake>' '<at><+2h><--><alarmctl>' \
			'<at><+2h><--><cat><my crontab>' '<import>' '<import><--dry-run>' '<import><--wake><--system>' \
			'<import><--cron><busybox>' '<import><--cron><cronie><my crontab>' '<sleep><--mode>')"
	done
}
