#!/usr/bin/env bats
# Zones. TZ names a link that the daemon follows as it would /etc/localtime.

load helpers

ZONEINFO=/usr/share/zoneinfo

setup() {
	scratch_create
	mkdir "$SCRATCH/etc"
	zone_link Europe/Berlin
	DAEMON_WRAPPER=(env "TZ=:$SCRATCH/etc/localtime")
	daemon_start
}

zone_link() {
	ln -s "$ZONEINFO/$1" "$SCRATCH/etc/new"
	mv -T "$SCRATCH/etc/new" "$SCRATCH/etc/localtime"
}

zone_change() {
	zone_link "$1"
	wait_until prints "$1" get timezone
}

@test "times are read and shown in the zone in force" {
	prints Europe/Berlin get timezone
	put rtc/a '2200-01-01 01:00 CET'
	field_is rtc/a due "$FAR.000000000"
	field_is rtc/a next 'Wed 2200-01-01 01:00:00 CET'
}

@test "local times move with the zone, and instants stay" {
	put rtc/local '2200-01-01 09:00'
	put rtc/calendar 'every 2200-*-* 09:00'
	put rtc/stamp "@$FAR"
	put rtc/offset '2200-01-01 01:00 +01:00'
	put rtc/named '2200-01-01 01:00 Europe/Berlin'
	put rtc/named-calendar 'every 2200-*-* 01:00 Europe/Berlin'
	put rtc/relative +1h
	local relative
	relative=$(field rtc/relative due)
	prints $((FAR + 8 * 3600)) date -r "$MNT/rtc/local" +%s
	zone_change Asia/Tokyo
	for name in local calendar stamp offset named named-calendar; do
		field_is "rtc/$name" due "$FAR.000000000"
	done
	prints "$FAR" date -r "$MNT/rtc/local" +%s
	field_is rtc/relative due "$relative"
}

@test "a line that begins with CRON_TZ= keeps that zone through a change of zone and a restart" {
	put rtc/a 'CRON_TZ=Asia/Tokyo 30 7 * * 1-5 label=TZ=UTC'
	field_is rtc/a label TZ=UTC
	fails_with EINVAL put rtc/a 'CRON_TZ=Asia/Tokio 0 8 * * *'
	contains "$(get error)" "'Asia/Tokio' is not in the zone database"
	zone_change America/New_York
	daemon_restart
	for _ in {1..6}; do
		matches "$(TZ=Asia/Tokyo date -r "$MNT/rtc/a" '+%u %R')" '^[1-5] 07:30$'
		put rtc/a skip
	done
}

@test "a local time that the new zone has passed fires at once, and never again" {
	put rtc/a "$(TZ=Europe/Berlin date -d '+3 hours' '+%F %T')"
	reader_start reader rtc/a
	zone_change Asia/Tokyo
	job_succeeds reader
	zone_change Europe/Berlin
	field_is rtc/a state idle
}

@test "a skipped occurrence stays skipped in a new zone" {
	put rtc/a 'every 2200-*-* 09:00' skip
	zone_change Asia/Tokyo
	field_is rtc/a next 'Thu 2200-01-02 09:00:00 JST'
	zone_change America/New_York
	field_is rtc/a next 'Thu 2200-01-02 09:00:00 EST'
}

@test "local times follow a zone that changed while the daemon was down" {
	put rtc/local '2200-01-01 09:00'
	put rtc/calendar 'every 2200-*-* 09:00'
	put rtc/named '2200-01-01 01:00 Europe/Berlin'
	daemon_stop
	zone_link Asia/Tokyo
	daemon_start
	for name in local calendar named; do
		field_is "rtc/$name" due "$FAR.000000000"
	done
}

@test "time_changed and events tell of each change of zone, and of nothing else" {
	reader_start events events
	reader_start changed time_changed
	touch "$SCRATCH/etc/unrelated"
	zone_link Europe/Berlin
	put rtc/a now
	# The reader of events does not count as waiting until it has printed the fire and read again.
	wait_until job_printed events ' fired rtc/a '
	wait_until status_is waiting_reads 2
	prints '' cat "$SCRATCH/changed.out"
	for zone in Asia/Tokyo Europe/Dublin; do
		zone_change "$zone"
		job_succeeds changed
		matches "$job_output" '^[0-9.]+ zone$'
		ordered $((EPOCHSECONDS - PATIENCE)) "${job_output% zone}" "$(date +%s)"
		wait_until status_is waiting_reads 1
		reader_start changed time_changed
	done
	prints 2 grep -c ' time_changed - cause=zone$' "$SCRATCH/events.out"
}

@test "a zone file that is overwritten in place is followed too" {
	put rtc/a '2200-01-01 09:00'
	rm "$SCRATCH/etc/localtime"
	cp "$ZONEINFO/Europe/London" "$SCRATCH/etc/localtime"
	wait_until field_is rtc/a due $((FAR + 9 * 3600)).000000000
	cat "$ZONEINFO/Asia/Tokyo" >"$SCRATCH/etc/localtime"
	wait_until field_is rtc/a due "$FAR.000000000"
}

@test "a zone link that leads to junk or into the mount leaves the zone as it was" {
	put rtc/a '2200-01-01 01:00'
	for target in "$CONF" "$MNT/rtc/a" "$MNT/timezone"; do
		ln -s "$target" "$SCRATCH/etc/new"
		mv -T "$SCRATCH/etc/new" "$SCRATCH/etc/localtime"
		config_reload
		field_is rtc/a due "$FAR.000000000"
	done
	zone_change Asia/Tokyo
}

@test "a zone name reaches nothing outside the zone database" {
	cp "$ZONEINFO/Asia/Tokyo" "$SCRATCH/Outside"
	put rtc/blocks +1h
	for zone in "$SCRATCH/Outside" ":$SCRATCH/Outside" "../../..$SCRATCH/Outside" \
		"Asia/../../../..$SCRATCH/Outside" "Asia/../../../..$MNT/rtc/blocks" \
		"$MNT/rtc/blocks" Asia Asia/ zone.tab; do
		fails_with EINVAL as 61001 put rtc/a "2200-01-01 09:00 $zone"
		fails_with EINVAL as 61001 put rtc/a "every day 09:00 $zone"
	done
}
