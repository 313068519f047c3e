#!/usr/bin/env bats
# This build goes on from a running daemon and runner of version 0.2.0, and from a killed daemon.
# shellcheck disable=SC2016,SC2030,SC2031,SC2034,SC2154 # Each test sets variables for the helpers, and for eval.

load ../mount/helpers

setup() {
	scratch_create
	cp "$BUILD/released-0.2.0/build/alarmfs" "$SCRATCH/alarmfs"
	ALARMFS=$SCRATCH/alarmfs daemon_start
	put power_on/stored "@$FAR"
	# Only the journal has these.
	put systemtime/removed +1h
	put systemtime/recent '+1h label=recent'
	journal=$(readlink "$STATE/alarms.db-recent")
}

everything_is_kept() {
	prints recent ls "$MNT/systemtime"
	field_is systemtime/recent label recent
	field_is power_on/stored due "$FAR.000000000"
	status_is store_lost ''
	[[ ! -e $journal ]]
}

@test "an upgrade from 0.2.0 keeps its readers, holds and journal, and reuses none of its inodes" {
	reader_start reader systemtime/recent
	put rtc_wakeup/held +1h
	exec {holder}<>"$MNT/rtc_wakeup/held"
	echo hold >&"$holder"
	# shellcheck disable=SC2016
	job_start pin python3 -c 'import os, sys, time
print(os.getpid(), os.open(sys.argv[1], os.O_PATH), sep="/fd/", flush=True)
time.sleep(1000)' "$MNT/systemtime/removed" {holder}>&-
	wait_until job_printed pin fd
	limited rm "$MNT/systemtime/removed"
	install "$ALARMFS" "$SCRATCH/new"
	mv "$SCRATCH/new" "$SCRATCH/alarmfs"
	server_replace USR2
	put systemtime/new +1h
	not limited chmod 666 "/proc/$(<"$SCRATCH/pin.out")"
	limited rm "$MNT/systemtime/new"
	status_is holds 1
	exec {holder}>&-
	wait_until status_is holds 0
	put systemtime/recent 'now label=recent'
	job_succeeds reader
	job_signal pin KILL
	limited sync "$MNT/rtc"
	everything_is_kept
	daemon_kill
	daemon_start
	everything_is_kept
}

# programs_install DIRECTORY: as dpkg does, by a rename over the programs that may be running.
programs_install() {
	local program
	for program in alarmfs alarmctl; do
		install "$1/$program" "$SCRATCH/new"
		mv "$SCRATCH/new" "$SCRATCH/$program"
	done
}

# runner_start JOB: the log of the runner, and of the runs that it starts, is $SCRATCH/JOB.err.
runner_start() {
	job_start "$1" "$SCRATCH/alarmctl" jobs "$SCRATCH/alarm.d"
	wait_until grep -q 'running the jobs' "$SCRATCH/$1.err"
}

# runner_stop JOB: with the signal of a restart of its service.
runner_stop() {
	kill -TERM "$(pgrep -P "${JOBS[$1]}")"
	job_succeeds "$1"
}

last_result() {
	limited "$SCRATCH/alarmctl" list --json | jq -r '.[].job.last_run // empty | "\(.result) \(.exit_status)"'
}

