#!/usr/bin/env bats
# What the daemon writes to the RTC, and how it shares it.

load guest

setup_file() {
	guest_prepare bare
}

@test "hwclock and rtcwake work beside the daemon, and status shows their wake time" {
	guest <<-'EOF'
		daemon_start
		echo +2h >$A/power_on/shop
		hwclock --show --utc --noadjfile
		rtcwake -u -m no -s 600
		rtc_get
		status_is rtc_alarm $rtc_alarm
		status_is rtc_alarm_owner other
	EOF
}

@test "a power_on alarm is in the RTC as soon as it is set, less its lead, until it is cancelled" {
	guest <<-'EOF'
		daemon_start
		now=$EPOCHSECONDS
		echo "@$((now + 7200))" >$A/power_on/late
		rtc_holds $((now + 7200))
		status_is rtc_alarm $rtc_alarm
		status_is rtc_alarm_owner alarmfs
		echo "@$((now + 7500)) lead=10min" >$A/power_on/early
		rtc_holds $((now + 6900))
		echo cancel >$A/power_on/early
		await rtc_holds $((now + 7200))
		rm $A/power_on/late
		await rtc_is_off
	EOF
}

@test "for each kind of sleep the RTC holds the soonest alarm that may end it, across clocks" {
	guest <<-'EOF'
		daemon_start
		now=$EPOCHSECONDS
		for type in rtc elapsed_realtime systemtime; do echo +10min >$A/$type/no; done
		echo "@$((now + 3 * 3600))" >$A/power_on/c
		echo "@$((now + 2 * 3600))" >$A/rtc_wakeup/b
		echo hibernate >$A/power
		rtc_holds $((now + 2 * 3600))
		echo resume >$A/power
		echo +1h >$A/elapsed_realtime_wakeup/a
		soonest=$(date -r $A/elapsed_realtime_wakeup/a +%s)
		for kind in suspend hibernate; do
			echo $kind >$A/power
			rtc_holds $soonest
			echo resume >$A/power
			await rtc_holds $((now + 3 * 3600))
		done
		echo poweroff >$A/power
		rtc_holds $((now + 3 * 3600))
	EOF
}

@test "the RTC holds the right time when it is hours behind or ahead of the system clock" {
	guest <<-'EOF'
		daemon_start
		for step in 5 -12; do
			clock_step $((step * 3600))
			now=$EPOCHSECONDS
			echo "@$((now + 3600))" >$A/rtc_wakeup/a
			echo "@$((now + 7200))" >$A/power_on/b
			echo hibernate >$A/power
			rtc_holds $((now + 3600))
			between "${rtc_ahead#-}" '4 * 3600' '8 * 3600'
			echo resume >$A/power
			echo poweroff >$A/power
			rtc_holds $((now + 7200))
			echo resume >$A/power
		done
	EOF
}

@test "an RTC that is hours off wakes the machine on time after a notice" {
	guest <<-'EOF'
		clock_step $((-7 * 3600))
		daemon_start
		reader rtc_wakeup/tea
		stopwatch
		echo +6s >$A/rtc_wakeup/tea
		echo suspend >$A/power
		to_ram
		woke_after 6
		echo resume >$A/power
		fired tea
		between "$late" 0 10
	EOF
}

@test "a step of the wall clock moves a power_on alarm in the RTC" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		clock_step 3600
		await rtc_holds $target
	EOF
}

@test "another program's earlier wake time stays in the RTC, and is not cleared" {
	guest <<-'EOF'
		daemon_start
		rtcwake -u -m no -s 600
		rtc_get
		theirs=$rtc_alarm
		echo +1h >$A/rtc_wakeup/a
		echo +2h >$A/power_on/b
		for kind in suspend resume hibernate resume poweroff resume; do
			echo $kind >$A/power
			rtc_get
			same "$rtc_alarm" $theirs
		done
		rm $A/rtc_wakeup/a $A/power_on/b
		daemon_stop
		rtc_get
		same "$rtc_alarm" $theirs
	EOF
}

@test "another program's later wake time gives way, and is put back afterwards" {
	guest <<-'EOF'
		daemon_start
		rtcwake -u -m no -s 36000
		rtc_get
		theirs=$rtc_alarm
		is_theirs() { rtc_get && [[ $rtc_alarm == "$theirs" ]]; }
		now=$EPOCHSECONDS
		echo "@$((now + 3600))" >$A/rtc_wakeup/a
		echo hibernate >$A/power
		rtc_holds $((now + 3600))
		echo resume >$A/power
		await is_theirs
		echo "@$((now + 7200))" >$A/power_on/b
		echo poweroff >$A/power
		rtc_holds $((now + 7200))
		echo resume >$A/power
		rm $A/power_on/b
		await is_theirs
	EOF
}

@test "a power_on alarm takes the RTC once another program's earlier time has passed" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo +2 >$RTC/wakealarm
		echo "@$target" >$A/power_on/shop
		await rtc_holds $target
	EOF
}

@test "a restarted daemon knows its own time in the RTC, and clears it with the alarm" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		daemon_stop
		rtc_holds $target
		daemon_start
		status_is rtc_alarm_owner alarmfs
		rm $A/power_on/shop
		await rtc_is_off
	EOF
}

@test "with notice, alarms a week away set the RTC to the end of its range" {
	guest <<-'EOF'
		daemon_start
		echo +7d >$A/rtc_wakeup/far
		echo +8d >$A/power_on/far
		for kind in hibernate poweroff suspend; do
			echo resume >$A/power
			echo $kind >$A/power
			rtc_get
			between "$rtc_alarm" 'rtc_now + 23 * 3600' 'rtc_now + 24 * 3600'
		done
	EOF
	guest_send 'to_ram; echo resume >/run/alarm/power; state_is rtc_wakeup/far armed'
	guest_await_state suspended
	[ "$(guest_rtc_alarm)" != never ]
	guest_press_key
}

