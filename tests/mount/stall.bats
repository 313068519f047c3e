#!/usr/bin/env bats
# A disk that is frozen or gives errors stops no fire, no takeover and no other user.

load helpers
load disks

ANN=61001 BOB=61002

# Returns once the store's thread is stuck in the disk, where not even SIGKILL ends it.
stall_in_flush() {
	disk_stall
	job_start flusher sync "$MNT/status"
	wait_until daemon_stalled
}

# The kernel has never seen this name, so it must lock the directory to look it up.
directory_answers() {
	fails_with ENOENT limited stat "$MNT/$1/unknown-$RANDOM"
}

@test "a stalled disk delays no fire, and the write that waits for it is not acknowledged early" {
	disk_stallable
	daemon_start
	put rtc/series 'every 20ms'
	put rtc/other "@$FAR"
	disk_stall
	job_start writer dash -c 'echo +1h >"$1"' dash "$MNT/rtc/other"
	job_start creator dash -c 'echo +1h >"$1"' dash "$MNT/power_on/new"
	wait_until daemon_stalled
	for _ in 1 2 3 4 5; do collect rtc/series; done
	contains "$(get list)" series
	job_running writer
	job_running creator
	disk_resume
	job_succeeds writer
	job_succeeds creator
	daemon_kill
	daemon_start
	ordered "$(due_ns rtc/other)" $((($(date +%s) + 3601) * 10 ** 9))
	field_is power_on/new state armed
}

@test "making or removing an alarm on a stalled disk holds up no reader in that directory" {
	disk_stallable
	daemon_start
	put rtc/series 'every 20ms'
	put rtc/doomed +1h
	disk_stall
	job_start creator dash -c 'echo +1h >"$1"' dash "$MNT/rtc/new"
	job_start remover rm "$MNT/rtc/doomed"
	wait_until daemon_stalled
	for _ in 1 2 3 4 5; do collect rtc/series; done
	disk_resume
	job_succeeds creator
	job_succeeds remover
}

@test "a stalled disk does not hold up a takeover" {
	disk_stallable
	STATE=$STATE/below daemon_start
	put power_on/a +1h
	put systemtime/series 'every 20ms'
	disk_stall
	server_replace KILL
	collect systemtime/series
	disk_resume
}

@test "a server that is killed, crashes or is upgraded while it waits for the disk is replaced" {
	ulimit -c 0
	disk_stallable
	daemon_start
	for signal in KILL XCPU USR2; do
		put rtc/series 'every 20ms'
		put rtc/last "now label=$signal"
		stall_in_flush
		server_replace "$signal"
		collect rtc/series
		# The second successor has to wait for the first server too.
		server_replace "$signal"
		collect rtc/last
		equal "$label" "$signal"
		job_start writer dash -c 'echo +1h label=$2 >"$1"' dash "$MNT/power_on/new" "$signal"
		collect rtc/series
		job_running writer
		disk_resume
		job_succeeds flusher
		job_succeeds writer
		survives_power_cut "$signal"
		status_is store ok
	done
	log_has 'has died while it waits for a disk'
	daemon_kill
	daemon_start
	fails_with EAGAIN get_now rtc/last
	status_is store_lost ''
}

@test "a takeover on a disk that gives EIO keeps every alarm, refuses writes and reports no loss" {
	disk_stallable
	daemon_start
	put rtc/series 'every 20ms'
	put power_on/kept "@$FAR"
	put rtc/once now
	reader_start reader power_on/kept
	disk_fail
	for signal in KILL USR2; do
		server_replace "$signal"
		collect rtc/series
		fails_with EIO put rtc/new +1h
		status_is store failing
		status_is store_lost ''
		status_is store_damaged ''
		job_running reader
	done
	collect rtc/once
	daemon_stop
	umount "$STATE"
	mount -o loop "$SCRATCH/image" "$STATE"
	daemon_start
	field_is power_on/kept state armed
	fails_with EAGAIN get_now rtc/once
}

@test "a takeover stores the alarms anew if the database is damaged, gone or out of reach" {
	daemon_start
	put power_on/a "@$FAR"
	put systemtime/b +1h
	for harm in 'seq 5000 >alarms.db; rm alarms.db-wal' 'rm alarms.db alarms.db-wal' 'rm -r "$PWD"'; do
		local journal
		journal=$(readlink "$STATE/alarms.db-recent")
		env -C "$STATE" sh -c "$harm"
		server_replace KILL
		limited sync "$MNT/rtc"
		status_is store_lost ''
		prints "$journal" readlink "$STATE/alarms.db-recent"
		daemon_restart
		prints 'b a' xargs < <(get list | cut -f 2 | sed 1d)
	done
	mv "$STATE" "$SCRATCH/away"
	touch "$STATE"
	server_replace KILL
	fails_with EIO put rtc/c +1h
	rm "$STATE"
	mv "$SCRATCH/away" "$STATE"
	put rtc/c +1h
}

@test "a takeover loses nothing with a journal that is gone or ruined, and leaves none behind" {
	daemon_start
	for harm in 'rm "$0"' 'head -c 4096 /dev/zero | dd of="$0" conv=notrunc status=none'; do
		local journal
		put power_on/removed +1h
		put systemtime/a "+1h label=$harm"
		journal=$(readlink "$STATE/alarms.db-recent")
		sh -c "$harm" "$journal"
		server_replace KILL
		limited rm "$MNT/power_on/removed"
		limited sync "$MNT/rtc"
		[[ ! -e $journal ]]
		daemon_kill
		daemon_start
		field_is systemtime/a label "$harm"
		status_is alarms 1
		status_is store_lost ''
	done
}

