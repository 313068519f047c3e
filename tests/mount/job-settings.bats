#!/usr/bin/env bats
# A job's settings: needs, time limits, retries, queues, users and events, and how they meet.
# shellcheck disable=SC2016,SC2154,SC2034 # Commands are for other shells; variables are shared.

load jobs

# A job's command that notes its try and due time, and fails until $OUT/works exists.
TRIES='echo $ALARM_TRY >>"$OUT/tries"; echo $ALARM_DUE >>"$OUT/dues"; test -e "$OUT/works"'

tries_become() {
	wait_until prints "$*" xargs -a "$OUT/tries"
}

# The header

@test "settings may follow any kind of comment, in any letter case, with commas, quotes and comments" {
	check_write
	printf '%s\n' '#!/bin/sh' ': <<END' '// Alarm: rtc now' "-- ALARM-Needs : '$CHECK', load=0  # why" \
		';alarm_timeout:2 hours' '# alarm-retry: 5 min, 1h30min' '# needs: curl' END >"$DIR/job"
	chmod +x "$DIR/job"
	run -0 ctl jobs --check "$DIR"
	lacks "$output" warning
	runner_start
	waits_for job "$CHECK: not yet"
}

@test "an unknown key is a warning that names the nearest, and the job runs" {
	job_write typo 'rtc @1000' '' 'timeuot: 1h'
	runner_start
	warning_becomes typo "no setting 'alarm-timeuot'; the nearest is 'alarm-timeout'"
	result_becomes typo ok
}

@test "a bad value is a fault that names its cause, and the job does not run without its setting" {
	local setting cause number=0
	runner_start
	while IFS='|' read -r setting cause; do
		job_write "job$((++number))" 'rtc @1000' '' "$setting"
		run -1 ctl jobs --check "$DIR/job$number"
		contains "$output" "$cause"
		fault_becomes "job$number" "alarm-${setting%%:*}: "
		runs_are "job$number"
	done <<-'EOF'
		needs: onlin|no check 'onlin'; the nearest of those shipped is 'online'
		needs: battery=lots|write it as in 'battery=30'
		needs: mounted|write it as in 'mounted=/mnt/backup'
		needs: ../ac|write a name, or a path from /
		needs: /no/such/check|cannot use /no/such/check
		timeout: soon|'soon'
		timeout: 0|a span of 0
		retry: 5min often|'often'
		queue: a b|write one word
		queue:|it has no value
		user: nosuchuser|there is no user 'nosuchuser'
		on: login|write boot, resume or sleep
		notify: always|is not failure, output or never
		notify: failure -C/tmp/x|is no address
	EOF
}

@test "@reboot is answered with the two lines to write, and those work" {
	job_write early '@reboot'
	job_write typed 'rtc @reboot'
	job_write advised 'systemtime now' '' 'on: boot'
	runner_start
	fault_becomes early "'# alarm: systemtime now' and '# alarm-on: boot'"
	fault_becomes typed "'# alarm: systemtime now' and '# alarm-on: boot'"
	counts_become advised 1
}

# alarm-needs

@test "a run waits for its needs, which is no failure, and runs once for all the fires meanwhile" {
	check_write
	job_write backup 'rtc @1000' 'echo $ALARM_DUE $ALARM_TRY >"$OUT/got"' "needs: $CHECK"
	runner_start
	waits_for backup "$CHECK: not yet"
	contains "$(ctl list)" "$DIR/backup: waits for $CHECK: not yet"
	prints null job_field backup .last_run
	put rtc/backup @2000
	wait_until field_is rtc/backup state idle
	touch "$OUT/ready"
	result_becomes backup ok
	runs_are backup 2
	prints '2000.000000000 1' cat "$OUT/got"
	prints null job_field backup .waiting_for
	notices_become
}

@test "a check gets its argument as text, and every check must be true" {
	check_write
	script_write "$SCRATCH/echo" "printf '%s|' \"\$#\" \"\$@\" >'$OUT/argument'"
	job_write backup 'rtc @1000' '' "needs: '$SCRATCH/echo=\$(touch $OUT/ran) *'" "needs: $CHECK"
	runner_start
	waits_for backup "$CHECK: not yet"
	prints "1|\$(touch $OUT/ran) *|" cat "$OUT/argument"
	[[ ! -e $OUT/ran ]]
}

