#!/usr/bin/env bats
# This program goes on from a running daemon of version 0.2.0, and from one that was killed.
# shellcheck disable=SC2154 # The helpers set variables.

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

@test "the journal of a killed 0.2.0 is read whole" {
	limited rm "$MNT/systemtime/removed"
	daemon_kill
	daemon_start
	everything_is_kept
}
