#!/usr/bin/env bats
# The file history, alarmctl status and alarmctl timeline, from stored sleeps. The guest has real ones.
# shellcheck disable=SC2016,SC2034,SC2154 # Commands are for other shells; variables are shared.

load jobs

HEADER=$'start\tend\tkind\tcause\tawake\tkept_awake_by\tbattery_start\tbattery_end'

# stored [BOOT_ID] <LINES: restarts the daemon on these sleeps, the last of which has just ended, by
# default in this boot. Spaces part the fields, and the last two are the owners of the two names.
stored() {
	daemon_stop
	tr ' ' '\t' | sed "\$i #${1:-$(</proc/sys/kernel/random/boot_id)} $(clock_now systemtime)" >"$STATE/history"
	daemon_start
}

# at DATE: in seconds since the epoch.
at() {
	date -d "$1" +%s
}

row() {
	grep "^$1" <<<"$output"
}

timeline_json() {
	ctl timeline --json "${@:2}" | jq -r "$1"
}

@test "history has only its header until the machine has slept, whatever notices, restarts and takeovers" {
	prints "$HEADER" get history
	put power suspend
	put power resume
	server_replace KILL
	daemon_restart
	prints "$HEADER" get history
	fails_with EACCES as 1000 put history 'anything'
}

@test "notices flush the history once after a takeover, and else never" {
	# flushes_are COUNT: for three notices.
	flushes_are() {
		: >"$SCRATCH/tracer"
		strace -f -y -o "$SCRATCH/trace" -e trace=fsync,fdatasync,pwrite64 \
			-p "$(get status | sed -n 's/^server_pid=//p')" 2>"$SCRATCH/tracer" 3>&- &
		local tracer=$! count
		wait_until grep -q attached "$SCRATCH/tracer"
		writes_are() { (($(grep -c 'pwrite64(.*/history' "$SCRATCH/trace") >= $1)); }
		for count in 2 4 6; do
			put power suspend
			wait_until writes_are $((count - 1))
			put power resume
			wait_until writes_are "$count"
		done
		kill "$tracer"
		wait "$tracer" || true
		equal "$(grep -c 'sync(.*/history' "$SCRATCH/trace")" "$1"
	}
	flushes_are 0
	stored <<<$'1000 2000 suspend other 5 - - - - -\n2005 3000 suspend other - - - - - -'
	flushes_are 0
	server_replace KILL
	flushes_are 1
}

@test "a stop and a start in another boot are a power-off, and with no stop its start is not known" {
	reboot() {
		sed -i 's/^#[^ ]*/#another-boot/' "$STATE/history"
		daemon_start
	}
	daemon_stop
	stopped=$EPOCHSECONDS
	reboot
	booted=$((EPOCHSECONDS - $(clock_now elapsed_realtime) / 10 ** 9))
	IFS=$'\t' read -r start end kind cause awake _ < <(get history | tail -n 1)
	equal "$kind $cause $awake" 'off other -'
	ordered $((stopped - 20)) "$start" $((stopped + 1))
	ordered $((booted - 2)) "$end" $((booted + 2))

	wait_until grep -q "^#$(</proc/sys/kernel/random/boot_id)" "$STATE/history"
	daemon_kill
	umount --lazy "$MNT"
	reboot
	matches "$(get history | cut -f 1,3,5 | xargs)" "^start kind awake $start off - - off -\$"
}

@test "the alarm that was held for longest is named, across a takeover too" {
	stored <<<'1000 2000 suspend other - - - - - -'
	put rtc_wakeup/short 'now hold=200ms'
	put rtc_wakeup/long 'now hold=2s'
	sleep 1.5
	server_replace KILL
	put rtc_wakeup/later 'now hold=1s'
	wait_until status_is holds 0
	daemon_stop
	sed -i 's/^#[^ ]*/#another-boot/' "$STATE/history"
	daemon_start
	IFS=$'\t' read -r _ _ _ _ awake keeper _ < <(get history | sed -n 2p)
	equal "$keeper" rtc_wakeup/long
	ordered 2 "$awake" "$PATIENCE"
}

