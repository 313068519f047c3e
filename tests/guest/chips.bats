#!/usr/bin/env bats
# RTCs other than the emulator's own, played by module/fake_rtc.c under the kernel's RTC core.
# The kernel's timers never give up an RTC, so the tests in which they have none come first.

load guest

setup_file() {
	guest_add_module fake_rtc
	guest_add "$GUEST_HOME/module/chips.bash"
	export GUEST_KERNEL_OPTIONS=initcall_blacklist=cmos_init
	guest_prepare bare
}

setup() {
	guest_setup
	guest 'source /guest/chips.bash; tidy() { chips_tidy; }'
}

@test "an RTC that appears late gets a stored power_on alarm unasked, and its loss is reported" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		daemon_stop
		daemon_start
		status_is can_wake no
		chip_plug 0 no-wakeup
		await chip_rings_near 0 $target
		await status_is can_wake yes
		# Reading a chip while it goes deadlocks the kernel, so let the server run first.
		status_get server_pid
		renice -n -20 -p $value
		chip_unplug 0
		await status_is rtc none
		status_is can_wake no
		chip_plug 0 no-wakeup
		await status_is rtc_alarm_owner alarmfs
		rm $A/power_on/shop
		await chip_is_off 0
	EOF
}

@test "an RTC that the kernel's timers did not take ends a suspend without notice all the same" {
	guest <<-'EOF'
		chip_plug 0 no-wakeup
		echo disabled >$CHIP.0/power/wakeup
		daemon_start
		status_is can_wake no
		echo enabled >$CHIP.0/power/wakeup
		await status_is can_wake yes
		target=$((EPOCHSECONDS + 3600))
		echo "@$target" >$A/rtc_wakeup/later
		await chip_rings_near 0 $target
		status_is wake_method rtc
		sleeps_through elapsed_realtime_wakeup cat
		await chip_rings_near 0 $target
		# Only a power_on alarm may start a machine that is off.
		daemon_stop
		chip_is_off 0
	EOF
}

@test "a chip that stores no month is set at most four weeks ahead, and others a year" {
	guest <<-'EOF'
		chip_plug 0 no-wakeup no-month
		daemon_start
		echo +40d >$A/power_on/far
		await chip_rings_near 0 $((EPOCHSECONDS + 28 * 86400))
		status_is rtc_range $((28 * 86400 - 1))
		daemon_stop
		chip_plug 0 one-year
		daemon_start
		listed power_on/far
		await chip_rings_near 0 $next_due
		status_is rtc_range $((365 * 86400 - 1))
		# A counter of seconds, in a chip that takes the other's place.
		chip_unplug 0
		await status_is rtc none
		chip_plug 0 no-wakeup read-only
		await status_is rtc_range $((365 * 86400 - 1))
	EOF
}

@test "an alarm that started the machine does not ring again a month later" {
	guest <<-'EOF'
		chip_plug 0 no-wakeup no-month
		daemon_start
		target=$((EPOCHSECONDS + 3600))
		echo "@$target" >$A/power_on/once
		daemon_stop
		chip_unplug 0
		chip_set 0 $((target + 20))
		chip_plug 0 no-wakeup no-month
		date -s "@$((target + 20))"
		chip_get 0
		between "$rings" 'target + 27 * 86400' 'target + 32 * 86400'
		daemon_start
		await chip_is_off 0
		state_is power_on/once pending
	EOF
}

@test "an RTC that has lost its time cannot wake, and can once hwclock has set it" {
	guest <<-'EOF'
		chip_plug 0 no-wakeup lost-time
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		status_is can_wake no
		status_get wake_problem
		matches "$value" 'battery.*hwclock --systohc'
		hwclock --systohc --utc --noadjfile
		await chip_rings_near 0 $target
		await status_is can_wake yes
	EOF
}

@test "a chip that rounds minutes down holds whole ones, as ours, and is cleared with the alarm" {
	guest <<-'EOF'
		chip_plug 0 round-down
		at_second 5
		daemon_start
		echo "@$((minute + 7230))" >$A/power_on/shop
		await chip_rings 0 'minute + 7200'
		status_is rtc_alarm_owner alarmfs
		rm $A/power_on/shop
		await chip_is_off 0
		# Its own minute has begun, so only the next is left.
		echo "@$((minute + 50))" >$A/power_on/soon
		await chip_rings 0 'minute + 60'
		status_is rtc_resolution 60
		status_is can_wake yes
	EOF
}

@test "a chip that rounds minutes down wakes at the start of the alarm's minute, and the alarm is on time" {
	guest <<-'EOF'
		chip_plug 0 round-down
		daemon_start
		reader rtc_wakeup/tea
		at_second 51
		echo "@$((minute + 100))" >$A/rtc_wakeup/tea
		await chip_rings 0 'minute + 60'
		to_ram
		rtc_get
		between $rtc_now 'minute + 60' 'minute + 90'
		unfired tea
		await status_is last_wake rtc_wakeup/tea
		await status_is holds 1
		await chip_rings 0 'minute + 120'
		date -s "@$((minute + 99))"
		fired tea
		between "$late" 0 5
		await chip_is_off 0
	EOF
}