@test "the package's upgrade from 0.2.0 disturbs neither waiting readers nor a running job" {
	local this_build=${ALARMFS%/*} reader before
	ALARMFS=$SCRATCH/alarmfs
	export ALARM_DIR=$MNT ALARM_JOBS_STATE=$SCRATCH/records
	daemon_stop
	programs_install "$BUILD/released-0.2.0/build"
	# manager.py stands in for systemd, which has the mount's descriptors during a restart.
	DAEMON_WRAPPER=(python3 "$BATS_TEST_DIRNAME/../mount/clients/manager.py" "$SCRATCH/notify" '')
	daemon_start

	mkdir "$SCRATCH/alarm.d"
	touch "$SCRATCH/busy"
	install /dev/stdin "$SCRATCH/alarm.d/backup" <<-END
		#!/bin/sh
		# alarm: rtc_wakeup +10ms hold=0 label=first
		echo "began \$ALARM_LABEL \$ALARM_COUNT" >>$SCRATCH/runs
		while [ -e $SCRATCH/busy ]; do sleep 0.02; done
		echo "ended \$ALARM_LABEL" >>$SCRATCH/runs
		[ "\$ALARM_LABEL" != first ] || exit 7
	END
	runner_start old
	wait_until test -s "$SCRATCH/runs"
	put rtc/tea +1h
	put systemtime/egg +1h
	reader_start tea1 rtc/tea
	reader_start tea2 rtc/tea
	reader_start egg systemtime/egg
	status_is holds 1

	# The package replaces the programs, restarts the daemon, and then restarts the runner.
	programs_install "$this_build"
	before=$(<"$LOG")
	kill -USR1 "$(status_of pid)"
	wait_until daemon_ready_or_gone "$before"
	cmp "/proc/$(status_of server_pid)/exe" "$this_build/alarmfs"
	status_is holds 1
	runner_stop old
	# Only the released monitor is left to have this hold.
	status_is holds 1
	runner_start new
	grep 'backup: still running' "$SCRATCH/new.err"
	prints 'running null' last_result

	for reader in tea1 tea2 egg; do job_running $reader; done
	put rtc/tea 'now label=tea'
	put systemtime/egg 'now label=egg'
	for reader in tea1 tea2 egg; do
		job_succeeds $reader
		fire_parse "$job_output"
		equal "$count $label" "1 ${reader%[12]}"
	done
	not get_now rtc/tea
	not get_now systemtime/egg

	status_is holds 1
	rm "$SCRATCH/busy"
	wait_until status_is holds 0
	prints 'failed 7' last_result
	grep 'backup: exited with status 7' "$SCRATCH/old.err"

	put rtc_wakeup/backup 'now hold=0 label=second'
	wait_until grep -q 'backup: exited with status 0' "$SCRATCH/new.err"
	prints 'ok 0' last_result
	wait_until status_is holds 0
	runner_stop new
	prints $'began first 1\nended first\nbegan second 1\nended second' cat "$SCRATCH/runs"
}

@test "the job records of 0.2.0 open whole: a run that ended is not repeated, and one cut short begins again" {
	local this_build=${ALARMFS%/*} name before
	ALARMFS=$SCRATCH/alarmfs
	export ALARM_DIR=$MNT ALARM_JOBS_STATE=$SCRATCH/records
	programs_install "$BUILD/released-0.2.0/build"
	mkdir "$SCRATCH/alarm.d"
	touch "$SCRATCH/busy"
	for name in ended:'exit 7' cut:"while [ -e $SCRATCH/busy ]; do sleep 0.02; done" gone:true; do
		printf '%s\n' '#!/bin/sh' '# alarm: rtc @1000 label=as it was' \
			"echo \$ALARM_DUE \$ALARM_COUNT \$ALARM_LABEL >>$SCRATCH/${name%%:*}" "${name#*:}" |
			install /dev/stdin "$SCRATCH/alarm.d/${name%%:*}"
	done
	runner_start old
	wait_until prints $'failed 7\nok 0\nrunning null' eval 'last_result | sort'
	kill -USR1 "$(pgrep -P "${JOBS[old]}")"
	job_succeeds old
	jobs_json() { limited "$SCRATCH/alarmctl" list --json | jq -c "[.[].job // empty | $1] | sort"; }
	before=$(jobs_json .)
	daemon_stop

	programs_install "$this_build"
	daemon_start
	prints "$before" jobs_json '{file, fault, runner, last_run: .last_run | {result, start, duration, exit_status, signal}}'
	rm "$SCRATCH/busy" "$SCRATCH/alarm.d/gone" "$MNT/rtc/ended"
	runner_start new
	wait_until test ! -e "$MNT/rtc/gone"
	wait_until prints $'failed 7\nok 0' eval 'last_result | sort'
	runner_stop new
	prints 'cut short,ok' eval 'limited "$SCRATCH/alarmctl" log --json cut | jq -r "map(.result) | join(\",\")"'
	prints 7 eval 'limited "$SCRATCH/alarmctl" log --json ended | jq ".[].exit_status"'
	prints '1000.000000000 1 as it was' cat "$SCRATCH/ended"
	prints $'1000.000000000 1 as it was\n1000.000000000 1 as it was' cat "$SCRATCH/cut"
}

@test "a runner takes no fire from a daemon of 0.2.0, and goes on once that is upgraded" {
	export ALARM_DIR=$MNT ALARM_JOBS_STATE=$SCRATCH/records
	cp "${ALARMFS%/*}/alarmctl" "$SCRATCH"
	printf '%s\n' '#!/bin/sh' '# alarm: rtc now' | install -D /dev/stdin "$SCRATCH/alarm.d/tea"
	runner_start new
	grep 'the daemon is older than the runner' "$SCRATCH/new.err"
	field_is rtc/tea state pending
	programs_install "${ALARMFS%/*}"
	server_replace USR2
	wait_until prints 'ok 0' last_result
	runner_stop new
}

@test "the journal of a killed 0.2.0 is read whole" {
	limited rm "$MNT/systemtime/removed"
	daemon_kill
	daemon_start
	everything_is_kept
}