@test "history keeps 10,000 lines and 30 days, and a reader gets each line once, across a takeover" {
	now=$EPOCHSECONDS
	stored another-boot < <(seq $((now - 12000)) $now | awk '{ print $1, $1, "suspend other 1 - - - - -" }')
	prints 10002 eval 'get history | wc -l'
	exec 5<"$MNT/history"
	first=$(dd bs=1000 count=1 status=none <&5 && echo .)
	server_replace KILL
	equal "${first%.}$(cat <&5)" "$(get history)"
	exec 5<&-
	stored another-boot < <(seq $((now - 40 * 86400)) 3600 $now | awk '{ print $1, $1, "suspend other 1 - - - - -" }')
	ordered $((now - 30 * 86400 - 60)) "$(get history | sed -n 2p | cut -f 1)" $((now - 30 * 86400 + 3600))
}

@test "a history that is damaged or cut short gives its whole lines, and the daemon starts" {
	daemon_stop
	printf '1\t2\tsuspend\tother\t3\t-\t-\t-\t-\t-\nrubbish\n5\t6\tsuspend\t\033[2J\t3\t-\t-\t-\t-\t-\n#bo' >"$STATE/history"
	daemon_start
	matches "$(get history | cut -f 1,3,4 | xargs)" '^start kind cause 1 suspend other 5 suspend \?\[2J - off other$'
	daemon_stop
	head -c 5000 /dev/urandom >"$STATE/history"
	daemon_start
	ctl timeline
}

@test "a user sees no name or job of another's in history, status or timeline" {
	now=$EPOCHSECONDS
	stored <<-EOF
		$((now - 900)) $((now - 800)) suspend rtc_wakeup/secret 100 rtc/mine - - 0 1000
		$((now - 700)) $((now - 600)) suspend rtc_wakeup/mine 100 rtc/secret - - 1000 1001
		$((now - 500)) $((now - 400)) suspend rtc_wakeup/secret - - - - 0 -
	EOF
	runner_start
	job_write secret 'rtc_wakeup now every 1h' "$GATE"
	counts_become secret 1
	prints 'cause kept_awake_by alarm rtc/mine rtc_wakeup/mine alarm alarm -' eval 'as 1000 get history | cut -f 4,6 | xargs'
	for command in status 'status --json' timeline 'timeline --json'; do
		# shellcheck disable=SC2086
		run as 1000 ctl $command
		contains "$output" alarm
		lacks "$output" secret
		# shellcheck disable=SC2086
		run ctl $command
		contains "$output" secret
	done
	gate_open
}

@test "timeline draws sleep, waking time, short wakes and power-off, and sums up causes and the battery" {
	stored <<-EOF
		$(at '2020-12-20 23:00') $(at '2020-12-21 03:00') suspend rtc_wakeup/backup 120 rtc_wakeup/backup 80 78 0 0
		$(at '2020-12-21 03:02') $(at '2020-12-21 08:00') suspend PNP0C0D:00 36000 person 78 76 - -
		$(at '2020-12-21 18:00') $(at '2020-12-21 21:00') off other 3600 - 50 100 - -
		$(at '2020-12-21 22:00') $(at '2020-12-23 22:00') suspend other - - 100 100 - -
	EOF
	prints "$(
		cat <<-'EOF'
			            00    03    06    09    12    15    18    21
			Mon 21 Dec  ......+.........####################______##....  awake 11h 02m

			# awake  + woke  . asleep  _ off  j job  ! failed  | now  ^ will wake

			Awake longest after
			       10h in   1 wake   the lid, kept up by person
			        1h in   1 wake   something else
			      2min in   1 wake   rtc_wakeup/backup

			Battery
			  0.4% an hour suspended
		EOF
	)" ctl timeline --from 2020-12-21 --until 2020-12-22
	prints '39720 PNP0C0D:00 4 0.446' timeline_json '"\(.days[0].awake + 0) \(.causes[0].cause) \(.sleeps | length) \(.drain.suspend)"' \
		--from=2020-12-21 --until=2020-12-22
}

