#!/usr/bin/env bats
# What a stop, a crash and a start keep.

load helpers

everything() {
	get list
	find "$MNT" -mindepth 2 -not -path '*/time/*' -printf '%p %m %U %G\n' | sort
}

# From its next start the daemon mounts in a namespace of its own, where the boot has another id.
boot_anew() {
	cat /proc/sys/kernel/random/uuid >"$SCRATCH/boot_id"
	DAEMON_WRAPPER=(unshare --mount sh -c
		'mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"' "$SCRATCH/boot_id")
}

@test "a restart and a kill -9 keep every alarm with its state, owner and mode" {
	local hours=1
	for type in "${TYPES[@]}"; do
		put "$type/once" "+$((hours++))h label=one $type"
		put "$type/series" "+$((hours++))h every 90m" skip
	done
	put rtc/calendar 'every Fri 2200-*-13 7:30 Asia/Kathmandu' skip
	put rtc/snoozed "@$FAR every 1d" 'snooze 100h'
	put rtc/pending '@1000 label=uncollected'
	put rtc/missed '@2000 stale=1s'
	limited touch "$MNT/rtc/idle"
	as 61001:61100 in_shell dash <<<'echo +200h >rtc/a; chgrp 61100 rtc/a; chmod 664 rtc/a'
	local before
	before=$(everything | cut -f 1-4,6-)
	for stop in daemon_kill daemon_stop; do
		$stop
		daemon_start
		equal "$(everything | cut -f 1-4,6-)" "$before"
	done
	collect rtc/pending
	equal "$due $count $label" '1000.000000000 1 uncollected'
	put rtc/snoozed dismiss
	field_is rtc/snoozed due "$FAR.000000000"
}

@test "options outlive a kill -9" {
	put rtc_wakeup/held "@$FAR hold=1h"
	put rtc/stale '@1000 stale=20ms'
	put rtc/later +30m
	put rtc/patient '+1ms window=1h'
	daemon_kill
	daemon_start 'hold = 0'
	field_is rtc/patient state armed
	put rtc/stale 'snooze 1ms'
	wait_until field_is rtc/stale state missed
	put rtc_wakeup/held 'snooze 1ms'
	collect rtc_wakeup/held
	status_is holds 1
	collect rtc/patient
}

@test "rm, mv, cancel, dismiss and a line with no newline outlive a kill -9" {
	in_shell dash <<-END
		for name in removed moved replaced cancelled; do echo @$FAR label=\$name >rtc/\$name; done
		echo now >rtc/dismissed
		rm rtc/removed
		mv rtc/moved rtc/replaced
		echo cancel >rtc/cancelled
		echo dismiss >rtc/dismissed
		printf @$FAR >rtc/unended
		cd /
		kill -KILL $DAEMON_PID
	END
	daemon_wait 137
	daemon_start
	equal "$(get list | cut -f 2,3 | tail -n +2 | sort | xargs)" \
		'cancelled idle dismissed idle replaced armed unended armed'
	field_is rtc/replaced label moved
}

@test "a fire that was collected does not come again after a clean restart" {
	put rtc/once +10ms
	put rtc/series 'now every 1h'
	collect rtc/once
	collect rtc/series
	daemon_restart
	fails_with EAGAIN get_now rtc/once
	fails_with EAGAIN get_now rtc/series
}

@test "a fire that was collected before a later write does not come again after a kill -9" {
	put rtc/a +10ms
	collect rtc/a
	put power_on/later +1h
	daemon_kill
	daemon_start
	fails_with EAGAIN get_now rtc/a
}

@test "what came due while the daemon was down fires once with its count, or is missed" {
	local start
	start=$(get time/systemtime)
	put systemtime/series "@$start every 10ms"
	put rtc/once '+300ms label=late'
	put rtc/stale '+300ms stale=10ms'
	daemon_kill
	sleep 0.35
	daemon_start
	fire_parse "$(get_now rtc/once)"
	equal "$count $label" '1 late'
	fails_with EAGAIN get_now rtc/once
	fails_with ETIME get rtc/stale
	collect systemtime/series
	equal "$count" $((($(nanoseconds "$due") - $(nanoseconds "$start")) / 10 ** 7 + 1))
	ordered 35 "$count"
}

@test "another boot keeps wall alarms only" {
	for type in "${TYPES[@]}"; do put "$type/a" +1h; done
	daemon_stop
	boot_anew
	daemon_start
	MNT=/proc/$DAEMON_PID/root$MNT run -0 get list
	equal "$(cut -f 1,3 <<<"$output" | tail -n +2 | xargs)" 'rtc_wakeup armed rtc armed power_on armed'
	daemon_restart
	MNT=/proc/$DAEMON_PID/root$MNT status_is alarms 3
}

@test "a journal that went with a power cut is not reported as lost" {
	put power_on/a +1h
	daemon_kill
	umount --lazy --no-canonicalize "$MNT"
	rm "$(readlink "$STATE/alarms.db-recent")"
	boot_anew
	daemon_start
	MNT=/proc/$DAEMON_PID/root$MNT status_is alarms 1
	MNT=/proc/$DAEMON_PID/root$MNT status_is store_lost ''
}

@test "300 rounds of kill -9 under writes lose nothing acknowledged and fake no fire" {
	daemon_stop
	PATIENCE=$((10 * PATIENCE)) limited perl "$BATS_TEST_DIRNAME/clients/crash.pl" \
		300 "$SCRATCH" "$ALARMFS" 3>&-
}

@test "a line with no newline outlives a kill -9 after the old schedule has fired" {
	put rtc/a 'every 20ms'
	job_start writer perl -e 'open my $alarm, ">", shift or die $!; syswrite $alarm, shift or die $!;
		warn "written"; sleep' "$MNT/rtc/a" "@$FAR"
	wait_until grep -q written "$SCRATCH/writer.err"
	collect rtc/a
	collect rtc/a
	limited chmod 640 "$MNT/rtc/a"
	daemon_kill
	daemon_start
	field_is rtc/a due "$FAR.000000000"
}

@test "a kill -9 repeats no fire of a series, though its progress has not been flushed" {
	for type in rtc systemtime; do
		put "$type/a" 'every 20ms'
		for _ in {1..40}; do collect "$type/a"; done
		put "$type/hourly" 'now every 1h'
		wait_until field_is "$type/hourly" state pending
		collect "$type/hourly"
		collect "$type/a"
		local last=$due
		# The answer to a later request shows that the delivery is over.
		status_is store ok
		daemon_kill
		daemon_start
		fails_with EAGAIN get_now "$type/hourly"
		collect "$type/a"
		equal "$count" $((($(nanoseconds "$due") - $(nanoseconds "$last")) / (2 * 10 ** 7)))
	done
}
