#!/usr/bin/env bats
# Each fire of a job gets its run, no run comes twice or unasked, and a run is all its processes.
# shellcheck disable=SC2016,SC2034,SC2154 # Commands are for other shells; variables are shared.

load jobs

# The monitors. Unlike a job's process before its exec, each leads a session.
monitors() {
	pgrep -f "^alarmctl .*jobs $DIR\$" | xargs -r ps -o pid=,sid=,comm= |
		awk '$1 == $2 && $3 == "alarmctl-run" { print $1 }'
}

# cut_short NAME SCHEDULE: leaves a job whose first run was ended by a stop of the runner.
cut_short() {
	job_write "$1" "$2" "$GATE"
	runner_start
	put "rtc/$1" 'snooze 1ms'
	counts_become "$1" 1
	runner_stop USR1
	result_becomes "$1" 'cut short'
	gate_open
}

# Every fire gets its run

@test "a monitor that is killed before its record, or before it collects the fire, costs no run and doubles no count" {
	job_write tea rtc
	local expected=()
	for call in pwrite64 fdatasync pipe2; do
		traced -e "trace=$call" -e "inject=$call:signal=KILL:when=1"
		runner_start
		put rtc/tea now
		wait_until grep -q 'killed by SIGKILL' "$SCRATCH/trace"
		runner_stop KILL
		RUN_AS=()
		runner_start
		expected+=(1)
		counts_become tea "${expected[@]}"
		at_rest rtc/tea
		runner_stop
	done
}

@test "a run waits out a shortage of processes or descriptors, in the runner or in its monitor" {
	export ALARM_JOBS_STATE=$OUT/state
	job_write tea rtc
	as 61077 runner_start
	local expected=() tries=0
	for limit in --nproc=1: --nproc=2: --nofile=8:; do
		as 61077 prlimit --pid "$RUNNER" "$limit"
		put rtc/61077.tea now
		wait_until prints $((++tries)) grep -c 'tea: cannot start it yet' "$RUNNER_LOG"
		as 61077 prlimit --pid "$RUNNER" --nproc=100: --nofile=100:
		expected+=(1)
		counts_become tea "${expected[@]}"
		at_rest rtc/61077.tea
	done
	not grep 'started again' "$RUNNER_LOG"
}

@test "a run that could not be recorded leaves its fire in the daemon until it has ended" {
	mkdir "$ALARM_JOBS_STATE"
	mount -t tmpfs -o size=64k full "$ALARM_JOBS_STATE"
	job_write tea rtc "$GATE"
	runner_start
	not cp /dev/zero "$ALARM_JOBS_STATE/filler" 2>/dev/null
	put rtc/tea now
	counts_become tea 1
	field_is rtc/tea state pending
	kill -KILL "$(monitors)"
	counts_become tea 1 1
	gate_open
	at_rest rtc/tea
	runs_are tea 1 1
}

