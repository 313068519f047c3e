#!/usr/bin/env bats
# One user's text reaches no other's terminal or log as a control character.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load alarmctl

# The byte 0x9B, which is CSI: alone, overlong, in a surrogate, and in a character that is cut short.
CODES=$'\x9b2J\xe0\x82\x9b\xed\xa0\x9b\xe2\x9b'
SHOWN=$'?2J\xe0??\xed\xa0?\xe2?'

setup() {
	scratch_create
	alarmctl_prepare
	daemon_start
}

# is_harmless TEXT: it has no control character but tab and newline. It must hold no valid UTF-8.
is_harmless() {
	[[ $1 != *[$'\x01'-$'\x08\x0b'-$'\x1f\x7f'-$'\x9f']* ]] || fail "has a control: $(cat -v <<<"$1")"
}

# shows PART COMMAND...
shows() {
	local text
	text=$("${@:2}" 2>&1) || true
	is_harmless "$text" && { [[ $text == *"$1"* ]] || fail "lacks $1: $(cat -v <<<"$text")"; }
}

@test "list, stats, next and error show a stray C1 byte in a name or label as a question mark" {
	as 61001 put "rtc/a$CODES" "+1h label=b$CODES"
	put "rtc_wakeup/c$CODES" +1min
	shows "a$SHOWN" get list
	shows "b$SHOWN" get list
	shows "rtc/a$SHOWN" get stats
	shows "rtc_wakeup/c$SHOWN" get next
	not put "rtc/a$CODES" "d$CODES"
	shows "rtc/a$SHOWN: " get error
}

@test "events escapes a stray C1 byte in a name" {
	reader_start events events
	as 61001 put rtc/$'a\x9b\xc4\x9b\xe9' +1h
	wait_until job_printed events $'set rtc/a\\\\x9b\xc4\x9b\xe9 due='
}

@test "status and the daemon's log show no control in the name of the alarm that is to end a sleep" {
	put "rtc_wakeup/a$CODES" +1h
	put power suspend
	put power resume
	shows "slept_for=rtc_wakeup/a$SHOWN" get status
	shows "sleeping for rtc_wakeup/a$SHOWN" cat "$LOG"
}

@test "a user's name shows no control in list or stats" {
	daemon_stop
	printf 'root:x:0:0::/:/bin/sh\ne\033v\x9be:x:61001:61001::/:/bin/sh\n' >"$SCRATCH/passwd"
	job_start own unshare --mount sh -ec 'mount --bind "$0" /etc/passwd; exec "$@"' "$SCRATCH/passwd" \
		"$ALARMFS" -f -c "$CONF" --state-dir "$STATE" "$MNT"
	wait_until grep -q 'ready on' "$SCRATCH/own.err"
	local pid
	pid=$(pgrep -P "${JOBS[own]}")
	inside() { limited nsenter --mount --root --wd --target "$pid" "$@"; }
	inside setpriv --reuid=61001 touch "$MNT/rtc/tea"
	wait_until shows 'e?v?e' inside cat "$MNT/list"
	shows 'e?v?e' inside cat "$MNT/stats"
	kill -TERM "$pid"
	job_succeeds own
}

@test "alarmctl list, wait and set show no control in a name or label" {
	as 61001 put "rtc/a$CODES" $'now label=tab\tb'"$CODES"
	shows "rtc/a$SHOWN" ctl list
	shows $'tab\tb'"$SHOWN" ctl wait "rtc/a$CODES"
	shows "rtc/a$SHOWN fires" ctl set "rtc/a$CODES" +1h
	shows "rtc/a$SHOWN is idle" ctl set "rtc/a$CODES" cancel
	shows "rtc/a$SHOWN: " ctl set "rtc/a$CODES" "b$CODES"
	shows "no alarm rtc/b$SHOWN" ctl wait "rtc/b$CODES"
}