@test "a machine that is suspended within an alarm's own minute wakes at the next, with or without notice" {
	guest <<-'EOF'
		chip_plug 0 round-down
		daemon_start
		for notice in false true; do
			reader rtc_wakeup/tea
			at_second 48
			echo "@$((minute + 56))" >$A/rtc_wakeup/tea
			if $notice; then echo suspend >$A/power; fi
			await chip_rings 0 'minute + 60'
			to_ram
			if $notice; then echo resume >$A/power; fi
			fired tea
			between "$late" 0 20
		done
	EOF
}

@test "a chip that rounds minutes up is never set late, if its driver is known or the config says so" {
	guest <<-'EOF'
		chip_plug 0 round-up
		at_second 5
		daemon_start 'rtc_resolution = 1min'
		echo "@$((minute + 7230))" >$A/power_on/shop
		await chip_rings 0 'minute + 7200'
		rm $A/power_on/shop
		await chip_is_off 0
		daemon_stop
		chip_driver rtc-rv8803
		daemon_start
		status_is rtc_resolution 60
		reader rtc_wakeup/tea
		at_second 51
		echo "@$((minute + 100))" >$A/rtc_wakeup/tea
		await chip_rings 0 'minute + 60'
		to_ram
		rtc_get
		between $rtc_now 'minute + 60' 'minute + 90'
		unfired tea
	EOF
}

@test "the limits of rx8130 and nct3018y are known, though their drivers accept any time" {
	guest <<-'EOF'
		chip_plug 0
		chip_driver rtc-nct3018y
		daemon_start
		status_is rtc_range 86399
		daemon_stop
		chip_driver rtc-ds1307
		daemon_start
		status_is rtc_resolution 1
		daemon_stop
		printf rx8130 >/sys/module/fake_rtc/parameters/model
		daemon_start
		status_is rtc_resolution 60
		printf plain >/sys/module/fake_rtc/parameters/model
	EOF
}

@test "a chip whose time cannot be set wakes on time, and the system's clock can still be set" {
	guest <<-'EOF'
		chip_plug 0 read-only
		chip_set 0 5000
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		echo "@$((target - 3600))" >$A/time/rtc
		between $EPOCHSECONDS 'target - 3600' 'target - 3570'
		await logged 'set the clock, but not the RTC'
		await chip_rings_near 0 $target
		status_is wake_method timers
		sleeps_through rtc_wakeup cat
		daemon_stop
		chip_rings_near 0 $target
		between $rtc_now 5000 5300
	EOF
}

@test "a second RTC that the config names ends a suspend without notice, and no alarm stays in the other" {
	guest <<-'EOF'
		chip_plug 0 unwired
		chip_plug 1
		chip_set 1 $((EPOCHSECONDS - 5000))
		daemon_start
		status_is rtc rtc0
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		await chip_rings_near 0 $target
		echo 'rtc = rtc1' >/etc/alarmfs.conf
		kill -HUP $daemon
		await chip_rings_near 1 $target
		chip_is_off 0
		sleeps_through rtc_wakeup cat
		daemon_stop
		daemon_start
		await chip_rings_near 0 $target
		chip_is_off 1
	EOF
}

@test "a second RTC is used if the first may not wake" {
	guest <<-'EOF'
		chip_plug 0
		chip_plug 1
		echo disabled >$CHIP.0/power/wakeup
		daemon_start
		status_is rtc rtc1
		status_is can_wake yes
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/rtc_wakeup/tea
		await chip_rings_near 1 $target
	EOF
}

@test "an alarm follows an RTC that the kernel sets unannounced after a step, as it does under NTP" {
	guest <<-'EOF'
		chip_plug 0
		daemon_start
		target=$((EPOCHSECONDS + 7200))
		echo "@$target" >$A/power_on/shop
		clock_step -600
		await chip_rings_near 0 $target
		chip_set 0 $EPOCHSECONDS
		await chip_rings_near 0 $target
	EOF
}

@test "a new server neither probes nor clears the chip, and knows its alarm" {
	guest <<-'EOF'
		chip_plug 0 one-year
		daemon_start
		echo +2h >$A/power_on/shop
		await status_is rtc_alarm_owner alarmfs
		read -r before <$CHIP.0/writes
		for signal in KILL USR2; do
			server_replace $signal
			status_is rtc_range $((365 * 86400 - 1))
			status_is rtc_alarm_owner alarmfs
		done
		same "$(<$CHIP.0/writes)" "$before"
	EOF
}