@test "timeline is right on days of 23 and 25 hours" {
	export TZ=Europe/Berlin
	stored <<-EOF
		1000 $(at '2020-03-28 12:00') suspend other $((2 * 86400)) - - - - -
		$(at '2020-03-30 13:00') $(at '2020-10-25 01:00') suspend other $((5 * 3600)) - - - - -
		$(at '2020-10-25 05:00') $(at '2020-10-27 01:00') suspend other - - - - - -
	EOF
	run -0 ctl timeline --from 2020-03-29 --until 2020-10-26
	prints 'Sun 29 Mar  ####  ##########################################  awake 23h 00m' row 'Sun 29 Mar'
	prints 'Sun 25 Oct  ..########......................................  awake  5h 00m' row 'Sun 25 Oct'
	prints '82800 90000' timeline_json '"\(.days[0].length + 0) \(.days[-1].length + 0)"' --from 2020-03-29 --until 2020-10-26
}

@test "timeline fits the terminal, and has colour and blocks only where that and NO_COLOR allow" {
	put "rtc_wakeup/$(printf 'long%.0s' {1..60})" +1h
	for width in 30 40 60 80 100 130 200; do
		widest=$(COLUMNS=$width ctl timeline | wc -L)
		ordered $((width / 2)) "$widest" "$width"
	done
	on_terminal() {
		limited script -qec "stty cols 130; env $* alarmctl timeline" /dev/null
	}
	run -0 on_terminal TERM=xterm LC_ALL=C.UTF-8
	contains "$output" $'\e[33m█'
	contains "$output" '00      02      04'
	run -0 on_terminal TERM=xterm LC_ALL=C
	contains "$output" $'\e[33m#'
	for setting in NO_COLOR=1 TERM=dumb; do
		run -0 on_terminal TERM=xterm LC_ALL=C.UTF-8 $setting
		lacks "$output" $'\e'
		lacks "$output" █
	done
	lacks "$(TERM=xterm LC_ALL=C.UTF-8 ctl timeline)" $'\e'
}

@test "timeline marks runs and failures, and takes times as people say them" {
	runner_start
	job_write good 'rtc now'
	result_becomes good ok
	matches "$(ctl timeline | grep ' awake .*m$')" '^[^!]*j[^!]*$'
	job_write bad 'rtc now' false
	result_becomes bad failed
	contains "$(ctl timeline | grep ' awake .*m$')" '!'
	prints 'good ok,bad failed' timeline_json '.runs | map("\(.job) \(.result)") | join(",")'
	for from in '2 days ago' -2d 48h; do
		prints 172800 timeline_json '.now - .from | round' --from "$from"
	done
	prints 1 timeline_json '.days | length' --from yesterday --until today
	prints 0 timeline_json '.runs | length' --until '1 hour ago'
	for arguments in '--from soonish' '--from +2d --until +1d' '--from 1990-01-01' --from --all; do
		# shellcheck disable=SC2086
		run -2 ctl timeline $arguments
	done
}

@test "the plan unrolls series and calendars, ends them where they end, and batches them" {
	t=$((EPOCHSECONDS / 86400 * 86400 + 2 * 86400))
	put rtc_wakeup/exact "@$((t + 600)) every 1h count=2"
	put rtc_wakeup/lax "@$t every 1h until @$((t + 7200)) window=20min"
	put rtc_wakeup/daily "$(date -d @$t +%F) every day 05:00 UTC"
	put power_on/shop "@$((t + 9 * 3600)) lead=5min"
	put rtc/quiet "@$t every 1min"
	put rtc_wakeup/paused "@$t every 1min"
	put rtc_wakeup/paused pause
	put rtc_wakeup/daily "snooze $((t + 6 * 3600 - EPOCHSECONDS))s"
	prints "$(
		cat <<-'EOF'
			10 rtc_wakeup/lax rtc_wakeup/exact
			70 rtc_wakeup/lax rtc_wakeup/exact
			120 rtc_wakeup/lax
			300 rtc_wakeup/daily
			360 rtc_wakeup/daily
			535 power_on/shop
			1740 rtc_wakeup/daily
		EOF
	)" timeline_json ".wakes[] | \"\((.time - $t) / 60 | round) \(.alarms | join(\" \"))\"" --from "@$t" --until "@$((t + 2 * 86400))"
	contains "$(ctl timeline --from "@$t")" '^ ^ ^     ^ ^    ^'
}

