#!/usr/bin/env bats
# Steps of the wall clock, and setting the time and the zone through the mount.

load guest

setup_file() {
	guest_prepare bare
}

@test "the wall clock stepped forward past an alarm fires it, and time_changed returns" {
	guest <<-'EOF'
		daemon_start
		for type in rtc rtc_wakeup power_on; do
			reader $type/$type
			echo +1h >$A/$type/$type
		done
		waiting change cat $A/time_changed
		clock_step 7200
		for type in rtc rtc_wakeup power_on; do
			fired $type
			between "$late" 3590 3660
		done
		finished change
		matches "$output" '^([0-9]+)[.0-9]* clock$'
		between "${BASH_REMATCH[1]}" 'EPOCHSECONDS - 60' EPOCHSECONDS
	EOF
}

@test "the wall clock stepped back makes an alarm wait, and time_changed returns" {
	guest <<-'EOF'
		daemon_start
		reader rtc_wakeup/tea
		waiting change cat $A/time_changed
		echo +3s >$A/rtc_wakeup/tea
		clock_step -3600
		finished change
		matches "$output" ' clock$'
		pause 3.5
		unfired tea
		state_is rtc_wakeup/tea armed
		date -s "@$((next_due - 1))"
		fired tea
		between $due $next_due $next_due
		between $EPOCHSECONDS $due 'due + 10'
	EOF
}

@test "a step moves no elapsed alarm" {
	guest <<-'EOF'
		daemon_start
		types='elapsed_realtime elapsed_realtime_wakeup systemtime'
		for type in $types; do
			reader $type/$type
			echo +1h >$A/$type/$type
		done
		before=$(cut -f 1-4 $A/list)
		waiting change cat $A/time_changed
		clock_step 7200
		finished change
		same "$(cut -f 1-4 $A/list)" "$before"
		for type in $types; do
			unfired $type
			between "$(date -r $A/$type/$type +%s)" 'EPOCHSECONDS + 3500' 'EPOCHSECONDS + 3601'
			echo +1s >$A/$type/$type
		done
		clock_step -86400
		for type in $types; do fired $type; done
	EOF
}

@test "a clock stepped back repeats no fire" {
	guest <<-'EOF'
		daemon_start
		date -s '2030-05-06 07:29:00'
		echo '07:30' >$A/rtc/once
		echo '07:30 every 1h' >$A/rtc/period
		echo 'every day 07:30' >$A/rtc_wakeup/calendar
		waiting once follow $A/rtc/once
		waiting period follow $A/rtc/period
		waiting calendar follow $A/rtc_wakeup/calendar
		date -s '2030-05-06 07:30:00'
		for name in once period calendar; do await printed $name 1; done
		date -s '2030-05-06 07:29:59'
		pause 2
		for name in once period calendar; do not printed $name 2; done
		date -s '2030-05-07 07:30:00'
		await printed calendar 2
		await printed period 2
		fire_parse "${lines[1]}"
		same $count 24
		not printed once 2
	EOF
}

@test "a suspend is not taken for a step of the clock" {
	guest <<-'EOF'
		daemon_start
		waiting change cat $A/time_changed
		echo +3 >$RTC/wakealarm
		to_ram
		await status_is waiting_reads 1
		unfired change
	EOF
}

@test "time_tick returns at the next whole minute of the stepped clock" {
	guest <<-'EOF'
		daemon_start
		date -s '2030-05-06 07:29:00'
		waiting tick cat $A/time_tick
		date -s '2030-05-06 06:14:58'
		finished tick
		same "$output" "$(date -d '2030-05-06 06:15' +%s)"
		between $EPOCHSECONDS $output 'output + 10'
	EOF
}

@test "a write to time/rtc sets the wall clock and the RTC, and fires what is now past" {
	guest <<-'EOF'
		daemon_start
		reader rtc/tea
		echo +1h >$A/rtc/tea
		waiting change cat $A/time_changed
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/time/rtc
		between $EPOCHSECONDS $target 'target + 10'
		rtc_get
		between $rtc_ahead -2 2
		fired tea
		finished change
		matches "$output" ' clock$'
	EOF
}