@test "jobs on a file system that is mounted late keep their alarms, and make up their runs" {
	mkdir "$SCRATCH/disk" "$SCRATCH/home"
	for below in /jobs ''; do
		DIR=$SCRATCH/home$below
		mount --bind "$SCRATCH/disk" "$SCRATCH/home"
		mkdir -p "$DIR"
		job_write "late${#below}" 'rtc every 1h'
		runner_start
		runner_stop
		umount "$SCRATCH/home"
		put "rtc/late${#below}" 'snooze 1ms'
		runner_start
		# Longer than a file may be away.
		sleep 9
		field_is "rtc/late${#below}" state pending
		mount --bind "$SCRATCH/disk" "$SCRATCH/home"
		counts_become "late${#below}" 1
		runner_stop
		umount "$SCRATCH/home"
		rm -r "$SCRATCH"/disk/*
	done
}

@test "a job whose file system goes away under the runner runs when that is back" {
	mkdir "$SCRATCH/disk"
	mount --bind "$SCRATCH/disk" "$DIR"
	job_write tea rtc
	runner_start
	umount "$DIR"
	put rtc/tea now
	runner_said "$DIR is missing or not mounted"
	mount --bind "$SCRATCH/disk" "$DIR"
	counts_become tea 1
}

@test "a user whose name cannot be looked up keeps the one alarm, which follows a new name" {
	export ALARM_JOBS_STATE=$OUT/state
	job_write tea 'rtc every 1h'
	for name in ann '' bea; do
		echo "${name:-other}:x:$((${#name} ? 61001 : 61002)):61001::/:/bin/sh" >"$SCRATCH/passwd"
		RUN_AS=(unshare --mount sh -ec 'mount --bind "$0/passwd" /etc/passwd; exec "$@"' "$SCRATCH"
			setpriv --reuid=61001 --regid=61001 --clear-groups)
		runner_start
		RUN_AS=()
		prints "${name:-ann}.tea" ls "$MNT/rtc"
		[[ $name != ann ]] || put rtc/ann.tea pause
		field_is "rtc/${name:-ann}.tea" state paused
		runner_stop
	done
}

@test "a job does not start between a notice of sleep and its end" {
	job_write tea rtc
	runner_start
	put power suspend
	put rtc/tea now
	sleep 0.5
	[[ ! -e $OUT/tea ]]
	put power resume
	counts_become tea 1
}

# No run comes twice or unasked

@test "a second runner is refused however it spells the directory, and with records of its own takes no job" {
	job_write tea rtc
	runner_start
	ln -s alarm.d "$SCRATCH/link"
	for spelling in "$DIR/." "$SCRATCH//alarm.d" "$SCRATCH/link" "$OUT/../alarm.d"; do
		run -1 ctl jobs "$spelling"
		contains "$output" 'another runner'
	done
	job_start second env "ALARM_JOBS_STATE=$SCRATCH/other" alarmctl jobs "$SCRATCH/link"
	wait_until grep -q 'another runner has a job on its alarm rtc/tea' "$SCRATCH/second.err"
	put rtc/tea now
	counts_become tea 1
	runs_are tea 1
}

@test "a dated job runs once, though its alarm or its file is removed, renamed or put back" {
	job_write once "rtc @$EPOCHSECONDS"
	runner_start
	counts_become once 1
	for upset in 'rm "$MNT/rtc/once"' 'mv "$MNT/rtc/once" "$MNT/rtc/moved"' \
		'put rtc/once cancel; touch "$DIR/once"' \
		'mv "$DIR/once" "$SCRATCH"; runner_said "once: removed"; mv "$SCRATCH/once" "$DIR"' \
		'runner_stop; daemon_stop; rm -r "$STATE"; daemon_start; runner_start'; do
		at_rest rtc/once
		eval "$upset"
		wait_until is_waiting rtc/once
		runs_are once 1
	done
	mv "$DIR/once" "$DIR/twice"
	wait_until is_waiting rtc/twice
	runs_are once 1
	put rtc/twice 'snooze 1ms'
	counts_become once 1 1
	at_rest rtc/twice
	rm "$MNT/rtc/twice"
	wait_until is_waiting rtc/twice
	runs_are once 1 1
}

@test "an alarm that is renamed away is made again, though the runner hears of it before the kernel" {
	job_write tea rtc
	runner_start
	# On one processor, the daemon and the runner both come before the end of this mv.
	for pid in $(daemon_processes) "$RUNNER"; do taskset -pc 0 "$pid" >/dev/null; done
	for round in 1 2 3; do
		at_rest rtc/tea
		taskset -c 0 chrt --idle 0 mv "$MNT/rtc/tea" "$MNT/rtc/moved$round"
	done
	at_rest rtc/tea
}

@test "the last fire of a series that ends has one run" {
	job_write tea 'rtc @1000 every 1h count=3'
	runner_start
	counts_become tea 3
	at_rest rtc/tea
	runs_are tea 3
}

@test "a time that is written twice by hand runs twice" {
	job_write tea rtc
	runner_start
	put rtc/tea @1000
	counts_become tea 1
	at_rest rtc/tea
	put rtc/tea @1000
	counts_become tea 1 1
}

@test "a job that is renamed while it runs is the same job, with the same run and alarm" {
	job_write old 'rtc now every 1h' "$GATE"
	runner_start
	counts_become old 1
	due=$(field rtc/old due)
	mv "$DIR/old" "$DIR/new"
	result_becomes new running
	prints new ls "$MNT/rtc"
	field_is rtc/new due "$due"
	put rtc/new 'snooze 1ms'
	runs_are old 1
	gate_open
	counts_become old 1 1
	result_becomes new ok
}

@test "a run that was cut short waits for the end of a pause" {
	cut_short tea 'rtc every 1h'
	put rtc/tea pause
	runner_start
	runs_are tea 1
	put rtc/tea resume
	counts_become tea 1 1
}

@test "a run that was cut short waits for a snooze, and is dropped by dismiss" {
	cut_short tea 'rtc every 1h'
	put rtc/tea 'snooze 1h'
	runner_start
	runs_are tea 1
	put rtc/tea dismiss
	runner_said 'tea: its run was cut short, and has been cancelled since'
	runs_are tea 1
}

@test "a run that was cut short is dropped by cancel" {
	cut_short tea 'rtc every 1h'
	put rtc/tea cancel
	runner_start
	runs_are tea 1
}

@test "a run that was cut short goes stale" {
	cut_short tea 'rtc every 1h stale=1500ms'
	runner_start
	runner_said 'tea: its run was cut short, and is stale'
	runs_are tea 1
}

@test "a link on the way to a job is followed when it is switched, and so is a directory that is swapped" {
	for release in 1 2 3; do
		job_write tea "rtc every ${release}h"
		install -D "$DIR/tea" "$SCRATCH/release$release/jobs/tea"
	done
	ln -s release1 "$SCRATCH/current"
	ln -sf "$SCRATCH/current/jobs/tea" "$DIR/tea"
	runner_start
	ln -sfn release2 "$SCRATCH/current"
	wait_until field_is rtc/tea repeat 2h
	mv "$SCRATCH/release2" "$SCRATCH/gone"
	fault_becomes tea 'cannot read'
	mv "$SCRATCH/release3" "$SCRATCH/release2"
	wait_until field_is rtc/tea repeat 3h
}

@test "a fire of the old schedule does not run a new script of which inotify has not told" {
	job_write tea 'rtc every 1h'
	ln "$DIR/tea" "$SCRATCH/elsewhere"
	runner_start
	printf '#!/bin/sh\n# alarm: rtc every 2h\necho 1 >>%s\n' "$OUT/tea" >"$SCRATCH/elsewhere"
	put rtc/tea 'snooze 1ms'
	wait_until field_is rtc/tea repeat 2h
	runs_are tea
}

@test "a file that is away for some seconds keeps its pause, its phase and its fire" {
	job_write paused 'rtc every 7d'
	job_write fired 'rtc every 7d'
	runner_start
	put rtc/paused pause
	due=$(field rtc/fired due)
	mv "$DIR"/* "$SCRATCH"
	put rtc/fired 'snooze 1ms'
	sleep 3
	cp "$SCRATCH"/{paused,fired} "$DIR"
	counts_become fired 1
	field_is rtc/paused state paused
	field_is rtc/fired due "$due"
}

# A run is its whole tree of processes

# Writes $OUT/tool NAME, which takes a moment to drop its lock at SIGTERM, and notes a twin.
tool_write() {
	install /dev/stdin "$OUT/tool" <<-END
		#!/bin/bash
		exec >/dev/null 2>&1
		mkdir $OUT/\$1.lock || touch $OUT/twin
		trap 'trap "" TERM; sleep 0.7; rmdir $OUT/\$1.lock; exit 143' TERM
		touch $OUT/\$1.ready
		until [ -e $OUT/gate ]; do sleep 0.05; done
		rmdir $OUT/\$1.lock
	END
	TOOLS='$OUT/tool plain & timeout 1h $OUT/tool timeout & (setsid $OUT/tool session &)
		(env -i $OUT/tool bare &); (setpriv --reuid=61001 $OUT/tool user &)
		su -c "exec $OUT/tool su" & wait'
}

tools_are_ready() {
	wait_until prints 6 eval 'compgen -G "$OUT/*.ready" | wc -l'
	rm "$OUT"/*.ready
}

@test "at a stop each process of a run gets SIGTERM and the time to clean up, even if it is stopped" {
	tool_write
	job_write tea 'rtc now' "$TOOLS"
	runner_start
	tools_are_ready
	pkill -STOP -f "^/bin/bash $OUT/tool session"
	runner_stop USR1
	not compgen -G "$OUT/*.lock"
	not pgrep -f "$OUT/tool"
}

@test "what a killed monitor leaves is ended before the job runs again, also by the next runner or in a pause" {
	tool_write
	job_write tea 'rtc now every 1h' "$TOOLS"
	runner_start
	tools_are_ready
	kill -KILL "$(monitors)"
	tools_are_ready
	runner_stop KILL
	kill -KILL "$(monitors)"
	runner_start
	tools_are_ready
	put rtc/tea pause
	kill -KILL "$(monitors)"
	wait_until not pgrep -f "$OUT/tool" >/dev/null
	not compgen -G "$OUT/*.lock"
	[[ ! -e $OUT/twin ]]
	runs_are tea 1 1 1
}

@test "a daemon that a finished run has left is not ended with a later run" {
	job_write tea rtc 'if [ -e $OUT/pid ]; then exec sleep 600; fi; setsid sleep 600 >&- 2>&- & echo $! >$OUT/pid'
	runner_start
	put rtc/tea now
	result_becomes tea ok
	put rtc/tea now
	counts_become tea 1 1
	kill -KILL "$(monitors)"
	counts_become tea 1 1 1
	runner_stop USR1
	not process_gone "$(<"$OUT/pid")"
	kill "$(<"$OUT/pid")"
}

@test "a job whose file is removed stays in the list while it runs" {
	job_write long 'rtc now' "$GATE"
	runner_start
	counts_become long 1
	rm "$DIR/long"
	runner_said 'long: removed'
	prints running job_field long .last_run.result
	matches "$(ctl list)" 'long +removed .* running for'
	gate_open
	wait_until prints 0 json length
}

# Cost

@test "a run takes two flushes of its record for a wall type, and none for another" {
	job_write wall rtc
	job_write boot elapsed_realtime
	traced -e trace=fsync,fdatasync,sync,syncfs,sync_file_range
	runner_start
	RUN_AS=()
	put rtc/wall now
	result_becomes wall ok
	at_rest rtc/wall
	local before
	before=$(grep -c 'sync.*(' "$SCRATCH/trace")
	put elapsed_realtime/boot now
	result_becomes boot ok
	at_rest elapsed_realtime/boot
	prints "$before" grep -c 'sync.*(' "$SCRATCH/trace"
	put rtc/wall now
	counts_become wall 1 1
	at_rest rtc/wall
	prints $((before + 2)) grep -c 'sync.*(' "$SCRATCH/trace"
}

@test "adding a job reads no other" {
	for name in one two; do job_write $name 'rtc every 1h'; done
	traced -e trace=%file
	runner_start
	RUN_AS=()
	wait_until stays_asleep "$RUNNER"
	local before
	before=$(grep -cE '[/"](one|two)[/"]' "$SCRATCH/trace")
	job_write three 'rtc every 1h'
	wait_until is_waiting rtc/three
	prints "$before" grep -cE '[/"](one|two)[/"]' "$SCRATCH/trace"
}

# The storm

storm_kill() {
	local pids pick=$RANDOM
	case $((RANDOM % 10)) in
	[0-3])
		kill -KILL "$RUNNER"
		wait "$RUNNER" 2>/dev/null || true
		as 61077 runner_launch
		;;
	[4-7])
		for _ in {1..8}; do
			mapfile -t pids < <(monitors)
			((${#pids[@]} == 0)) || break
		done
		((${#pids[@]} > 0)) || return 1
		echo "killed ${pids[pick % ${#pids[@]}]}" >>"$OUT/log"
		kill -KILL "${pids[pick % ${#pids[@]}]}" 2>/dev/null
		;;
	8) server_replace KILL ;;
	9) daemon_kill && daemon_start ;;
	esac
}

# A shortage lasts until the next call, or the runner's end.
storm_shortage() {
	local limits=(--nproc=1000: --nofile=1000:)
	rm -f "$SCRATCH/disk/filler"
	case $((RANDOM % 8)) in
	0) limits=("--nproc=$((1 + RANDOM % 8)):") ;;
	1) limits=("--nofile=$((5 + RANDOM % 12)):") ;;
	2) cp /dev/zero "$SCRATCH/disk/filler" 2>/dev/null || true ;;
	esac
	as 61077 prlimit --pid "$RUNNER" "${limits[@]}" 2>/dev/null || true
}

@test "a storm of kills and shortages loses no fire, repeats only what was cut short, and overlaps no runs" {
	local kills=${STORM_KILLS:-100} names=(rtc/a rtc/b elapsed_realtime/c systemtime/d) name
	RANDOM=${STORM_SEED:-1}
	daemon_stop
	mkdir "$SCRATCH/disk"
	mount -t tmpfs -o size=2m disk "$SCRATCH/disk"
	STATE=$SCRATCH/disk/state ALARM_JOBS_STATE=$SCRATCH/disk/records
	daemon_start
	install -m 666 /dev/null "$OUT/log"
	for name in "${names[@]}"; do
		sed "s/TYPE/${name%/*}/" "$BATS_TEST_DIRNAME/clients/storm-job.pl" |
			install /dev/stdin "$DIR/${name#*/}"
	done
	as 61077 runner_start
	for name in "${names[@]}"; do wait_until grep -q "^end ${name#*/} " "$OUT/log"; done
	for ((killed = 0; killed < kills; )); do
		sleep "0.$((RANDOM % 2))$((RANDOM % 10))"
		storm_shortage
		if storm_kill; then killed=$((killed + 1)); fi
	done
	rm -f "$SCRATCH/disk/filler"
	runner_stop KILL
	as 61077 runner_launch
	echo calm >>"$OUT/log"
	for name in "${names[@]}"; do
		wait_until eval "sed '1,/^calm/d' \"\$OUT/log\" | grep -c '^end ${name#*/} ' | grep -qv '^[01]\$'"
	done
	runner_stop
	wait_until not runner_processes >/dev/null
	perl "$BATS_TEST_DIRNAME/clients/storm-runs.pl" "$OUT/log" | sed 's/^/# /' >&3
	equal "${PIPESTATUS[0]}" 0
}