@test "after a takeover the store's thread gives up its capabilities once it has the database" {
	install -d -m 700 -o 1001 "$SCRATCH/home"
	STATE=$SCRATCH/home/state
	daemon_start
	capabilities() { grep -h ^CapPrm "/proc/$(status_of server_pid)/task/"*/status | sort -u; }
	before=$(capabilities)
	server_replace KILL
	put power_on/a +1h
	wait_until prints "$before" capabilities
}

@test "no other daemon gets the state directory while there is no server" {
	daemon_start
	server=$(status_of server_pid)
	kill -STOP "$DAEMON_PID"
	kill -KILL "$server"
	wait_until process_gone "$server"
	run -1 limited "$ALARMFS" -f -c "$CONF" --state-dir "$STATE" "$SCRATCH/second"
	contains "$output" 'in use by another alarmfs'
	kill -CONT "$DAEMON_PID"
	put power_on/a +1h
}

@test "rm and mv do not wait for a stalled disk, and outlive a kill of the whole daemon" {
	disk_stallable
	daemon_start "wake_group = $ANN"
	for type in rtc power_on; do
		as $ANN put $type/doomed +1h
		as $ANN put $type/old "+1h label=$type"
		put $type/roots +1h
	done
	disk_stall
	for type in rtc power_on; do
		as $ANN limited rm "$MNT/$type/doomed"
		as $ANN limited mv "$MNT/$type/old" "$MNT/$type/new"
		limited rm "$MNT/$type/roots"
	done
	daemon_stalled
	kill -KILL "$DAEMON_PID"
	disk_resume
	daemon_wait 137
	daemon_start
	prints 'new rtc new power_on' xargs < <(get list | cut -f 2,9 | sed 1d)
}

@test "a user's write or chmod on a stalled disk locks no directory, and the close waits for it" {
	disk_stallable
	daemon_start
	as $ANN put rtc/a +1h
	as $ANN put rtc/b +1h
	stall_in_flush
	as $ANN job_start writer dash -c 'echo +2h label=second >"$1"' dash "$MNT/rtc/a"
	wait_until field_is rtc/a label second
	as $ANN limited chmod 644 "$MNT/rtc/b"
	as $ANN limited rm "$MNT/rtc/a" "$MNT/rtc/b"
	directory_answers rtc
	job_running writer
	disk_resume
	job_succeeds writer
	daemon_kill
	daemon_start
	status_is alarms 0
}

@test "a user's fsync, which locks the directory, fails once the disk has stalled for 10 s" {
	disk_stallable
	daemon_start
	as $ANN put rtc/a +1h
	stall_in_flush
	PATIENCE=$((10 + PATIENCE)) fails_with EIO as $ANN limited sync "$MNT/rtc"
	fails_with EIO as $ANN limited sync "$MNT/rtc/a"
	contains "$(as $ANN get error)" 'the disk does not answer'
	directory_answers rtc
	job_running flusher
	disk_resume
	job_succeeds flusher
	as $ANN limited sync "$MNT/rtc"
}

# A rename in power_on waits a second for a stalled disk, and what follows comes within that.
@test "renaming an alarm that removes itself meanwhile fails, and leaves the target" {
	disk_stallable
	daemon_start 'hold = 0'
	attempt() {
		put power_on/target "@$FAR label=kept"
		put power_on/source 'now then=remove'
		exec {source}<"$MNT/power_on/source"
		disk_stall
		job_start mover mv "$MNT/power_on/source" "$MNT/power_on/target"
		wait_until daemon_stalled
		limited head -n 1 <&"$source"
		disk_resume
		exec {source}<&-
		job_fails_with mover ENOENT
	}
	wait_until attempt
	status_is restarts 0
	daemon_kill
	daemon_start
	prints target ls "$MNT/power_on"
	field_is power_on/target label kept
}

@test "fires that come while a pause waits for the disk are stored with it" {
	disk_stallable
	daemon_start 'hold = 0'
	put rtc_wakeup/a 'every 10ms'
	wait_until field_is rtc_wakeup/a state pending
	disk_stall
	job_start writer dash -c 'echo pause >"$1"' dash "$MNT/rtc_wakeup/a"
	wait_until daemon_stalled
	sleep 0.2
	disk_resume
	job_succeeds writer
	before=$(field rtc_wakeup/a due)
	daemon_kill
	daemon_start
	field_is rtc_wakeup/a due "$before"
}

@test "a log on a stalled disk holds up no fire and no takeover, and gets its lines later" {
	disk_stallable
	LOG=$STATE/log
	: >"$LOG"
	STATE=$SCRATCH/other daemon_start
	put rtc/series 'every 20ms'
	disk_stall
	as $BOB put rtc/misleading 'every 02:00,14:00'
	collect rtc/series
	server_replace KILL
	collect rtc/series
	disk_resume
	wait_until log_has 'has died while it waits for a disk'
	cp "$LOG" "$SCRATCH/log"
	LOG=$SCRATCH/log
}

@test "a write that waits for a stalled disk fails before the kernel's max_request_timeout is over" {
	disk_stallable
	DAEMON_WRAPPER=(with_request_timeout 1)
	daemon_start
	disk_stall
	MNT=/proc/$DAEMON_PID/root$MNT fails_with EIO in_shell bash <<<'echo +1h >rtc/a'
	disk_resume
	daemon_restart
	MNT=/proc/$DAEMON_PID/root$MNT status_is alarms 0
}
