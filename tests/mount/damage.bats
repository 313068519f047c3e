#!/usr/bin/env bats
# Damage to the log, the journal and single pages: what is kept, and what is reported.
# tests/unit/store_*_test.c go through every page and every call to the disk.

load helpers

setup() {
	scratch_create
	mkdir -m 700 "$STATE"
}

set_many() {
	in_shell bash <<<"for ((i = 0; i < $1; i++)); do echo @$FAR label=alarm-\$i- >rtc/\$i; done"
}

# flip_byte FILE OFFSET
flip_byte() {
	perl -e 'open my $file, "+<", $ARGV[0] or die $!;
		seek $file, $ARGV[1], 0; read $file, my $byte, 1 or die "too short";
		seek $file, $ARGV[1], 0; print $file $byte ^ "\x01"' "$@"
}

# The offset in the database of the first copy of a text.
offset_of() {
	grep -abo -m 1 -- "$1" "$STATE/alarms.db" | sed 's/:.*//; q'
}

zero_page() {
	dd if=/dev/zero "of=$STATE/alarms.db" bs=1024 "seek=$1" count=1 conv=notrunc status=none
}

# 200 alarms, of which the page above all the others is ruined, with the daemon stopped.
ruin_root_page() {
	daemon_start
	set_many 200
	daemon_stop
	zero_page $(($(sqlite3 "$STATE/alarms.db" \
		"SELECT rootpage FROM sqlite_master WHERE name = 'alarm'") - 1))
}

journal() {
	readlink "$STATE/alarms.db-recent"
}

# forge_row NAME COLUMN VALUE: changes a row, and gives it the checksum that alarmfs would.
forge_row() {
	python3 - "$STATE/alarms.db" "$@" <<-'EOF'
		import sqlite3, sys
		path, name, column, value = sys.argv[1:]
		database = sqlite3.connect(path)
		def read(): return database.execute("SELECT * FROM alarm WHERE name = ?", [name]).fetchone()
		def as_bytes(value):
		    if isinstance(value, int): return b"\1" + (value % 2**64).to_bytes(8, "little").rstrip(b"\0")
		    return b"\5" if value is None else b"\3" + value.encode()
		old_checksum = read()[-1]
		database.execute(f"UPDATE alarm SET {column} = ? WHERE name = ?", [value, name])
		row, fnv = read()[:-1], 2166136261
		for byte in b"".join(map(as_bytes, row[1:])): fnv = (fnv ^ byte) * 16777619 % 2**32
		checksum = old_checksum >> 24 << 24 | (fnv ^ fnv >> 24) % 2**24
		database.execute(f"REPLACE INTO alarm VALUES ({'?, ' * len(row)}?)", [*row, checksum])
		database.commit()
		database.close()
	EOF
}

nothing_is_reported() {
	status_is store ok && status_is store_damaged '' && status_is store_lost ''
}

@test "a changed byte in the log after a kill -9 loses nothing, even without the journal" {
	daemon_start
	set_many 500
	limited sync "$MNT/rtc"
	set_many 1000
	limited sync "$MNT/rtc"
	daemon_kill
	flip_byte "$STATE/alarms.db-wal" $(($(stat -c %s "$STATE/alarms.db-wal") / 2))
	rm "$(journal)" "$STATE/alarms.db-recent"
	daemon_start
	status_is alarms 1000
	nothing_is_reported
}

