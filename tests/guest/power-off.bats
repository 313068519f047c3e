#!/usr/bin/env bats
# Hibernation, power-off, reboots and power cuts, with the state directory on a disk.
# The emulator cannot switch itself on. So a test reads the RTC chip once the power is off,
# and switches on with the clock at the time that it found there.

load guest

setup_file() {
	guest_prepare disk
}

@test "a hibernated machine has its alarm in an RTC that is hours off, and resumes to serve its reader" {
	guest <<-'EOF'
		mkswap /dev/vdb
		swapon /dev/vdb
		clock_step $((5 * 3600))
		rtcwake -u -m no -s 36000
		rtc_get
		theirs=$rtc_alarm
		daemon_start
		reader rtc_wakeup/tea
		reader rtc/passed
		reader systemtime/awake
		echo +30min >$A/rtc/passed
		echo +30min >$A/systemtime/awake
		target=$((EPOCHSECONDS + 3600))
		echo "@$target" >$A/rtc_wakeup/tea
		rtc_get
	EOF
	expected=$(guest_value 'target + rtc_ahead')
	guest_send <<-'EOF'
		echo hibernate >$A/power
		echo disk >/sys/power/state
		echo resume >$A/power
		fired tea
		same $due $target
		between "$late" 0 90
		fired passed
		unfired awake
		rtc_get
		same "$rtc_alarm" $theirs
		swapoff /dev/vdb
	EOF
	guest_comes_on $((expected - 3)) $((expected + 3))
	guest_wait ok
}

@test "a power_on alarm is in the RTC at power-off, less its lead, and is collected after the next boot" {
	guest <<-'EOF'
		daemon_start
		rtcwake -u -m no -s 36000
		target=$((EPOCHSECONDS + 3600))
		echo +10min >$A/rtc_wakeup/not-from-off
		echo "@$target lead=2min label=open" >$A/power_on/shop
		rtc_get
	EOF
	target=$(guest_value target)
	expected=$(guest_value 'target - 120 + rtc_ahead')
	guest_send 'echo poweroff >/run/alarm/power; daemon_stop; sync; poweroff -f'
	guest_await_state shutdown
	guest_rtc_rings $((expected - 3)) $((expected + 3))
	guest_power_cut
	guest_boot "${rings:?}"
	guest "target=$target"
	guest <<-'EOF'
		daemon_start
		state_is power_on/shop armed
		status_is last_wake power_on/shop
		reader power_on/shop
		date -s "@$((target - 1))"
		fired shop
		same "$due $count $label" "$target 1 open"
	EOF
}

@test "the shop-hours example powers off at closing time, and stays on when it is powered on for opening" {
	guest <<-'EOF'
		daemon_start
		echo '2030-05-04 18:59:00' >$A/time/rtc
		export POWEROFF="echo poweroff >$A/power; sync; poweroff -f"
		waiting shop /guest/project/examples/shop-hours 'Mon..Sat 08:30' 'Mon..Sat 19:00'
		echo '2030-05-04 18:59:59' >$A/time/rtc
	EOF
	# That was a Saturday, and Monday is beyond the RTC's range of a day.
	guest_await_state shutdown
	limit=$(date -u -d '2030-05-05 19:00' +%s)
	guest_rtc_rings $((limit - 3600)) $((limit + 30))
	guest_power_cut
	guest_boot "${rings:?}"
	guest <<-'EOF'
		daemon_start
		status_is last_wake rtc_range
		waiting shop /guest/project/examples/shop-hours 'Mon..Sat 08:30' 'Mon..Sat 19:00'
		await rtc_holds "$(date -d '2030-05-06 08:25' +%s)"
		unfired shop
	EOF
}