@test "a user's check comes before the system's, and that before the one shipped" {
	local place
	mkdir -p "$SCRATCH"/{etc,work,home}
	chown -R 61001 "$DIR" "$SCRATCH/home"
	export XDG_CONFIG_HOME=$SCRATCH/home ALARM_JOBS_STATE=$SCRATCH/home/runs
	RUN_AS=(unshare --mount sh -c 'mount -t overlay -o "lowerdir=/etc,upperdir=$0/etc,workdir=$0/work" etc /etc &&
		exec setpriv --reuid 61001 --regid 61001 --clear-groups "$@"' "$SCRATCH")
	for place in home etc; do script_write "$SCRATCH/$place/alarmfs/checks/load" "echo $place" false; done
	job_write backup 'rtc @1000' '' 'needs: load=9999'
	for place in home etc 'the load is'; do
		rm -rf "$ALARM_JOBS_STATE" "$MNT/rtc/61001.backup"
		runner_start
		runner_said "waits for load=9999: $place"
		runner_stop
		wait_until not runner_processes
		rm -rf "${SCRATCH:?}/$place/alarmfs"
	done
}

@test "a check that others can write is a fault, and is never run" {
	check_write
	chmod o+w "$CHECK"
	job_write backup 'rtc @1000' '' "needs: $CHECK"
	runner_start
	fault_becomes backup "cannot use $CHECK"
	result_becomes backup failed
	[[ ! -e $OUT/asked && ! -e $OUT/backup ]]
}

@test "a check that hangs is ended after 10 s, with all that it started, and counts as false" {
	script_write "$SCRATCH/hang" "[ -e '$OUT/pid' ] && exit 1" "sleep 600 & echo \$! >'$OUT/pid'" wait
	job_write backup 'rtc @1000' '' "needs: $SCRATCH/hang"
	runner_start
	sleep 9
	runner_said "waits for $SCRATCH/hang: it gave no answer in 10s"
	wait_until process_gone "$(<"$OUT/pid")"
}

# Waits until the pauses between two askings of CHECK have grown to 8 s.
pauses_grow() {
	wait_until grep -q 'waits for /' "$RUNNER_LOG"
	runner_stop
	wait_until not runner_processes
	: >"$OUT/asked"
	runner_start
	wait_until prints 4 grep -c '' "$OUT/asked"
	wait_until prints "$RUNNER" runner_processes
}

# asked_after COMMAND...: CHECK is asked again, long before its next pause is over.
asked_after() {
	pauses_grow
	"$@"
	PATIENCE=4 wait_until prints 5 grep -c '' "$OUT/asked"
}

@test "checks are asked at growing intervals, which write nothing, and at SIGHUP, a resume, a route or a mount" {
	check_write
	job_write backup 'rtc @1000' '' "needs: $CHECK"
	RUN_AS=(unshare --net --mount)
	runner_start
	waits_for backup "$CHECK: not yet"
	local written
	written=$(stat -c %y "$ALARM_JOBS_STATE"/*/backup/run)
	asked_after eval 'kill -HUP "$RUNNER"'
	asked_after eval 'put power suspend; put power resume'
	asked_after eval 'nsenter -t "$RUNNER" --net ip link set lo up'
	asked_after eval 'nsenter -t "$RUNNER" --mount --root --wd mount -t tmpfs disk /mnt'
	prints "$written" stat -c %y "$ALARM_JOBS_STATE"/*/backup/run
}

@test "after a fire the machine is held for the needs, and then only the spans of alarm-retry wake it" {
	check_write
	job_write backup 'rtc_wakeup @1000 hold=0' "$TRIES" "needs: $CHECK" 'retry: 1h 2h'
	job_write quiet 'rtc_wakeup @1000 hold=0' '' "needs: $CHECK"
	runner_start
	wait_until field_is rtc_wakeup/backup state snoozed
	matches "$(field rtc_wakeup/backup left)" '^3(5..|600)\.'
	waits_for quiet "$CHECK: not yet"
	field_is rtc_wakeup/quiet state idle
	status_is holds 2
	put rtc_wakeup/backup 'snooze 500ms'
	wait_until eval 'matches "$(field rtc_wakeup/backup left)" "^7(1..|200)\."'
	touch "$OUT/works" "$OUT/ready"
	result_becomes backup ok
	result_becomes quiet ok
	runs_are backup 1
	tries_become 1
	prints 1000.000000000 cat "$OUT/dues"
	wait_until status_is holds 0
	prints '' get next
	at_rest rtc_wakeup/backup
	wait_until stays_asleep "$RUNNER"
}

@test "a wait outlives the runner and the daemon, and obeys pause, dismiss and cancel" {
	local name
	check_write
	for name in kept paused dismissed cancelled; do
		job_write $name 'rtc @1000 every 36500d' '' "needs: $CHECK"
	done
	runner_start
	for name in kept paused dismissed cancelled; do waits_for $name "$CHECK: not yet"; done
	runner_stop KILL
	wait_until not runner_processes
	daemon_restart
	runner_start
	put rtc/paused pause
	put rtc/dismissed dismiss
	put rtc/cancelled cancel
	waits_for dismissed null
	waits_for cancelled null
	touch "$OUT/ready"
	counts_become kept 1
	runs_are paused
	put rtc/paused resume
	counts_become paused 1
	runs_are dismissed
	runs_are cancelled
}

@test "past stale= a run that waits has lapsed, which is a failure with a notice" {
	check_write
	job_write backup 'rtc +100ms stale=2s' '' "needs: $CHECK" 'retry: 1s'
	runner_start
	result_becomes backup failed
	prints 'lapsed null null' job_field backup '"\(.last_run.reason) \(.last_run.exit_status) \(.waiting_for)"'
	notices_become 'backup failed 125 root'
	prints "it was waiting for $CHECK: not yet" cat "$SENT/notice.backup"
	touch "$OUT/ready"
	kill -HUP "$RUNNER"
	runs_are backup
}

# alarm-timeout

@test "at its limit a run's whole tree is ended and has failed, also after a restart of the runner" {
	job_write hung 'rtc_wakeup @1000 hold=0' \
		'setsid sleep 600 & echo $! >"$OUT/pid"; trap "exit 0" TERM; echo stuck; wait' 'timeout: 2s'
	job_write quick 'rtc @1000' '' 'timeout: 1h'
	runner_start
	result_becomes hung running
	runner_stop
	runner_start
	result_becomes hung failed
	prints 'timed out' job_field hung .last_run.reason
	contains "$(ctl list)" 'failed (timed out)'
	process_gone "$(<"$OUT/pid")"
	notices_become 'hung failed 124 root'
	prints stuck cat "$SENT/notice.hung"
	wait_until status_is holds 0
	runs_are hung 1
	prints 'ok null' job_field quick '"\(.last_run.result) \(.last_run.reason)"'
}

# alarm-retry

@test "a failed run is tried again after each span, for the same due time, and only the last try is news" {
	job_write backup 'rtc @1000 label=nightly' "echo \$ALARM_LABEL >>'$OUT/labels'; $TRIES" 'retry: 200ms 300ms'
	runner_start
	notices_become 'backup failed 1 root'
	runs_are backup 1 1 1
	tries_become 1 2 3
	prints 1000.000000000 sort -u "$OUT/dues"
	prints nightly sort -u "$OUT/labels"
	prints '1 2 3' log_field backup .try
	prints null job_field backup .last_success
}

@test "a try that succeeds is the last, and sends no notice" {
	job_write backup 'rtc @1000' "$TRIES || ! touch \$OUT/works" 'retry: 200ms 200ms 200ms'
	runner_start
	result_becomes backup ok
	runs_are backup 1 1
	field_is rtc/backup state idle
	notices_become
	prints true job_field backup '.last_success == .last_run.start'
}

@test "a try wakes the machine, holds nothing meanwhile, and outlives the runner and the daemon" {
	job_write backup 'rtc_wakeup @1000 hold=0 then=sleep' "$TRIES" 'retry: 4s 1h'
	runner_start
	result_becomes backup failed
	matches "$(get next)" ' rtc_wakeup/backup$'
	wait_until status_is holds 0
	runner_stop KILL
	daemon_kill
	daemon_start
	runner_start
	tries_become 1 2
	prints 1000.000000000 sort -u "$OUT/dues"
	wait_until field_is rtc_wakeup/backup state snoozed
	field_is rtc_wakeup/backup 'then' sleep
}

@test "the next fire replaces the tries that are left" {
	job_write often 'rtc +100ms every 1500ms count=2' "$TRIES" 'retry: 1h'
	job_write manual 'rtc' 'echo $ALARM_TRY $ALARM_LABEL >>"$OUT/got"; false' 'retry: 1h'
	runner_start
	tries_become 1 1
	put rtc/manual '@1000 label=first'
	wait_until field_is rtc/manual state snoozed
	put rtc/manual '+200ms label=second'
	wait_until prints '1 first 1 second' xargs -a "$OUT/got"
	notices_become 'often failed 1 root'
}

@test "a pause moves a try, and dismiss ends the tries" {
	job_write backup 'rtc @1000 every 36500d' "$TRIES" 'retry: 2s 1h 1h'
	runner_start
	result_becomes backup failed
	put rtc/backup pause
	sleep 2.5
	tries_become 1
	put rtc/backup resume
	tries_become 1 2
	wait_until field_is rtc/backup state snoozed
	put rtc/backup dismiss
	at_rest rtc/backup
	runs_are backup 1 1
	put rtc/backup 'snooze 200ms'
	tries_become 1 2 1
}

@test "no try follows a cancel during the run, or is set past stale=" {
	job_write cancelled 'rtc @1000' "$GATE; false" 'retry: 100ms'
	job_write stale 'rtc +100ms stale=1min' false 'retry: 1h'
	runner_start
	notices_become 'stale failed 1 root'
	field_is rtc/stale state idle
	put rtc/cancelled cancel
	gate_open
	result_becomes cancelled failed
	runs_are cancelled 1
}

@test "a run that has timed out is tried again, and that try waits for its needs" {
	check_write
	touch "$OUT/ready"
	job_write backup 'rtc @1000' "$TRIES || { rm \$OUT/ready; sleep 600; }" \
		"needs: $CHECK" 'timeout: 500ms' 'retry: 100ms'
	runner_start
	waits_for backup "$CHECK: not yet"
	tries_become 1
	touch "$OUT/works" "$OUT/ready"
	result_becomes backup ok
	tries_become 1 2
	prints 'timed out null' log_field backup .reason
}

@test "a job that is renamed while it runs gets its next try under the new name" {
	job_write old 'rtc @1000' "$GATE; $TRIES" 'retry: 200ms'
	runner_start
	result_becomes old running
	mv "$DIR/old" "$DIR/new"
	wait_until test -e "$MNT/rtc/new"
	gate_open
	tries_become 1 2
}

# alarm-queue

# queued NAME SCHEDULE [SETTING...]
queued() {
	job_write "$1" "$2" "echo '<$1' >>\$OUT/order; $GATE; sleep 0.1; echo '>' >>\$OUT/order" 'queue: disk' "${@:3}"
}

@test "jobs of a queue run one at a time, soonest due first, and hold while they wait, across a restart" {
	queued a 'rtc_wakeup @3000 hold=0'
	queued b 'rtc_wakeup @1000 hold=0'
	queued c 'rtc_wakeup @2000 hold=0'
	job_write other 'rtc @4000' '' 'queue: net'
	runner_start
	waits_for a 'queue disk'
	waits_for c 'queue disk'
	result_becomes other ok
	wait_until status_is holds 3
	runner_stop KILL
	runner_start
	wait_until status_is holds 3
	prints '<b' cat "$OUT/order"
	gate_open
	wait_until prints '<b > <c > <a >' xargs -a "$OUT/order"
	wait_until status_is holds 0
	at_rest rtc_wakeup/a
	wait_until stays_asleep "$RUNNER"
}

@test "fires that come during a sleep take their turns in the order of their due times" {
	local name
	gate_open
	for name in a b c; do queued $name rtc; done
	runner_start
	put power suspend
	put rtc/a @3000
	put rtc/b @2000
	put rtc/c @1000
	put power resume
	wait_until prints '<c > <b > <a >' xargs -a "$OUT/order"
}

@test "a job that waits for its needs keeps no other of its queue waiting, and one in a queue can lapse" {
	check_write
	queued needy 'rtc @1000' "needs: $CHECK"
	queued slow 'rtc @2000'
	queued hasty 'rtc +1s stale=1s'
	runner_start
	notices_become 'hasty failed 125 root'
	touch "$OUT/ready"
	sleep 2
	prints '<slow' cat "$OUT/order"
	gate_open
	wait_until prints '<slow > <needy >' xargs -a "$OUT/order"
}

# alarm-user

@test "a job of another user has their ids, groups and home, can open /dev/stderr, and has nothing of the runner's" {
	job_write theirs 'rtc @1000' '{ id; pwd; echo "$USER $LOGNAME $HOME ${SECRET-}"; ls /proc/self/fd | xargs; } >/dev/stderr
		for place in /proc/$PPID/fd /proc/$PPID/cwd/ '"$ALARM_JOBS_STATE"'/*/; do ! ls $place 2>/dev/null || exit; done' \
		'user: daemon'
	sed -i "s|\$OUT/|$OUT/|" "$DIR/theirs"
	SECRET=root runner_start
	result_becomes theirs ok
	prints "$(printf '%s\n' "$(id daemon)" /usr/sbin 'daemon daemon /usr/sbin ' '0 1 2 3')" log_field theirs .output
}

@test "only root's runner changes user, and only for a file of root's" {
	job_write theirs 'rtc @1000' '' 'user: daemon'
	run -1 as 61001 ctl jobs --check "$DIR/theirs"
	contains "$output" "only root's runner can change user"
	chown daemon "$DIR/theirs"
	runner_start
	fault_becomes theirs 'belongs to another user'
	runs_are theirs
}

# alarm-on

@test "alarm-on: boot is once a boot, and a job that is added later waits for the next" {
	job_write early 'systemtime +100ms' '' 'on: boot'
	job_write slow 'systemtime +1h' '' 'on: boot'
	runner_start
	counts_become early 1
	job_write late 'systemtime now' '' 'on: boot'
	runs_are late
	runner_stop
	runner_start
	runs_are early 1
	runs_are late
	field_is systemtime/slow state armed
	runner_stop
	echo another-boot >"$SCRATCH/boot_id"
	RUN_AS=(unshare --mount sh -c 'mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"' "$SCRATCH/boot_id")
	runner_start
	counts_become early 1 1
	counts_become late 1
}

@test "alarm-on: resume sets the line after each sleep, unless the alarm is paused" {
	job_write sync 'systemtime +100ms' '' 'on: resume'
	job_write paused 'systemtime +1h' '' 'on: resume'
	runner_start
	runs_are sync
	put power suspend
	put power resume
	counts_become sync 1
	put systemtime/paused pause
	put power suspend
	put power resume
	counts_become sync 1 1
	field_is systemtime/paused state paused
	at_rest systemtime/sync
	wait_until stays_asleep "$RUNNER"
}

@test "alarm-on: sleep sets the line at the notice, and cancels it when the sleep is over, for a user too" {
	chown 61001 "$DIR" "$OUT"
	export ALARM_JOBS_STATE=$OUT/runs
	RUN_AS=(setpriv --reuid 61001 --regid 61001 --clear-groups)
	job_write short 'rtc +1h' '' 'on: sleep'
	job_write long 'rtc +1s' '' 'on: sleep'
	runner_start
	RUN_AS=()
	field_is rtc/61001.short state idle
	put power suspend
	wait_until field_is rtc/61001.short state armed
	sleep 1.2
	put power resume
	wait_until field_is rtc/61001.short state idle
	counts_become long 1
	put power poweroff
	sleep 0.5
	field_is rtc/61001.short state idle
	put power resume
	runs_are short
}

@test "the line of a job with alarm-on is judged when the file is read" {
	job_write bad 'rtc whenever' '' 'on: resume'
	job_write empty 'rtc' '' 'on: boot'
	runner_start
	fault_becomes bad whenever
	fault_becomes empty 'alarm-on needs a time'
}
