#!/usr/bin/env bats
# What alarmfs-wait(7) says of readers. Each waits on an alarm of its own, named as it is.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load ../mount/helpers
load snippets

# Prints the time, the line of time_tick, and the time again.
tick_follow() {
	scratch_create
	daemon_start
	echo "$EPOCHSECONDS $(PATIENCE=120 get time_tick) $(date +%s)"
	BATS_TEST_COMPLETED=1 scratch_finish
}

setup_file() {
	# A tick takes up to a minute, which passes while the other tests run.
	tick_follow >"$BATS_FILE_TMPDIR/tick" 2>&1 3>&- &
	export PROGRAMS=$BATS_FILE_TMPDIR/programs
	mkdir "$PROGRAMS" "$BATS_FILE_TMPDIR/sources"
	snippets_extract "$BATS_FILE_TMPDIR/sources"
	for source in "$BATS_FILE_TMPDIR"/sources/*.*; do
		snippet_build "$source" "$PROGRAMS/${source##*/}"
	done
}

teardown_file() {
	wait
}

is_waiting() {
	field_is "rtc/$1" waiters 1
}

readers_await() {
	for name in "${names[@]}"; do wait_until is_waiting "$name"; done
}

programs_start() {
	names=()
	for program in "$PROGRAMS"/*; do
		names+=("${program##*/}")
		put "rtc/${program##*/}" '+1000h label=false'
		job_start "${program##*/}" "$program" "$MNT/rtc/${program##*/}"
	done
	readers_await
}

# scripts_start <<LINES: each line is a name and a command, which gets the alarm's path as $1.
scripts_start() {
	local name script
	names=()
	while read -r name script; do
		names+=("$name")
		put "rtc/$name" '+1000h label=false'
		job_start "$name" sh -c "$script" sh "$MNT/rtc/$name"
	done
	readers_await
}

readers_get_a_fire() {
	for name in "${names[@]}"; do
		job_running "$name" || fail "$name has ended" "$(cat "$SCRATCH/$name".{out,err})"
		put "rtc/$name" '+10ms label=tea is ready'
	done
	for name in "${names[@]}"; do
		job_succeeds "$name"
		fire_parse "$job_output"
		equal "$name: $count $label" "$name: 1 tea is ready"
		field_is "rtc/$name" state idle
	done
}

readers_fail() {
	for name in "${names[@]}"; do
		job_finish "$name"
		matches "$name exits $job_status, printing '$job_output'" "exits [1-4], printing ''\$"
	done
}

guard_signal_ends() {
	local guard
	job_running "$1" || return 0
	guard=$(status_of freeze_guard_pid) && ((guard > 0)) && kill -STOP "$guard" &&
		kill -CONT "$guard"
	return 1
}

# A signal makes the guard answer the waiting reads with EINTR, as the freezer's does. The reader
# that starts last, and does not survive that, shows that it has happened.
readers_interrupt() {
	put rtc/witness +1000h
	job_start witness sed -n p "$MNT/rtc/witness"
	wait_until is_waiting witness
	wait_until guard_signal_ends witness
	job_finish witness
	contains "$job_errors" 'Interrupted system call'
}

@test "the page has a program with an event loop and one without for each language" {
	prints 'loop.bash loop.c loop.go loop.js loop.py loop.rs' bash -c 'cd "$PROGRAMS"; echo loop.*'
	prints 'wait.c wait.go wait.js wait.py wait.rs wait.sh' bash -c 'cd "$PROGRAMS"; echo wait.*'
}

@test "each program prints the fire that it waits for, and an event loop runs meanwhile" {
	programs_start
	for name in "${names[@]}"; do
		[[ $name != loop.* ]] || wait_until grep -q 'still waiting' "$SCRATCH/$name.err"
	done
	readers_get_a_fire
}