@test "a changed byte in the long log of format 1 is reported, and what follows it is rescued" {
	cp "$BATS_TEST_DIRNAME/fixtures/format-1.db" "$STATE/alarms.db"
	{
		echo '.dbconfig no_ckpt_on_close on'
		echo 'PRAGMA wal_autocheckpoint = 0; PRAGMA synchronous = OFF;'
		for i in {1..200}; do
			echo "INSERT INTO alarm SELECT 1000 + $i, 1, 0, 0, 384, ${FAR}000000000, snooze, 0, 0,
				stale, 0, 0, 0, 0, 0, 0, 0, 0, 'new-$i', NULL, NULL FROM alarm WHERE name = 'idle';"
		done
	} | sqlite3 "$STATE/alarms.db" >/dev/null
	flip_byte "$STATE/alarms.db-wal" 5000
	daemon_start
	contains "$(status_of store_lost)" 'its log is broken'
	[[ -s $(status_of store_damaged)-wal ]]
	prints 200 grep -c $'\tnew-.*\tarmed\t' "$MNT/list"
}

@test "a zeroed page loses only its own alarms, and status and the log say so" {
	daemon_start
	set_many 1000
	daemon_stop
	local page lost
	page=$(($(offset_of alarm-40-) / 1024))
	lost=$(dd "if=$STATE/alarms.db" bs=1024 "skip=$page" count=1 status=none |
		grep -aoE 'alarm-[0-9]+-' | sort -u | wc -l)
	zero_page "$page"
	daemon_start
	status_is alarms $((1000 - lost))
	contains "$(status_of store_lost)" "rescued $((1000 - lost)) alarms"
	log_has "damaged.*rescued $((1000 - lost)) alarms"
	# What was rescued is stored, and the report lasts until a clean stop.
	daemon_kill
	daemon_start
	status_is alarms $((1000 - lost))
	matches "$(status_of store_damaged)" 'alarms.db.damaged-[0-9]+$'
	daemon_restart
	status_is alarms $((1000 - lost))
	nothing_is_reported
}

@test "an alarm with a changed byte is reported, and is not set to something else" {
	daemon_start
	set_many 3
	daemon_stop
	flip_byte "$STATE/alarms.db" "$(offset_of alarm-1-)"
	daemon_start
	prints $'0\n2' ls "$MNT/rtc"
	contains "$(status_of store_lost)" 'a row is not as it was written'
}

@test "pages that do not fit together are reported, although every row is whole" {
	daemon_start
	set_many 3
	daemon_stop
	# This is the count of free pages.
	flip_byte "$STATE/alarms.db" 39
	daemon_start
	matches "$(status_of store_lost)" 'pages do not fit together.*rescued 3 alarms'
}

@test "a row that is edited with sqlite3 is not taken for damage" {
	daemon_start
	set_many 1
	daemon_stop
	sqlite3 "$STATE/alarms.db" "UPDATE alarm SET label = 'edited'"
	daemon_start
	field_is rtc/0 label edited
	nothing_is_reported
}

@test "a sound row that is not understood is reported, and outlives takeovers and new alarms" {
	daemon_start
	put rtc/plain "@$FAR"
	put rtc/calendar 'every Mon 07:00'
	put rtc/mode "@$FAR"
	daemon_stop
	rows() { sqlite3 "$STATE/alarms.db" "SELECT * FROM alarm WHERE name IN ('calendar', 'mode')"; }
	forge_row calendar calendar 'no calendar'
	forge_row mode mode 4096
	local before
	before=$(rows)
	daemon_start
	contains "$(status_of store_lost)" 'is not understood'
	log_has 'rtc/calendar is not understood'
	for name in first second; do
		server_replace KILL
		put "rtc/$name" +1h
		limited sync "$MNT/rtc"
	done
	status_is store_damaged ''
	daemon_stop
	prints "$before" rows
	forge_row calendar calendar 'Mon 07:00'
	forge_row mode mode 384
	daemon_start
	field_is rtc/calendar state armed
	field_is rtc/mode due "$FAR.000000000"
	status_is alarms 5
}

@test "sqlite3 cannot change the database while the daemon runs" {
	daemon_start
	put power_on/a +1h
	run ! limited sqlite3 "$STATE/alarms.db" 'DELETE FROM alarm'
	contains "$output" locked
}