@test "list --json is valid UTF-8 whatever bytes a label has" {
	local number=0
	for label in "$CODES" $'\xed\xa0\xa1' $'\xf4\xa1\xa1\xa1' $'\xe0\x82\xa1' $'\xc0\xaf' $'\xf0\x9f\x98'; do
		put "rtc/$((number++))" "+1h label=$label"
	done
	ctl list --json >"$SCRATCH/json"
	prints "$number" python3 -c 'import json, sys; print(len(json.load(open(sys.argv[1], encoding="utf-8"))))' \
		"$SCRATCH/json"
	is_harmless "$(<"$SCRATCH/json")"
}

@test "Latin-1, and UTF-8 with bytes from 0x80 to 0x9F, are shown as they are" {
	for text in $'caf\xe9' 'ě€‛😛'; do
		put "rtc/$text" "now label=$text"
		for command in 'get list' 'ctl list'; do
			matches "$($command)" "$text.*$text"
		done
		matches "$(get stats)" "rtc/$text"
		matches "$(ctl wait "rtc/$text")" "^rtc/$text .* $text\$"
	done
	prints $'café\ně€‛😛' json 'map(.name) | sort[]'
}

@test "an alarm with stray C1 bytes keeps its name and label through a restart, and can be removed" {
	as 61001 put "rtc/a$CODES" "@1000 label=b$CODES"
	daemon_restart
	status_is store_lost ''
	field_is "rtc/a$CODES" label "b$CODES"
	collect "rtc/a$CODES"
	equal "$label" "b$CODES"
	rm "$MNT/rtc/a$CODES"
	prints 0 json length
}

@test "completion puts no control of a name on the command line" {
	as 61001 put "rtc/a"$'\x9b'2J +1h
	for shell in bash zsh; do
		shows '<wait><rtc/a' limited zsh -f "$BATS_TEST_DIRNAME/clients/complete.zsh" \
			"$BATS_TEST_DIRNAME/../../conf/completion" $shell 'wait rtc/a'
	done
}

# runner_start: for the jobs in $SCRATCH/jobs. Its log is $SCRATCH/runner.err.
runner_start() {
	job_start runner alarmctl jobs "$SCRATCH/jobs"
}

runner_stop() {
	kill -USR1 "$(pgrep -P "${JOBS[runner]}")"
	job_succeeds runner
}

@test "a job's name, output and fault show no control in the runner's log or in list" {
	printf '%s\n' '#!/bin/sh' "# alarm: rtc now label=b$CODES" 'printf "%s\033\177\302\233\n" "$ALARM_LABEL"' |
		install -D /dev/stdin "$SCRATCH/jobs/a$CODES"
	printf '%s\n' '#!/bin/sh' "# alarm: c$CODES" | install /dev/stdin "$SCRATCH/jobs/d$CODES"
	runner_start
	wait_until grep -aq 'exited with status 0' "$SCRATCH/runner.err"
	wait_until grep -aq 'running the jobs' "$SCRATCH/runner.err"
	runner_stop
	shows "a$SHOWN: b$SHOWN????" cat "$SCRATCH/runner.err"
	shows "jobs/d$SHOWN: " ctl list
	prints ok json '.[] | select(.type) | .job.last_run.result'

	# An earlier release left such bytes in its records.
	sed -i "s/^fault=.*/fault=e"$'\x9b/' "$ALARM_JOBS_STATE"/*/d*/job
	sed -i "s/^fault=.*/fault=f"$'\x7f\xc2\x9b/' "$ALARM_JOBS_STATE"/*/a*/job
	shows ': e?' ctl list
	shows 'f\u007f\u009b' ctl list --json
}

@test "a long line of a job's output is split between characters" {
	local line
	line=x$(printf '😛%.0s' {1..1000})
	printf '%s\n' '#!/bin/sh' '# alarm: rtc now' "echo $line" | install -D /dev/stdin "$SCRATCH/jobs/long"
	runner_start
	wait_until grep -aq 'exited with status 0' "$SCRATCH/runner.err"
	runner_stop
	equal "$(sed -n 's/^alarmctl: long: \(x\|\xf0\|?\)/\1/p' <<<"$job_errors" | tr -d '\n')" "$line"
}
