#!/usr/bin/env bats
# window=: alarms that share a wakeup. An hour-long window makes waiting for its end a hang.

load helpers

@test "an alarm with a window fires by itself, and never early" {
	for option in window=50ms window=auto; do
		put rtc/a "+50ms $option"
		collect rtc/a
		ordered "$(nanoseconds "$due")" "$(clock_now rtc)"
	done
}

@test "an alarm waits within its window for a later one, on another clock too" {
	put elapsed_realtime_wakeup/later +30m
	put rtc_wakeup/patient '+20ms window=1h'
	reader_start reader rtc_wakeup/patient
	sleep 0.1
	field_is rtc_wakeup/patient waiters 1
	put elapsed_realtime_wakeup/later +20ms
	job_succeeds reader
	collect elapsed_realtime_wakeup/later
}

@test "an open window goes out with any other fire, and one not yet open does not" {
	put rtc/later +30m
	put rtc/open '+1ms window=1h'
	put rtc/closed '+10m window=1h'
	reader_start reader rtc/open
	put systemtime/other +20ms
	collect systemtime/other
	job_succeeds reader
	field_is rtc/closed state armed
}

@test "an open window goes out too with a fire that a request found before its timer did" {
	put rtc/later +30m
	put rtc/open '+1ms window=1h'
	reader_start reader rtc/open
	# The request and the timer reach the daemon together, and requests go first.
	# shellcheck disable=SC2016
	limited perl -e 'my ($path, $daemon) = @ARGV;
		open my $file, "+>", $path or die $!;
		syswrite $file, "+200ms\n" or die $!;
		kill STOP => $daemon;
		select undef, undef, undef, 0.25;
		if (!fork) { select undef, undef, undef, 0.1; kill CONT => $daemon; exit }
		sysread $file, my $line, 100 or die $!;
		wait' "$MNT/systemtime/other" "$(status_of server_pid)"
	job_succeeds reader
}

@test "an alarm stops waiting when the one that it waited for is cancelled" {
	put rtc/later +30m
	put rtc/patient '+1ms window=1h'
	reader_start reader rtc/patient
	put rtc/later cancel
	job_succeeds reader
}

@test "a window never makes an alarm stale" {
	put rtc/later +30m
	put rtc/patient "@$((EPOCHSECONDS - 400)) window=1h stale=10m"
	collect rtc/patient
}

@test "the config file gives a default window, which window=0 overrides" {
	config_reload 'window = 1h'
	put rtc/later +30m
	put rtc/patient +1ms
	sleep 0.05
	field_is rtc/patient state armed
	put rtc/exact '+1ms window=0'
	collect rtc/exact
	collect rtc/patient
}