@test "rescued alarms, and the report, outlive a start that fails" {
	ruin_root_page
	run -1 limited unshare --mount sh -c 'mount --bind /dev/null /dev/fuse && exec "$@"' sh \
		"$ALARMFS" -f -c "$CONF" --state-dir "$STATE" "$MNT"
	daemon_start
	status_is alarms 200
	contains "$(status_of store_lost)" 'rescued 200 alarms'
}

@test "on a full disk a damaged database stays in place until its alarms are stored anew" {
	mount -t tmpfs -o size=1m,mode=700 tmpfs "$STATE"
	ruin_root_page
	not dd if=/dev/zero "of=$STATE/filler" bs=4k status=none
	for _ in 1 2; do
		daemon_start
		status_is alarms 200
		status_is store_damaged "$STATE/alarms.db"
		fails_with ENOSPC put rtc/new +1h
		daemon_stop
	done
	daemon_start
	rm "$STATE/filler"
	wait_until status_is store ok
	matches "$(status_of store_damaged)" 'alarms.db.damaged-[0-9]+$'
	daemon_restart
	status_is alarms 200
	nothing_is_reported
}

@test "a journal that is gone or damaged after a crash is reported" {
	daemon_start
	put power_on/kept "@$FAR"
	put systemtime/a +1h
	daemon_kill
	rm "$(journal)"
	daemon_start
	contains "$(status_of store_lost)" 'is gone'
	field_is power_on/kept state armed
	put systemtime/a '+1h label=garbled'
	daemon_kill
	flip_byte "$(journal)" "$(grep -abo garbled "$(journal)" | sed 's/:.*//; q')"
	daemon_start
	contains "$(status_of store_lost)" 'is damaged'
	log_has 'journal .* is damaged'
}

@test "damage to any one word of the journal's header, or of its mirrors, loses nothing" {
	daemon_start
	local offset count=0
	for offset in {0..48..4} 2048 2052 2072 3076 3100; do
		put "systemtime/$((++count))" +1h
		daemon_kill
		flip_byte "$(journal)" "$offset"
		flip_byte "$(journal)" $((offset + 1))
		daemon_start
		status_is alarms "$count"
		nothing_is_reported
	done
}

@test "a journal whose header is ruined is reported and removed, and the daemon starts" {
	local path
	for source in /dev/zero /dev/urandom <(yes $'\xff' | tr -d '\n'); do
		daemon_start
		put power_on/kept "@$FAR"
		put systemtime/a +1h
		daemon_kill
		path=$(journal)
		dd "if=$source" "of=$path" bs=4096 count=1 iflag=fullblock conv=notrunc status=none
		daemon_start
		contains "$(status_of store_lost)" "the journal $path is damaged"
		field_is power_on/kept state armed
		[[ ! -e $path ]]
		daemon_stop
	done
}

@test "a journal from a newer version is refused, and left as it is" {
	daemon_start
	daemon_kill
	# Version 2 becomes 3, in the header and in both mirrors.
	for offset in 4 2052 3076; do flip_byte "$(journal)" "$offset"; done
	cp "$(journal)" "$SCRATCH/before"
	run -1 limited "$ALARMFS" -f -c "$CONF" --state-dir "$STATE" "$MNT"
	contains "$output" 'from a newer alarmfs'
	cmp "$(journal)" "$SCRATCH/before"
	umount --lazy "$MNT" 2>/dev/null || true
}

@test "a database that is gone after a crash is reported" {
	daemon_start
	put power_on/a "@$FAR"
	daemon_kill
	rm "$STATE/alarms.db" "$STATE/alarms.db-wal"
	daemon_start
	contains "$(status_of store_lost)" 'alarms.db is gone'
}

@test "a clean stop leaves only the database and the history, and the journal is root's alone until then" {
	daemon_start
	put systemtime/a +1h
	local path
	path=$(journal)
	fails_with EACCES as 61001 cat "$path"
	daemon_stop
	[[ ! -e $path ]]
	prints $'alarms.db\nhistory' ls "$STATE"
}

