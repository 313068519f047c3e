#!/usr/bin/env bats
# A server that dies or is upgraded is replaced, and its clients notice nothing.
# shellcheck disable=SC2016 # Commands are for other shells.

load helpers

# Runs the daemon from a copy, which a test may then replace as a package upgrade would.
installed_start() {
	daemon_stop
	cp "$ALARMFS" "$SCRATCH/alarmfs"
	ALARMFS=$SCRATCH/alarmfs daemon_start
}

# install_script COMMANDS: in place of the installed program.
install_script() {
	printf '#!/bin/sh\n%s\n' "$1" | install /dev/stdin "$SCRATCH/new"
	mv "$SCRATCH/new" "$SCRATCH/alarmfs"
}

# managed_start [ARGUMENTS]: under a service manager, which adds those at its one restart.
managed_start() {
	daemon_stop
	config_write "state_dir = $STATE"
	DAEMON_WRAPPER=(python3 "$BATS_TEST_DIRNAME/clients/manager.py" "$SCRATCH/notify" "${1-}")
	daemon_launch -c "$CONF" "$MNT"
}

managed_restart() {
	local before
	before=$(<"$LOG")
	kill -USR1 "$(status_of pid)"
	wait_until daemon_ready_or_gone "$before"
	status_is pid "$DAEMON_PID"
}

# sed fails on EINTR, so it shows that a read was not even interrupted.
strict_reader_start() {
	local before
	before=$(status_of waiting_reads)
	job_start "$1" sed 1q "$MNT/$2"
	wait_until status_is waiting_reads $((before + 1))
}

@test "waiting reads outlive a kill, a crash and an upgrade of the server, with no error" {
	put rtc/a +1h
	strict_reader_start alarm rtc/a
	strict_reader_start changed time_changed
	status_is restarts 0
	ulimit -c 0
	for signal in KILL TERM XCPU USR2; do
		server_replace "$signal"
		status_is waiting_reads 2
		field_is rtc/a waiters 1
	done
	status_is restarts 4
	status_is pid "$DAEMON_PID"
	log_has 'the server was killed by signal 9'
	put rtc/a 'now label=at last'
	job_succeeds alarm
	contains "$job_output" 'at last'
	job_running changed
}

@test "a fire that comes due while there is no server is delivered once, to every reader" {
	put rtc/a +1h
	strict_reader_start first rtc/a
	strict_reader_start second rtc/a
	server=$(status_of server_pid)
	kill -STOP "$DAEMON_PID"
	put rtc/a +300ms
	kill -KILL "$server"
	sleep 0.4
	kill -CONT "$DAEMON_PID"
	for job in first second; do
		job_succeeds "$job"
		fire_parse "$job_output"
		equal "$count" 1
	done
	fails_with EAGAIN get_now rtc/a
}

@test "a reader that is killed while there is no server consumes nothing" {
	put rtc/a +1h
	reader_start reader rtc/a
	server=$(status_of server_pid)
	kill -STOP "$DAEMON_PID"
	put rtc/a +2s
	kill -KILL "$server"
	job_signal reader KILL
	sleep 2.1
	kill -CONT "$DAEMON_PID"
	job_finish reader
	collect rtc/a
}

@test "a half-read line, a half-read event and a half-read listing go on where they were" {
	in_shell bash <<<'for i in {1..400}; do echo @4000000000 >rtc/$i; done'
	get list >"$SCRATCH/list"
	exec {list}<"$MNT/list" {events}<"$MNT/events" {status}<"$MNT/status"
	limited dd bs=5000 count=1 iflag=fullblock status=none <&"$list" >"$SCRATCH/list.read"
	put systemtime/a '@1 label=whole'
	exec {alarm}<"$MNT/systemtime/a"
	for file in alarm events status; do
		limited dd bs=4 count=1 status=none <&"${!file}" >"$SCRATCH/$file.read"
	done
	limited rm "$MNT/systemtime/a"
	server_replace KILL
	for file in alarm list status; do limited cat <&"${!file}" >>"$SCRATCH/$file.read"; done
	limited sed '/ removed /q' <&"$events" >>"$SCRATCH/events.read"
	exec {list}<&- {events}<&- {status}<&- {alarm}<&-
	fire_parse "$(<"$SCRATCH/alarm.read")"
	equal "$due $label" '1.000000000 whole'
	cmp "$SCRATCH/list" "$SCRATCH/list.read"
	grep -x restarts=0 "$SCRATCH/status.read"
	prints 'set fired removed' xargs < <(sed -E 's/^[0-9]{10}\.[0-9]{9} (\w+) .*/\1/' "$SCRATCH/events.read")
}

@test "a process that has had its line gets the end of file from the next server" {
	put rtc/a now
	prints 0 limited perl -e 'open my $file, "<", $ARGV[0] or die $!; sysread $file, $_, 100 or die $!;
		kill KILL => $ARGV[1]; print sysread $file, $_, 100' "$MNT/rtc/a" "$(status_of server_pid)"
}

