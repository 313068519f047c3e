#!/usr/bin/env bats
# A disk that is full or read-only, what reaches it when, and a database that is damaged.

load helpers
load disks

disk_small() {
	mount -t tmpfs -o size=1m,mode=700 tmpfs "$STATE"
}

# Takes the free space, then uses up the room that the database already has.
disk_fill() {
	not dd if=/dev/zero "of=$STATE/filler" bs=4k status=none
	fails_with ENOSPC in_shell bash <<<'for i in {1..5000}; do
		printf "+1h label=%0900d\n" 0 >systemtime/filler-$i; done'
	fails_with ENOSPC in_shell bash <<<'for i in {1..5000}; do echo +1h >systemtime/filler-1; done'
}

# A database of some size, with the daemon stopped.
database_make() {
	daemon_start
	in_shell bash <<<'for i in {1..200}; do printf "+1h label=%0200d\n" 0 >rtc/$i; done'
	daemon_stop
}

# The daemon starts on a damaged database, keeps it, says so, and stores alarms again.
damage_is_moved_aside() {
	cp "$STATE/alarms.db" "$SCRATCH/damaged"
	local before=$EPOCHSECONDS
	daemon_start
	aside=$(status_of store_damaged)
	# A name that is taken moves it on by a second.
	ordered "$before" "${aside##*-}" $((EPOCHSECONDS + 1))
	matches "$aside" "^$STATE/alarms.db.damaged-"
	cmp "$aside" "$SCRATCH/damaged"
	log_has "$aside"
	put rtc/new "@$FAR"
	daemon_restart
	field_is rtc/new state armed
}

@test "a full disk refuses every change with ENOSPC, and alarms already set still fire" {
	disk_small
	daemon_start
	put rtc/kept "@$FAR every 1h label=kept"
	put rtc/series 'every 50ms'
	reader_start reader rtc/kept
	disk_fill
	for line in now cancel skip snooze; do
		fails_with ENOSPC put rtc/kept "$line"
	done
	contains "$(get error)" rtc/kept
	fails_with ENOSPC put rtc/new +1h
	fails_with ENOSPC limited rm "$MNT/rtc/kept"
	fails_with ENOSPC limited mv "$MNT/rtc/kept" "$MNT/rtc/series"
	fails_with ENOSPC limited chmod 666 "$MNT/rtc/kept"
	prints $'kept\nseries' ls "$MNT/rtc"
	prints "600 $FAR" stat -c '%a %Y' "$MNT/rtc/kept"
	status_is store failing
	job_running reader
	collect rtc/series
	collect rtc/series
	rm "$STATE/filler"
	put rtc/new +1h
	status_is store ok
	daemon_kill
	daemon_start
	field_is rtc/kept due "$FAR.000000000"
	field_is rtc/new state armed
}

@test "a change needs 64 KiB of free space, and hold needs none" {
	disk_small
	daemon_start 'hold = 0'
	put power_on/a +1h
	not dd if=/dev/zero "of=$STATE/filler" bs=4k status=none
	truncate -s -60K "$STATE/filler"
	fails_with ENOSPC put power_on/a +2h
	log_has 'cannot store alarms.*No space'
	put power_on/a hold
	truncate -s -8K "$STATE/filler"
	put power_on/a +2h
}

@test "alarms that a reboot discards are accepted only while the disk has room for them all" {
	disk_small
	daemon_start
	fails_with ENOSPC in_shell bash <<<'for i in {1..1200}; do
		printf "+1h label=%0900d\n" 0 >systemtime/$i; done'
	local accepted
	accepted=$(status_of alarms)
	daemon_stop
	cp "$STATE/alarms.db" "$SCRATCH/copy"
	prints "$accepted" sqlite3 "$SCRATCH/copy" 'SELECT count(*) FROM alarm'
}

@test "on a full disk a line with no newline is refused at the write, where a shell sees it" {
	disk_small
	daemon_start
	put rtc/a "@$FAR"
	disk_fill
	fails_with ENOSPC in_shell bash <<<'printf +1h >rtc/a'
	field_is rtc/a due "$FAR.000000000"
}

@test "a daemon that crashed on a full disk starts on it, and its alarms fire" {
	disk_small
	daemon_start
	put rtc/series 'every 20ms'
	disk_fill
	daemon_kill
	daemon_start
	status_is store_damaged ''
	collect rtc/series
}

@test "a daemon stopped cleanly starts on a disk that has filled since, and its alarms fire" {
	disk_small
	daemon_start
	put rtc/series 'every 20ms'
	daemon_stop
	not dd if=/dev/zero "of=$STATE/filler" bs=4k status=none
	daemon_start
	status_is store_damaged ''
	collect rtc/series
	fails_with ENOSPC put rtc/new +1h
	rm "$STATE/filler"
	put rtc/new +1h
}