@test "an alarm beyond the RTC's range wakes the machine at the limit, with or without notice, and then on time" {
	guest <<-'EOF'
		daemon_start 'rtc_range = 8s' 'sleep_after_range_wake = no'
		reader rtc_wakeup/far
		echo +1h >$A/rtc_wakeup/far
		for notice in false true; do
			stopwatch
			if $notice; then echo suspend >$A/power; fi
			to_ram
			rtc_get
			between 'rtc_now - stopwatch' 2 18
			if $notice; then echo resume >$A/power; fi
			await status_is last_wake rtc_range
			state_is rtc_wakeup/far armed
			unfired far
		done
		# The rest of the hour passes, but for a stretch that is within the range.
		listed rtc_wakeup/far
		date -s "@$((next_due - 6))"
		await status_is waiting_reads 1
		to_ram
		fired far
		between "$late" 0 10
	EOF
}

@test "with rtc = none the RTC is left alone, and an RTC that is not there is named in status" {
	guest <<-'EOF'
		daemon_start 'rtc = none'
		echo +1h >$A/power_on/shop
		echo hibernate >$A/power
		rtc_is_off
		status_is can_wake no
		daemon_stop
		daemon_start 'rtc = rtc7'
		status_is can_wake no
		status_get wake_problem
		matches "$value" rtc7
		rtc_is_off
		daemon_stop
		daemon_start 'rtc = rtc0'
		status_is can_wake yes
		await not rtc_is_off
	EOF
}

@test "an RTC that may not wake the machine is reported, and require_wake refuses wakeup alarms" {
	guest <<-'EOF'
		echo disabled >$RTC/device/power/wakeup
		daemon_start 'require_wake = yes'
		status_is can_wake no
		status_get wake_problem
		await logged "wake"
		matches "$value" .
		if echo +1h >$A/rtc_wakeup/tea; then fail 'the alarm was accepted'; fi 2>refusal
		matches "$(<refusal)" 'not supported'
		echo +1h >$A/rtc/tea
		echo enabled >$RTC/device/power/wakeup
	EOF
}

@test "a one-day RTC is not taken to reach further while a program has its update interrupts on" {
	guest <<-'EOF'
		# This is RTC_UIE_ON, as hwclock uses it to wait for a tick.
		spawn ticks perl -e '$| = 1; open(my $rtc, "<", "/dev/rtc0") or die;
			ioctl($rtc, 0x7003, 0) or die; print "on\n"; sleep 600'
		await printed ticks 1
		daemon_start
		status_is rtc_range 86399
		reader_kill ticks
		echo +3d >$A/rtc_wakeup/far
		echo +3d >$A/power_on/far
		await rtc_holds $((EPOCHSECONDS + 86399))
		status_is rtc_problem ''
	EOF
	guest_send to_ram
	guest_await_state suspended
	guest_press_key
}

@test "a power_on alarm stays right when hwclock sets the RTC after a step, even once the daemon is gone" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		clock_step 1000
		await rtc_holds $target
		hwclock --systohc --utc --noadjfile
		await rtc_holds $target
		clock_step -1000
		await rtc_holds $target
		daemon_stop
		rtc_holds $target
		hwclock --systohc --utc --noadjfile
		rtc_holds $target
	EOF
}

@test "an alarm that was written to the RTC just before a crash is known for ours" {
	guest <<-'EOF'
		daemon_start 'rtc = none'
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		daemon_stop
		hwclock --hctosys --utc --noadjfile
		echo $target >$RTC/wakealarm
		daemon_start
		status_is rtc_alarm_owner alarmfs
		rm $A/power_on/shop
		await rtc_is_off
	EOF
}

@test "an alarm wakes a machine that slept while no server ran, and the next server notices the sleep" {
	guest <<-'EOF'
		daemon_start
		server_replace USR2
		stopwatch
		echo +7s >$A/rtc_wakeup/tea
		# The timer is armed by the time that a further request is answered.
		status_get server_pid
		kill -STOP $daemon
		kill -KILL $value
		to_ram
		woke_after 7
		kill -CONT $daemon
		fire_parse "$(timeout 60 cat $A/rtc_wakeup/tea)"
		same $count 1
		status_is last_wake rtc_wakeup/tea
	EOF
}

@test "a step of the clock while no server runs is noticed by the next" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		waiting change cat $A/time_changed
		status_get server_pid
		kill -STOP $daemon
		kill -KILL $value
		clock_step 3600
		kill -CONT $daemon
		finished change
		await rtc_holds $target
	EOF
}

@test "on AMD's Cezanne in s2idle, the next wakeup alarm is in wakealarm and at most 65,535 s ahead" {
	guest <<-'EOF'
		root=/sys/bus/pci/devices/0000:00:00.0
		echo 0x1022 >vendor
		echo 0x1630 >device
		mount --bind vendor $root/vendor
		mount --bind device $root/device
		daemon_start
		status_is wake_method timers
		daemon_stop
		echo s2idle >/sys/power/mem_sleep
		daemon_start
		status_is rtc_range 65535
		echo +23h >$A/rtc_wakeup/backup
		await rtc_holds $((EPOCHSECONDS + 65535))
		echo +1h >$A/rtc_wakeup/backup
		await rtc_holds $((EPOCHSECONDS + 3600))
		# The limit is that of s2idle alone.
		echo +23h >$A/power_on/shop
		echo poweroff >$A/power
		rtc_holds $((EPOCHSECONDS + 23 * 3600))
		umount $root/vendor $root/device
	EOF
}