@test "a journal that loses its name makes each write wait for the disk, and none is lost" {
	daemon_start
	rm "$(journal)"
	put systemtime/a +1h
	daemon_kill
	daemon_start
	field_is systemtime/a state armed
}

@test "a copy of a running daemon's state directory does not share its journal" {
	daemon_start
	put power_on/a "@$FAR"
	cp -a "$STATE" "$SCRATCH/copy"
	put systemtime/b +1h
	MNT=$SCRATCH/second job_start second "$ALARMFS" -f -c "$CONF" --state-dir "$SCRATCH/copy" \
		"$SCRATCH/second"
	wait_until grep -q 'ready on' "$SCRATCH/second.err"
	MNT=$SCRATCH/second status_is alarms 1
	MNT=$SCRATCH/second put systemtime/c +1h
	kill -TERM "$(MNT=$SCRATCH/second status_of pid)"
	job_succeeds second
	daemon_kill
	daemon_start
	prints b ls "$MNT/systemtime"
	nothing_is_reported
}

@test "without a tmpfs on /dev/shm the journal is in /run, and with neither no write is lost" {
	for kind in tmpfs ramfs; do
		DAEMON_WRAPPER=(unshare --mount sh -c
			'mount -t ramfs none /dev/shm && mount -t "$0" none /run && exec "$@"' "$kind")
		daemon_start
		MNT=/proc/$DAEMON_PID/root$MNT put "systemtime/$kind" +1h
		[[ $kind != tmpfs ]] || matches "$(journal)" '^/run/alarmfs-'
		[[ $kind != tmpfs ]] || daemon_stop
	done
	log_has 'cannot keep a journal'
	daemon_kill
	DAEMON_WRAPPER=()
	daemon_start
	prints $'ramfs\ntmpfs' ls "$MNT/systemtime"
	nothing_is_reported
}

@test "a takeover with a full /dev/shm moves the journal to memory, and no write is lost" {
	DAEMON_WRAPPER=(unshare --mount sh -c 'mount -t tmpfs -o size=1m none /dev/shm && exec "$@"' sh)
	daemon_start
	local root=/proc/$DAEMON_PID/root
	MNT=$root$MNT set_many 200
	limited sync "$root$MNT/rtc"
	# A reboot would discard this alarm, so only the journal has it.
	MNT=$root$MNT put systemtime/before +1h
	run ! dd if=/dev/zero "of=$root/dev/shm/filler" bs=1M count=1
	MNT=$root$MNT server_replace KILL
	log_has 'cannot keep a journal'
	MNT=$root$MNT put systemtime/after +1h
	prints filler ls "$root/dev/shm"
	daemon_kill
	DAEMON_WRAPPER=()
	daemon_start
	prints $'after\nbefore' ls "$MNT/systemtime"
	status_is alarms 202
	nothing_is_reported
}

@test "without a tmpfs on /dev/shm another user's journal is in XDG_RUNTIME_DIR" {
	cp "$ALARMFS" "$SCRATCH/alarmfs"
	mkdir "$MNT" "$SCRATCH/runtime"
	mount -t tmpfs none "$SCRATCH/runtime"
	chown 61001 "$MNT" "$STATE"
	# The capabilities stand in for fusermount3, which needs /dev/fuse to be open to all.
	local powers=+sys_admin,+dac_override
	DAEMON_WRAPPER=(unshare --mount sh -c 'mount -t ramfs none /dev/shm && exec "$@"' sh
		setpriv --reuid=61001 "--inh-caps=$powers" "--ambient-caps=$powers"
		env "XDG_RUNTIME_DIR=$SCRATCH/runtime")
	ALARMFS=$SCRATCH/alarmfs daemon_start
	matches "$(journal)" "^$SCRATCH/runtime/alarmfs-"
}