@test "a time of day that is written to time/rtc is the nearest one, and fires nothing early" {
	guest <<-'EOF'
		ln -sf /usr/share/zoneinfo/America/New_York /etc/localtime
		daemon_start
		echo '2030-11-05 12:00' >$A/rtc/later
		# sets FROM TEXT TO
		sets() {
			date -s "$1"
			echo "$2" >$A/time/rtc
			target=$(date -d "$3" +%s)
			between $EPOCHSECONDS $target 'target + 600'
		}
		sets '2030-11-04 13:31' 13:30 '2030-11-04 13:30'
		sets '2030-05-06 00:01' 23:59 '2030-05-05 23:59'
		sets '2030-05-06 23:59' 00:01 '2030-05-07 00:01'
		sets '2030-05-06 07:31' '20:30 Asia/Tokyo' '2030-05-06 07:30'
		sets '2030-05-06 07:31' 'Mon 07:30' '2030-05-06 07:30'
		sets '2030-05-06 07:31' 'May 6 07:30' '2030-05-06 07:30'
		sets '2030-11-03 01:31 -0500' 01:30 '2030-11-03 01:30 -0500'
		state_is rtc/later armed
	EOF
}

@test "a write to time/rtc keeps a power_on alarm right in the RTC" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		for step in 3600 -10800; do
			echo "@$((EPOCHSECONDS + step))" >$A/time/rtc
			await rtc_holds $target
			status_is rtc_alarm_owner alarmfs
		done
	EOF
}

@test "a paused power_on alarm is out of the RTC until it is resumed" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		await rtc_holds $target
		echo pause >$A/power_on/shop
		await rtc_is_off
		echo resume >$A/power_on/shop
		await rtc_holds $target
	EOF
}

@test "a write to time/rtc keeps the RTC in local time where adjtime says so" {
	guest <<-'EOF'
		ln -sf /usr/share/zoneinfo/Asia/Tokyo /etc/localtime
		printf '0.0 0 0.0\n0\nLOCAL\n' >/etc/adjtime
		daemon_start
		echo '2030-05-06 07:30' >$A/time/rtc
		same "$(<$RTC/date) $(cut -c 1-5 $RTC/time)" '2030-05-06 07:30'
		same "$(date -u '+%F %R')" '2030-05-05 22:30'
	EOF
}

@test "a bad write, or another user's, changes neither the time nor the zone" {
	guest <<-'EOF'
		daemon_start
		before=$EPOCHSECONDS
		not as member sh -c "echo @2000000000 >$A/time/rtc"
		not as member sh -c "echo Asia/Tokyo >$A/timezone"
		not sh -c "echo 'Feb 30 2030' >$A/time/rtc"
		not sh -c "echo @2000000000 >$A/time/systemtime"
		not sh -c "echo Mars/Olympus >$A/timezone"
		matches "$(<$A/error)" Mars/Olympus
		between $EPOCHSECONDS $before 'before + 60'
		same "$(date +%Z)" UTC
	EOF
}

@test "a write to timezone sets the system's zone and the kernel's, and moves local alarms only" {
	guest <<-'EOF'
		daemon_start
		echo '2040-01-05 07:30' >$A/rtc/local
		echo '2040-01-05 07:30Z' >$A/rtc/instant
		waiting change cat $A/time_changed
		echo Asia/Tokyo >$A/timezone
		finished change
		matches "$output" ' zone$'
		same "$(<$A/timezone)" Asia/Tokyo
		same "$(date +%z)" +0900
		same "$(kernel_minutes_west)" -540
		listed rtc/local
		same $next_due "$(date -d '2040-01-05 07:30 +0900' +%s)"
		listed rtc/instant
		same $next_due "$(date -d '2040-01-05 07:30Z' +%s)"
		# The kernel takes the first zone that it is given as a reason to step the clock.
		rtc_get
		between $rtc_ahead -3 3
	EOF
}
