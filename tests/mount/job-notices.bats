#!/usr/bin/env bats
# When a job's notices go out, and what the shipped notifier makes of them.
# shellcheck disable=SC2016,SC2154,SC2034 # Commands are for other shells; variables are shared.

load jobs

# fire NAME DUE: returns once that run, and its notice, are over.
fire() {
	put "rtc/$1" "@$2"
	wait_until prints "$2" job_field "$1" '.last_run | select(.result != "running") | .due + 0'
	at_rest "rtc/$1"
}

@test "a job that goes on failing sends one notice a day, also across a restart, and one when it works again" {
	job_write backup rtc 'echo "at $ALARM_DUE"; test -e "$OUT/works" || exit 7'
	runner_start
	fire backup 1000
	notices_become 'backup failed 7 root'
	prints 'at 1000.000000000' cat "$SENT/notice.backup"
	runner_stop
	runner_start
	fire backup $((1000 + 23 * 3600))
	notices_become 'backup failed 7 root'
	fire backup $((1000 + 24 * 3600))
	touch "$OUT/works"
	fire backup 100000
	fire backup 100001
	notices_become 'backup failed 7 root' 'backup failed 7 root' 'backup recovered 0 root'
}

@test "with output each run that prints sends a notice, to the addresses or the job's user; with never none does" {
	job_write chatty rtc '[ $ALARM_DUE = 2.000000000 ] || seq 30000' 'notify: output me@example.org, you'
	job_write theirs rtc 'echo hello' 'notify: output' 'user: daemon'
	job_write silent rtc 'echo oops; false' 'notify: never'
	runner_start
	fire chatty 1
	prints "$(seq 30000 | tail -c 65536 | cksum)" eval 'cksum <"$SENT/notice.chatty"'
	fire chatty 2
	fire theirs 1
	fire silent 1
	notices_become 'chatty output 0 me@example.org you' 'theirs output 0 daemon'
}

@test "a fault that keeps a job from running sends a notice, unless it is soon mended or is no job's" {
	job_write broken 'rtc every blue moon'
	job_write mended 'rtc every blue moon'
	echo 'These are my jobs.' >"$DIR/README"
	runner_start
	job_write mended 'rtc every 1d'
	notices_become 'broken failed 126 root'
	contains "$(<"$SENT/notice.broken")" "$DIR/broken: "
	job_write broken 'rtc @1000'
	notices_become 'broken failed 126 root' 'broken recovered 0 root'
}

@test "the machine stays up for the notifier, and a notice that it fails to send is sent at the next failure" {
	script_write "$ALARM_NOTIFY" 'echo >>"$OUT/calls"' "$GATE" 'echo no way out; exit 1'
	job_write backup 'rtc_wakeup @1000 hold=0' false
	runner_start
	wait_until test -e "$OUT/calls"
	status_is holds 1
	gate_open
	runner_said 'cannot send its notice: no way out'
	wait_until status_is holds 0
	put rtc_wakeup/backup @1001
	wait_until prints 2 grep -c '' "$OUT/calls"
}

@test "without ALARM_NOTIFY the user's own notifier is used, if nobody else can write it" {
	unset ALARM_NOTIFY
	export XDG_CONFIG_HOME=$SCRATCH/config
	install -D "$SCRATCH/notify" "$XDG_CONFIG_HOME/alarmfs/notify"
	job_write backup rtc 'echo hello' 'notify: output'
	runner_start
	fire backup 1
	chmod o+w "$XDG_CONFIG_HOME/alarmfs/notify"
	fire backup 2
	runner_said 'cannot send its notice: cannot use'
	notices_become 'backup output 0 root'
}

# The shipped notifier. The guest's tests have a real sendmail.

NASTY='<b>&amp; \\n $(touch ran) =?x?q?y?= é'

# Has a job fail with awkward output and an awkward label, under the shipped notifier.
awkward_failure() {
	install -m 755 "$BATS_TEST_DIRNAME/../../conf/notify" "$ALARM_NOTIFY"
	printf '%s\n' "$(printf '%03000d' 0)" 'Bcc: x@example.org' . $'bad \377 byte' "$NASTY" >"$OUT/output"
	job_write -backup "rtc @1000 label=$NASTY" 'cat "$OUT/output"; exit 3' 'notify: failure me@example.org you'
	runner_start
}

@test "in a mail, a job's output and label stay text, under BusyBox too" {
	script_write "$SCRATCH/bin/sendmail" 'echo "$*" >"$OUT/arguments"' 'cat >"$OUT/draft"' 'mv "$OUT/draft" "$OUT/mail"'
	awkward_failure
	wait_until test -e "$OUT/mail"
	prints '-i -odi -- me@example.org you' cat "$OUT/arguments"
	run -0 python3 -c 'import email.policy, sys
mail = email.message_from_binary_file(open(sys.argv[1], "rb"), policy=email.policy.default)
print(mail["Subject"], mail["Bcc"], mail.get_content(), sep="\n")' "$OUT/mail"
	equal "${lines[0]}" "alarmfs on $(uname -n): -backup ($NASTY): failed (exit 3)"
	equal "${lines[1]}" None
	equal "${lines[-1]}" "$NASTY"
	not grep -q '.\{999\}' "$OUT/mail"
	mv "$OUT/mail" "$OUT/first"
	busybox --install -s "$SCRATCH/bin"
	ALARM_JOB=-backup ALARM_RESULT=failed ALARM_STATUS=3 ALARM_TO='me@example.org you' ALARM_LABEL=$NASTY \
		PATH=$SCRATCH/bin busybox sh "$ALARM_NOTIFY" <"$OUT/output"
	cmp "$OUT/first" "$OUT/mail"
}

@test "on a real notification bus, a job's output and label stay text" {
	export DBUS_SESSION_BUS_ADDRESS=unix:path=$SCRATCH/bus
	script_write "$SCRATCH/bin/sendmail" false
	job_start bus dbus-daemon --session --nofork --address "$DBUS_SESSION_BUS_ADDRESS"
	wait_until test -S "$SCRATCH/bus"
	job_start desktop /usr/bin/python3 -m dbusmock --session --template notification_daemon
	wait_until dbus-send --print-reply --dest=org.freedesktop.Notifications / org.freedesktop.DBus.Peer.Ping
	awkward_failure
	wait_until job_printed desktop ' Notify '
	contains "$(<"$SCRATCH/desktop.out")" "\"-backup ($NASTY): failed (exit 3)\""
	contains "$(<"$SCRATCH/desktop.out")" '&lt;b&gt;&amp;amp; \\n $(touch ran) =?x?q?y?= é"'
	at_rest rtc/-backup
	not grep 'cannot send' "$RUNNER_LOG"
}