@test "a line with no newline yet, and a file that is only just made, are as they were" {
	put rtc/a +1h
	limited perl -e 'my ($mount, $server) = @ARGV;
		open my $old, ">", "$mount/rtc/a" or die $!;
		open my $new, ">", "$mount/rtc/new" or die $!;
		syswrite $old, "\@4000000000 label=one" or die $!;
		kill KILL => $server;
		syswrite $old, " two\n" or die $!;
		syswrite $new, "junk\n" and die "junk was accepted"' "$MNT" "$(status_of server_pid)"
	field_is rtc/a label 'one two'
	prints a ls "$MNT/rtc"
}

@test "a line with no newline takes effect at a close after a takeover, unless it has before" {
	limited perl -e 'open my $file, ">", $ARGV[0] or die $!; syswrite $file, $ARGV[1] or die $!;
		kill KILL => $ARGV[2]' "$MNT/rtc/a" "@$FAR" "$(status_of server_pid)"
	field_is rtc/a due "$FAR.000000000"
	exec {writer}>"$MNT/rtc/a"
	printf +1h >&"$writer"
	put rtc/a cancel
	server_replace KILL
	echo >&"$writer"
	exec {writer}>&-
	field_is rtc/a state idle
}

@test "a descriptor keeps its user's rights through a takeover, and counts toward their limit" {
	config_reload 'max_open_files = 2'
	touch "$MNT"/{rtc/private,rtc/team,rtc_wakeup/shared}
	chgrp 61100 "$MNT/rtc/team" "$MNT/rtc_wakeup/shared"
	chmod 660 "$MNT/rtc/team" "$MNT/rtc_wakeup/shared"
	as 61001:61100 job_start user env -C "$MNT" bash -c 'exec 4<events 5<>rtc_wakeup/shared
		sed 1q <&4; echo +1h >&5; cat next'
	wait_until status_is waiting_reads 1
	server_replace KILL
	put rtc/private +1h
	put rtc/team +1h
	job_finish user
	contains "$job_output" ' set rtc/team '
	names_errno "$job_errors" EACCES
	names_errno "$job_errors" EDQUOT
}

@test "inode numbers, counts, the last refusal and a removed file's descriptor stay" {
	for name in a b c d; do put "rtc/$name" now; done
	limited rm "$MNT/rtc/a" "$MNT/rtc/c"
	put rtc/e +1h
	collect rtc/b
	fails_with EINVAL put rtc/b junk
	exec {removed}<"$MNT/rtc/d"
	limited rm "$MNT/rtc/d"
	everything() { ls -i "$MNT/rtc" && get stats && get error; }
	before=$(everything)
	server_replace KILL
	prints "$before" everything
	fails_with ECANCELED limited cat <&"$removed"
	exec {removed}<&-
}

@test "a reader that was interrupted keeps, through a takeover, the fire that another collected" {
	put rtc/a +1h
	reader_start reader rtc/a
	job_signal reader STOP
	wait_until field_is rtc/a waiters 0
	put rtc/a 'now label=both'
	collect rtc/a
	server_replace KILL
	job_signal reader CONT
	job_succeeds reader
	contains "$job_output" both
}

@test "a reader that was interrupted learns, after a takeover, that its alarm was cancelled" {
	put rtc/a +1h
	reader_start reader rtc/a
	job_signal reader STOP
	wait_until field_is rtc/a waiters 0
	put rtc/a cancel
	server_replace KILL
	job_signal reader CONT
	job_fails_with reader ECANCELED
}

@test "a takeover keeps the config that is in force, whatever the file says by then" {
	config_reload 'max_hold = 10s'
	echo nonsense >"$CONF"
	server_replace KILL
	fails_with EINVAL put rtc_wakeup/a '+1h hold=11s'
	config_reload
	put rtc_wakeup/a '+1h hold=11s'
}

@test "what was done after a takeover outlives a kill of the whole daemon" {
	put rtc/collected now
	put rtc/removed +1h
	server_replace KILL
	collect rtc/collected
	limited rm "$MNT/rtc/removed"
	put rtc/new "@$FAR"
	daemon_kill
	daemon_start
	prints 'new armed collected idle' xargs < <(get list | cut -f 2,3 | sed 1d)
}

@test "SIGUSR2 runs the program that is now installed, which later crashes go on with" {
	installed_start
	put rtc/a +1h
	strict_reader_start reader rtc/a
	install "$ALARMFS" "$SCRATCH/new"
	mv "$SCRATCH/new" "$SCRATCH/alarmfs"
	for signal in USR2 KILL; do
		server_replace "$signal"
		[[ /proc/$(status_of server_pid)/exe -ef $SCRATCH/alarmfs ]]
	done
	status_is pid "$DAEMON_PID"
	put rtc/a now
	job_succeeds reader
}