@test "the plan agrees with the fires that then come, random delays and windows included" {
	reader_start events events
	put rtc_wakeup/jitter '+3s every 1s count=4 random=900ms'
	put elapsed_realtime_wakeup/lax '+3s every 2s count=2 window=1.5s'
	timeline_json '.wakes[] | .time as $time | .alarms[] | "\($time) \(.)"' | sort -k 2,2 -k 1,1n >"$SCRATCH/planned"
	prints 6 wc -l <"$SCRATCH/planned"
	wait_until prints 6 grep -c ' fired ' "$SCRATCH/events.out"
	grep ' fired ' "$SCRATCH/events.out" | sort -k 3,3 -k 1,1n | paste -d ' ' "$SCRATCH/planned" - |
		awk '{ sub(/due=/, "", $6) } $2 != $5 || $3 < $1 - 0.01 || ($2 ~ /jitter/ && ($6 - $1) ^ 2 > 1e-8) { print; exit 1 }'
}

@test "a plan of too many wakes says where it ends" {
	put rtc_wakeup/often 'every 100ms'
	run -0 ctl timeline
	contains "$output" 'and 99980 more'
	contains "$output" 'too many to plan after'
}

@test "status names the next wake and the jobs that run or wait, and exits with 0 for those" {
	run -0 ctl status
	equal "$output" $'next wake  none\nkept up by nothing\njobs       0, of which 0 at rest'
	check_write
	runner_start
	job_write slow 'rtc now' "$GATE"
	job_write needy 'rtc now' '' "needs: $CHECK"
	job_write later 'rtc +1h'
	waits_for needy "$CHECK: not yet"
	result_becomes slow running
	wait_until is_waiting rtc/later
	run -0 ctl status
	matches "$output" "kept up by [a-z/, ]*rtc/slow[a-z/, ]*.running    slow: for [0-9]+m?s.waiting    needy: for $CHECK: not yet.jobs       3, of which 1 at rest"
	prints 'true slow running,needy waiting' eval 'ctl status --json | jq -r "\"\(.ok) \(.jobs | sort_by(.state) | map(\"\(.name) \(.state)\") | join(\",\"))\""'
	gate_open
}

@test "status exits with 1 for a failed run, a fault, a missing runner, a failing store and an alarm that cannot wake" {
	has_problem() {
		run -1 ctl status
		contains "$(row problem)" "$1"
		run -1 ctl status --json
		prints false jq .ok <<<"$output"
	}
	put rtc_wakeup/morning "@$FAR"
	has_problem 'a wakeup alarm cannot wake: the config says rtc = none'
	prints "$FAR rtc_wakeup/morning" jq -r '"\(.next_wake + 0) \(.next_wake_alarms[])"' <<<"$output"
	rm "$MNT/rtc_wakeup/morning"
	runner_start
	job_write backup 'rtc now' "test -e '$OUT/disk'"
	result_becomes backup failed
	has_problem 'backup: failed (exit 1)'
	touch "$OUT/disk"
	at_rest rtc/backup
	ctl run backup
	ctl status
	job_write typo 'rtc teatime-ish'
	wait_until not ctl status
	has_problem 'typo: '
	rm "$DIR/typo"
	wait_until ctl status
	runner_stop
	has_problem 'backup: no runner'
	runner_start
	mv "$STATE/alarms.db" "$STATE/moved"
	not put rtc/tea +1h
	has_problem 'the store is failing: '
	mv "$STATE/moved" "$STATE/alarms.db"
}