@test "a reboot keeps wall alarms with their owners and uncollected fires, and drops the others" {
	guest <<-'EOF'
		daemon_start
		as member sh -c "echo '@4000000000 label=kept' >$A/rtc_wakeup/wall"
		echo '@1000000000 label=uncollected' >$A/rtc/fired
		echo 'every day 07:30' >$A/rtc/daily
		for type in elapsed_realtime elapsed_realtime_wakeup systemtime; do echo +1h >$A/$type/gone; done
		daemon_stop
		daemon_start
		status_is alarms 6
	EOF
	guest_send 'daemon_stop; sync; reboot -f'
	guest_wait ready
	guest <<-'EOF'
		daemon_start
		state_is rtc_wakeup/wall armed
		same "$next_due $owner" '4000000000 member'
		listed rtc/daily
		fire_parse "$(timeout 30 cat $A/rtc/fired)"
		same "$due $count $label" '1000000000 1 uncollected'
		status_is alarms 3
	EOF
}

@test "a power cut keeps an alarm that was set over a second before it" {
	guest <<-'EOF'
		daemon_start
		echo +1h >$A/rtc/removed
		sync
		echo @4000000000 >$A/rtc_wakeup/kept
		rm $A/rtc/removed
		# Far short of the 5 s after which the file system would write by itself.
		pause 2
	EOF
	guest_power_cut
	guest_boot
	guest <<-'EOF'
		daemon_start
		status_is store_damaged ''
		state_is rtc_wakeup/kept armed
		same $next_due 4000000000
		not listed rtc/removed
	EOF
}

@test "a power cut keeps an alarm from the moment of its fsync" {
	guest <<-'EOF'
		daemon_start
		echo @4000000000 | dd conv=fsync status=none of=$A/rtc/synced
	EOF
	guest_power_cut
	guest_boot
	guest 'daemon_start; state_is rtc/synced armed'
}

@test "a power cut keeps a power_on alarm from the moment of its write, and what came due fires once" {
	guest <<-'EOF'
		daemon_start
		start=$((EPOCHSECONDS + 3600))
		echo "@$start every 1h" >$A/rtc/hourly
		echo "@$start stale=1min" >$A/rtc/stale
		sync $A/rtc/stale
	EOF
	start=$(guest_value start)
	guest "echo @$start >/run/alarm/power_on/shop"
	guest_power_cut
	guest_boot $((start + 2 * 3600 + 600))
	guest "start=$start"
	guest <<-'EOF'
		daemon_start
		fire_parse "$(timeout 30 cat $A/power_on/shop)"
		same "$due $count" "$start 1"
		fire_parse "$(timeout 30 cat $A/rtc/hourly)"
		same "$due $count" "$((start + 7200)) 3"
		state_is rtc/hourly armed
		state_is rtc/stale missed
	EOF
}

@test "a boot with a flat RTC battery loses no alarm and repeats no fire" {
	guest <<-'EOF'
		date -s '2040-05-06 07:29:00'
		daemon_start
		echo 'every day 07:30' >$A/rtc_wakeup/daily
		echo '07:30 every 1h' >$A/rtc/hourly
		echo '07:30' >$A/rtc/collected
		echo '07:30 label=kept' >$A/rtc/uncollected
		echo '09:00' >$A/power_on/ahead
		date -s '2040-05-06 07:30:00'
		timeout 30 cat $A/rtc_wakeup/daily $A/rtc/hourly $A/rtc/collected
		daemon_stop
		sync
	EOF
	guest_power_cut
	guest_boot "$(date -u -d 2000-01-01 +%s)"
	guest <<-'EOF'
		same "$(date +%Y)" 2000
		daemon_start
		status_is alarms 5
		# A restart must not store anything that it worked out from the false time.
		daemon_stop
		daemon_start
		for alarm in rtc_wakeup/daily rtc/hourly rtc/collected power_on/ahead; do reader $alarm; done
		waiting change cat $A/time_changed
		date -s '2040-05-06 07:45:00'
		finished change
		fire_parse "$(timeout 30 cat $A/rtc/uncollected)"
		same "$count $label" '1 kept'
		status_is waiting_reads 4
		date -s '2040-05-07 07:30:00'
		fired daily
		same "$due $count" "$(date -d '2040-05-07 07:30' +%s) 1"
		fired hourly
		same $count 24
		fired ahead
		unfired collected
	EOF
}