@test "each program prints a fire that came before it started" {
	for program in "$PROGRAMS"/*; do
		put rtc/early '@1000000000 label=early'
		fire_parse "$(limited "$program" "$MNT/rtc/early")"
		equal "$due $count $label" '1000000000.000000000 1 early'
	done
}

@test "each program fails, and prints no line, when its alarm is cancelled" {
	programs_start
	for name in "${names[@]}"; do put "rtc/$name" cancel; done
	readers_fail
}

@test "each program waits through a crash and an upgrade of the server" {
	programs_start
	server_replace KILL
	server_replace USR2
	readers_get_a_fire
}

@test "each program waits through an interruption by the guard" {
	programs_start
	readers_interrupt
	readers_get_a_fire
}

safe_readers_start() {
	scripts_start <<-'END'
		cat cat "$1"
		busybox-cat busybox cat "$1"
		head head -n 1 "$1"
		grep grep . "$1"
		bash bash -c 'read -r line <"$0" && echo "$line"' "$1"
		dash dash -c 'read -r line <"$0" && echo "$line"' "$1"
		zsh zsh -c 'read -r line <"$0" && echo "$line"' "$1"
		ash busybox sh -c 'read -r line <"$0" && echo "$line"' "$1"
		ruby ruby -e 'print File.read(ARGV[0])' "$1"
	END
}

@test "the readers that the page calls safe wait through an interruption, and fail on cancel" {
	safe_readers_start
	readers_interrupt
	readers_get_a_fire
	safe_readers_start
	for name in "${names[@]}"; do put "rtc/$name" cancel; done
	readers_fail
}

@test "the readers that the page says do not read again fail at an interruption" {
	cc -x c -o "$SCRATCH/fgets" - <<-'END'
		#include <stdio.h>
		int main(void) { char line[99]; return !fgets(line, sizeof line, stdin); }
	END
	scripts_start <<-END
		sed sed -n p "\$1"
		cut cut -f 1 "\$1"
		mawk mawk 1 "\$1"
		toybox toybox cat "\$1"
		fgets "$SCRATCH/fgets" <"\$1"
		lua lua5.4 -e 'assert(io.read())' <"\$1"
		node node -e 'fs.readFileSync(process.argv[1])' "\$1"
	END
	readers_interrupt
	readers_fail
}

@test "the readers that the page says hide an error succeed with no line on cancel" {
	scripts_start <<-'END'
		bash bash -c 'line=$(<"$0") && printf %s "$line"' "$1"
		ksh ksh -c 'line=$(<"$0") && printf %s "$line"' "$1"
		mapfile bash -c 'mapfile lines <"$0" && printf %s "${lines[@]}"' "$1"
		perl perl -ne print "$1"
		php php -r '$line = @file_get_contents($argv[1]); echo $line; exit((int)($line === false));' "$1"
	END
	for name in "${names[@]}"; do
		put "rtc/$name" cancel
		job_succeeds "$name"
		equal "$job_output" ''
	done
}

@test "read -t waits beyond its limit, and in BusyBox and mksh then loses the fire" {
	scripts_start <<-'END'
		bash bash -c 'read -r -t 1 line <"$0"' "$1"
		zsh zsh -c 'read -r -t 1 line <"$0"' "$1"
		ash busybox sh -c 'read -r -t 1 line <"$0"' "$1"
		mksh mksh -c 'read -r -t 1 line <"$0"' "$1"
	END
	sleep 1.2
	for name in "${names[@]}"; do
		job_running "$name"
		put "rtc/$name" now
		job_finish "$name"
		field_is "rtc/$name" state idle
		[[ $name == bash || $name == zsh ]] || not equal "$job_status" 0
	done
}

# loop_start: follows rtc/series as the job `loop`, whose body lasts until the test ends it.
loop_start() {
	mkfifo "$SCRATCH/body"
	put rtc/series 'ensure every 1000h'
	job_start loop sh -c 'while cat "$0"; do read -r _ <"$1"; done' "$MNT/rtc/series" "$SCRATCH/body"
	wait_until is_waiting series
}

body_begin() {
	put rtc/series 'snooze 1ms'
	wait_until job_printed loop .
}

body_end() {
	limited tee "$SCRATCH/body" <<<''
}

@test "rm ends a loop even while its body runs" {
	loop_start
	body_begin
	rm "$MNT/rtc/series"
	body_end
	job_succeeds loop
}

@test "cancel ends a loop only while it is reading" {
	loop_start
	body_begin
	put rtc/series cancel
	body_end
	wait_until is_waiting series
	put rtc/series cancel
	job_succeeds loop
}

@test "a loop ends with its series" {
	put rtc/series 'ensure every 20ms count=3'
	run -0 limited sh -c 'while cat "$0" 2>/dev/null; do :; done' "$MNT/rtc/series"
	prints 3 awk '{ fires += $2 } END { print fires }' <<<"$output"
}

@test "time_tick gives the next whole minute, and not before it has come" {
	PATIENCE=150 wait_until test -s "$BATS_FILE_TMPDIR/tick"
	read -r before tick after <"$BATS_FILE_TMPDIR/tick"
	matches "$before $tick $after" '^[0-9]+ [0-9]+ [0-9]+$'
	equal $((tick % 60)) 0
	ordered $((before + 1)) "$tick" "$after" $((tick + 30))
}
