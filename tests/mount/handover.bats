#!/usr/bin/env bats
# The shared memory that each released version's server has left, read by this one.
#
# The kernel's side of a mount cannot be stored. So a test makes the same requests as were made for
# the fixture, with other content, and then swaps the memory between two servers. A fixture is never
# made again. For a new version: RECORD_HANDOVER=FILE bats tests/mount/handover.bats

load helpers

# scene WORD YEAR: leaves the same inodes and open files whatever its arguments.
scene() {
	put rtc/armed "$2-01-01 every 1h label=$1"
	exec {events}<"$MNT/events"
	put rtc/half "@1 label=$1"
	exec {half}<"$MNT/rtc/half"
	limited dd bs=14 count=1 status=none <&"$half" >/dev/null
	put "rtc/$1" +1h
	fails_with EINVAL put rtc/armed "$1"
}

# Stops the supervisor, so that no server follows the one that this kills. Sets memory.
server_end() {
	local server
	server=$(status_of server_pid)
	# close(2) does not wait for its release, and a fixture knows nothing of that file. This request
	# opens none, and is answered only after the release.
	limited getfattr "$MNT"
	kill -STOP "$DAEMON_PID"
	kill -KILL "$server"
	wait_until process_gone "$server"
	memory=$(find "/proc/$DAEMON_PID/fd" -lname '*alarmfs-state*')
}

@test "a server goes on from what a server of handover version 1 has left" {
	if [[ -n ${RECORD_HANDOVER-} ]]; then
		scene older 2200
		server_end
		gzip -9n <"$memory" >"$RECORD_HANDOVER"
	else
		scene newer 2201
		server_end
		gzip -d <"$BATS_TEST_DIRNAME/fixtures/handover-1.gz" >"$memory"
	fi
	kill -CONT "$DAEMON_PID"
	status_is restarts 1
	field_is rtc/armed label older
	field_is rtc/armed due "$FAR.000000000"
	matches "$(limited cat <&"$half")" '^[0-9]+\.[0-9]{9} older$'
	prints 'rtc/half rtc/half rtc/older' xargs < <(limited sed 3q <&"$events" | cut -d ' ' -f 3)
	contains "$(get error)" older
	contains "$(get stats)" $'rtc/half\t1\t'
	exec {events}<&- {half}<&-
	daemon_restart
	prints 'armed half older' xargs < <(ls "$MNT/rtc")
}

@test "the running alarms win over those on the disk, and are stored again" {
	put power_on/edited '+1h label=running'
	put power_on/deleted +1h
	server_end
	sqlite3 "$STATE/alarms.db" "UPDATE alarm SET label = 'stored';
		UPDATE alarm SET id = 1000, name = 'added' WHERE name = 'deleted'"
	kill -CONT "$DAEMON_PID"
	for _ in 1 2; do
		prints 'deleted edited' xargs < <(ls "$MNT/power_on")
		field_is power_on/edited label running
		daemon_restart
	done
}
