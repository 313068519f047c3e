#!/usr/bin/env bats
# A wall clock that was ahead and is corrected, and a machine whose RTC has lost its time.

load guest

setup_file() {
	guest_prepare disk
}

@test "a clock that was briefly ahead silences no series, also after a restart and in the RTC" {
	guest <<-'EOF'
		next_is() {
			listed "$1" && same "$next_due" "$(date -d "$2" +%s)"
		}
		daemon_start
		echo '2030-05-06 12:00' >$A/time/rtc
		for type in rtc power_on; do echo 'every day 03:00' >$A/$type/daily; done
		waiting daily follow $A/rtc/daily
		echo '2098-01-01 12:00' >$A/time/rtc
		await printed daily 1
		echo '2030-05-06 12:10' >$A/time/rtc
		await next_is rtc/daily '2030-05-07 03:00'
		await rtc_holds "$(date -d '2030-05-07 03:00' +%s)"
		not printed daily 2
		date -s '2030-05-07 03:00'
		await printed daily 2
		fire_parse "${lines[1]}"
		same "$due $count" "$(date -d '2030-05-07 03:00' +%s) 1"

		# Four hours back, the occurrence that was just delivered is passed over.
		date -s '2030-05-06 23:00'
		daemon_stop
		daemon_start
		next_is rtc/daily '2030-05-08 03:00'
		next_is power_on/daily '2030-05-08 03:00'

		# Set while the clock is a year ahead.
		date -s '2031-05-09 12:00'
		echo 'every day 04:00' >$A/rtc/calendar
		echo '12:30 every 1h' >$A/rtc/period
		date -s '2030-05-09 12:00'
		await next_is rtc/calendar '2030-05-10 04:00'
		next_is rtc/period '2030-05-09 12:30'

		# Stored while it is, and corrected while the daemon is down.
		date -s '2031-05-09 12:00'
		await next_is rtc/calendar '2031-05-10 04:00'
		daemon_stop
		date -s '2030-05-11 12:00'
		daemon_start
		next_is rtc/calendar '2030-05-12 04:00'
		next_is rtc/period '2030-05-11 12:30'
		next_is power_on/daily '2030-05-12 03:00'
	EOF
}

@test "a boot in 1970 loses and repeats nothing" {
	guest <<-'EOF'
		date -s '2030-05-06 02:00'
		daemon_start
		echo 'ensure every day 03:00' >$A/rtc/daily
		echo 'ensure 02:30' >$A/rtc/over
		echo 'ensure 2030-05-06 20:00' >$A/rtc/later
		date -s '2030-05-06 04:00'
		timeout 60 cat $A/rtc/daily $A/rtc/over
		daemon_stop
		sync
	EOF
	guest_power_cut
	guest_boot 60
	guest <<-'EOF'
		same "$(date +%Y)" 1970
		daemon_start
		echo 'ensure every day 03:00' >$A/rtc/daily
		echo 'ensure 02:30' >$A/rtc/over
		echo 'ensure 2030-05-06 20:00' >$A/rtc/later
		for name in daily over later; do reader rtc/$name; done
		date -s '1970-01-03 12:00'
		state_is rtc/daily armed
		for name in daily over later; do unfired $name; done
		date -s '2030-05-07 12:00'
		fired daily
		same "$due $count" "$(date -d '2030-05-07 03:00' +%s) 1"
		fired later
		state_is rtc/over idle
		unfired over
	EOF
}
