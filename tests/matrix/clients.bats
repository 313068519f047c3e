#!/usr/bin/env bats
# A system's own programs on its own build of the daemon. On Debian 12 for armhf and i386, libfuse
# and most of those programs have a 32-bit time_t, while the daemon's has 64 bits.
# shellcheck disable=SC2016,SC2154 # Scripts are for the inner shell, and helpers set variables.

load ../mount/helpers

# own PROGRAM ARGUMENT...: the system's own PROGRAM. For musl Debian has none, so this machine's.
own() {
	# shellcheck disable=SC2086 # a command and its arguments
	limited $MATRIX_LOADER "${MATRIX_LOADER:+${ALARMFS%/*/*}/sysroot}/bin/$1" "${@:2}"
}

@test "the daemon runs on the system's C library, not on this machine's" {
	local library=/sysroot/usr/lib/
	[[ $MATRIX_SYSTEM != musl-* ]] || library=musl
	grep -q "$library.*libc\.so" "/proc/$DAEMON_PID/maps"
}

@test "ls shows the directories and an alarm" {
	put rtc/tea +1h
	for ls in ls 'busybox ls'; do
		# shellcheck disable=SC2086
		contains "$(own $ls "$MNT")" rtc_wakeup
		# shellcheck disable=SC2086
		prints tea own $ls "$MNT/rtc"
	done
}

@test "stat shows an alarm's kind, mode, owner and due time" {
	put rtc/tea @2147483000.25
	chmod 640 "$MNT/rtc/tea"
	prints '-rw-r----- 0 2038-01-19 03:03:20.250000000 +0000' own stat -c '%A %u %y' "$MNT/rtc/tea"
	prints directory own stat -c %F "$MNT/rtc"
}

@test "cat waits for the fire, and then prints it" {
	for cat in cat 'busybox cat'; do
		put rtc/tea '+1h label=tea'
		# shellcheck disable=SC2086
		job_start reader $MATRIX_LOADER "${MATRIX_LOADER:+${ALARMFS%/*/*}/sysroot}/bin/"$cat \
			"$MNT/rtc/tea"
		wait_until status_is waiting_reads 1
		put rtc/tea '+0 label=tea'
		job_succeeds reader
		fire_parse "$job_output"
		equal "$label" tea
	done
}

@test "a waiting read outlives a kill and an upgrade of the server" {
	put rtc/tea "@$FAR"
	reader_start reader rtc/tea
	server_replace KILL
	server_replace USR2
	field_is rtc/tea due "$FAR.000000000"
	put rtc/tea +0
	job_succeeds reader
	fire_parse "$job_output"
}

@test "alarmctl sets an alarm and waits for it" {
	ALARM_DIR=$MNT limited "$ALARMCTL" set rtc/tea +0
	ALARM_DIR=$MNT limited "$ALARMCTL" wait rtc/tea
	fails_with EAGAIN get_now rtc/tea
}

@test "an alarm past 2038 keeps its time across a restart" {
	for time in 2147483648 4294967296 "$FAR"; do
		own dash -c 'echo "$1" >"$2"' sh "@$time" "$MNT/rtc/$time"
	done
	daemon_restart
	for time in 2147483648 4294967296 "$FAR"; do
		field_is "rtc/$time" due "$time.000000000"
		fails_with EAGAIN get_now "rtc/$time"
	done
}

@test "an alarm past 2038 can be listed, tested for, renamed and removed" {
	put rtc/far "@$FAR"
	own ls -l "$MNT/rtc"
	own busybox ls -l "$MNT/rtc"
	own dash -c 'test -e "$1"' sh "$MNT/rtc/far"
	own busybox mv "$MNT/rtc/far" "$MNT/rtc/away"
	own busybox rm "$MNT/rtc/away"
	prints '' own ls "$MNT/rtc"
}

@test "a timer that is armed past 2038 does not go off" {
	put rtc/far @4294967297
	reader_start far rtc/far
	put systemtime/soon +0.1
	collect systemtime/soon
	job_running far
	# The kernel shows the seconds that a timerfd has left. Cut to 32 bits, they would be few.
	for pid in $(daemon_processes); do cat /proc/"$pid"/fdinfo/* || true; done >"$SCRATCH/timers"
	grep -Eq '^it_value: \([0-9]{10}' "$SCRATCH/timers"
}