@test "SIGUSR2 follows anew a link that the daemon was started by" {
	daemon_stop
	ln -s "$ALARMFS" "$SCRATCH/alarmfs"
	ALARMFS=$SCRATCH/alarmfs daemon_start
	install_script 'exit 7'
	kill -USR2 "$DAEMON_PID"
	wait_until log_has "cannot upgrade to $SCRATCH/alarmfs.*status 7"
}

@test "if the installed program cannot start, the old one goes on and the log says why" {
	installed_start
	put rtc/a +1h
	strict_reader_start reader rtc/a
	server=$(status_of server_pid)
	upgrade_fails() {
		kill -USR2 "$DAEMON_PID"
		wait_until log_has "$1"
	}
	rm "$SCRATCH/alarmfs"
	upgrade_fails 'cannot upgrade.*No such file'
	install_script 'exit 7'
	upgrade_fails 'cannot upgrade.*status 7'
	install_script "exec $ALARMFS --server=1000"
	upgrade_fails 'handover version 1000'
	wait_until log_has 'cannot upgrade.*status 1;'
	status_is server_pid "$server"
	# This one says that it runs, and fails once the old server has made way.
	install_script 'printf "\1\0\0\0\0\0\0\0" >&3; head -c 1 <&3; exit 8'
	upgrade_fails 'cannot upgrade.*status 8'
	put rtc/a now
	job_succeeds reader
}

@test "an installed program that hangs is ended after 10 s, and the old one goes on meanwhile" {
	installed_start
	install_script 'exec sleep 600'
	kill -USR2 "$DAEMON_PID"
	put rtc/a +10ms
	collect rtc/a
	PATIENCE=$((10 + PATIENCE)) wait_until log_has 'cannot upgrade.*signal 9'
	status_is restarts 0
}

@test "a restart of the service keeps the mount and its readers, and reads the config again" {
	managed_start
	put rtc/a +1h
	strict_reader_start reader rtc/a
	config_write "state_dir = $STATE" 'max_hold = 10s'
	managed_restart
	status_is restarts 1
	fails_with EINVAL put rtc_wakeup/a '+1h hold=11s'
	put rtc/a now
	job_succeeds reader
}

@test "a restart of the service with another state directory or other options gives up the mount" {
	for change in "--state-dir $SCRATCH/other" '-o noatime'; do
		rm -f "$SCRATCH/notify"
		managed_start "$change"
		reader_start reader time_changed
		managed_restart
		status_is restarts 0
		job_finish reader
		equal "$job_status $job_output" '1 '
	done
}

@test "with no service manager, SIGUSR1 is only logged" {
	kill -USR1 "$DAEMON_PID"
	wait_until log_has 'send SIGUSR2 instead'
	status_is restarts 0
}

@test "a server that keeps failing is given up, and readers fail and can be killed" {
	cp /usr/share/zoneinfo/UTC "$SCRATCH/zone"
	TZ=:$SCRATCH/zone daemon_restart
	put rtc/a +1h
	reader_start reader rtc/a
	server=$(status_of server_pid)
	rm "$SCRATCH/zone"
	kill -KILL "$server"
	daemon_wait 1
	log_has 'keeps failing'
	prints 10 grep -Ec 'the server (was killed|exited)' "$LOG"
	job_finish reader
	equal "$job_status $job_output" '1 '
	daemon_start
	field_is rtc/a state armed
}

@test "a server that does not come up in 10 s is given up, and readers fail" {
	DAEMON_WRAPPER=(env "LD_PRELOAD=$SCRATCH/preload")
	daemon_restart
	reader_start reader time_changed
	# The dynamic linker waits for a writer of this.
	mkfifo "$SCRATCH/preload"
	local start=$EPOCHSECONDS
	kill -KILL "$(status_of server_pid)"
	daemon_wait 1
	ordered $((start + 10)) "$EPOCHSECONDS"
	log_has 'within 10 s'
	job_finish reader
	equal "$job_status $job_output" '1 '
	DAEMON_WRAPPER=()
	daemon_start
}

@test "SIGTERM to the supervisor and the server at once is still a clean stop" {
	reader_start reader time_changed
	kill -TERM "$(status_of server_pid)" "$DAEMON_PID"
	daemon_wait 0
	not mounted
	job_fails_with reader ESHUTDOWN
}

# `make test-long` asks for 1,000 kills.
@test "a storm of kills and upgrades under 200 readers and writers fails, fakes, loses and doubles nothing" {
	local kills=${STORM_KILLS:-100}
	local upgrades=$((kills / 10))
	daemon_stop
	PATIENCE=$((10 * PATIENCE))
	daemon_start
	limited perl "$BATS_TEST_DIRNAME/clients/storm.pl" "$MNT" "$kills" "$upgrades" 200 3>&-
	ordered $((kills + upgrades)) "$(status_of restarts)"
}