@test "a read-only state directory refuses writes, and its alarms still fire" {
	disk_small
	daemon_start
	put rtc/series 'every 20ms'
	daemon_stop
	mount -o remount,ro "$STATE"
	daemon_start
	fails_with EIO put rtc/series cancel
	fails_with EIO put rtc/new +1h
	prints series ls "$MNT/rtc"
	collect rtc/series
	status_is store failing
	status_is store_damaged ''
	contains "$(status_of store_problem)" read
}

@test "a write that has returned is flushed by the server that takes over" {
	disk_stallable
	daemon_start
	put rtc/a '+1h label=inherited'
	server_replace KILL
	PATIENCE=10 wait_until grep -q inherited "$SCRATCH/image"
}

@test "fsync and power_on reach the disk before they return, and any write soon after" {
	disk_stallable
	daemon_start
	put power_on/a '+1h label=first'
	survives_power_cut first
	in_shell dash <<<'echo +1h label=second | dd conv=fsync of=rtc/b'
	survives_power_cut second
	put rtc/c '+1h label=third'
	# The kernel by itself would take 30 seconds. tests/unit/store_test.c checks the one second.
	PATIENCE=10 wait_until survives_power_cut third
}

@test "a rename or removal is on the disk at once in power_on, and elsewhere after a directory's fsync" {
	disk_stallable
	daemon_start
	put rtc/removed +1h
	put power_on/a +1h
	limited mv "$MNT/power_on/a" "$MNT/power_on/renamed"
	survives_power_cut renamed
	limited rm "$MNT/rtc/removed"
	limited sync "$MNT/rtc"
	prints renamed grep -Eo 'renamed|removed' < <(after_power_cut)
	limited rm "$MNT/power_on/renamed"
	not survives_power_cut renamed
}

@test "a truncated database is moved aside, reported, and never overwritten" {
	database_make
	truncate -s $(($(stat -c %s "$STATE/alarms.db") / 2 + 100)) "$STATE/alarms.db"
	damage_is_moved_aside
	local first=$aside
	cp "$first" "$SCRATCH/first"
	daemon_stop
	truncate -s 50 "$STATE/alarms.db"
	damage_is_moved_aside
	cmp "$first" "$SCRATCH/first"
}

@test "a file that is no database is moved aside" {
	seq 5000 >"$STATE/alarms.db"
	damage_is_moved_aside
}

@test "a database with a ruined page in its middle is moved aside" {
	database_make
	yes ruin | dd "of=$STATE/alarms.db" bs=4k seek=6 count=2 iflag=fullblock conv=notrunc
	damage_is_moved_aside
}

@test "a database from a newer version is refused untouched" {
	database_make
	sqlite3 "$STATE/alarms.db" 'PRAGMA user_version = 1000'
	cp -a "$STATE" "$SCRATCH/before"
	run -1 limited "$ALARMFS" -f -c "$CONF" --state-dir "$STATE" "$MNT"
	contains "$output" newer
	not mounted
	diff -r "$STATE" "$SCRATCH/before"
}

@test "while the database or its log is moved away or replaced, writes are refused" {
	daemon_start
	put rtc/kept "@$FAR"
	put rtc/series 'every 20ms'
	for path in "$STATE/alarms.db" "$STATE/alarms.db-wal" "$STATE"; do
		mv "$path" "$SCRATCH/away"
		fails_with EIO put rtc/kept cancel
		matches "$(get error)" "$path.*removed or replaced"
		cp -a "$SCRATCH/away" "$path"
		fails_with EIO put rtc/kept cancel
		status_is store failing
		collect rtc/series
		rm -r "$path"
		mv "$SCRATCH/away" "$path"
		put rtc/new "+1h label=$path"
		status_is store ok
	done
	daemon_kill
	daemon_start
	field_is rtc/kept due "$FAR.000000000"
	field_is rtc/new label "$STATE"
}

@test "a clean stop keeps the alarms of a database whose log was deleted" {
	daemon_start
	put rtc/kept "@$FAR"
	rm "$STATE/alarms.db-wal"
	fails_with EIO put rtc/new +1h
	daemon_restart
	prints kept ls "$MNT/rtc"
	put rtc/new +1h
}

@test "a state directory that the daemon cannot reach without its capabilities still takes writes" {
	install -d -m 700 -o 1001 "$SCRATCH/home"
	STATE=$SCRATCH/home/state
	daemon_start
	put rtc/a "@$FAR"
	daemon_kill
	daemon_start
	field_is rtc/a state armed
}
