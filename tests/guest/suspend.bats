#!/usr/bin/env bats
# A bare `echo mem > /sys/power/state`, of which the daemon has no notice.

load guest

setup_file() {
	guest_prepare bare
}

@test "an rtc_wakeup alarm wakes a machine that suspended with cat waiting" {
	guest <<-'EOF'
		daemon_start
		sleeps_through rtc_wakeup cat
	EOF
}

@test "an elapsed_realtime_wakeup alarm wakes a machine that suspended with BusyBox cat waiting" {
	guest <<-'EOF'
		daemon_start
		sleeps_through elapsed_realtime_wakeup busybox cat
	EOF
}

@test "a power_on alarm wakes a machine that suspended with cat waiting" {
	guest <<-'EOF'
		daemon_start
		sleeps_through power_on cat
	EOF
}

@test "s2idle goes as far as the platform with cat waiting, and the fire follows" {
	guest <<-'EOF'
		daemon_start
		idles_through
	EOF
}

@test "an alarm a week away does not stop a suspend, and sets the RTC to the end of its range" {
	guest <<-'EOF'
		daemon_start
		reader rtc_wakeup/far
		echo +7d >$A/rtc_wakeup/far
		echo +7d >$A/elapsed_realtime_wakeup/far
		status_get rtc_range
		between "$value" '23 * 3600' '24 * 3600'
		rtc_get
	EOF
	now=$(guest_value rtc_now)
	guest_send to_ram
	guest_await_state suspended
	guest_rtc_rings $((now + 23 * 3600)) $((now + 24 * 3600 + 60))
	guest_press_key
	guest <<-'EOF'
		state_is rtc_wakeup/far armed
		state_is elapsed_realtime_wakeup/far armed
		unfired far
	EOF
}

@test "rtc and elapsed_realtime alarms do not wake the machine, and fire on resume" {
	guest_send <<-'EOF'
		daemon_start
		reader rtc/wall
		reader elapsed_realtime/boot
		echo +3s >$A/rtc/wall
		echo +3s >$A/elapsed_realtime/boot
		to_ram
		fired wall
		between "$late" 1 60
		fired boot
		between "$late" 1 60
	EOF
	guest_await_state suspended
	[ "$(guest_rtc_alarm)" = never ]
	sleep 6
	[ "$(guest_state)" = suspended ]
	guest_press_key
}

@test "systemtime does not count the sleep" {
	guest <<-'EOF'
		daemon_start
		reader systemtime/awake
		reader elapsed_realtime_wakeup/asleep
		echo +4s >$A/systemtime/awake
		echo +6s >$A/elapsed_realtime_wakeup/asleep
		to_ram
		fired asleep
		unfired awake
		fired awake
		between "$late" 0 2
	EOF
}

@test "every kind of waiting read lasts through a suspend" {
	guest <<-'EOF'
		daemon_start
		tea=$A/rtc_wakeup/tea
		: >$tea
		waiting bash bash -c "read -r line <$tea && echo \$line"
		waiting dash dash -c "read -r line <$tea && echo \$line"
		waiting ash busybox ash -c "read -r line <$tea && echo \$line"
		waiting dd dd if=$tea bs=1 status=none
		waiting events cat $A/events
		waiting changes follow $A/time_changed
		spawn ticks follow $A/time_tick
		await status_is waiting_reads 7
		# In the first seconds of a minute, time_tick is sure to be at rest.
		clock_step $((60 - EPOCHSECONDS % 60))
		await printed ticks 1
		await printed changes 1
		await status_is waiting_reads 7
		echo +5s >$tea
		await grep -q 'set rtc_wakeup/tea' events.out
		await status_is waiting_reads 7
		to_ram
		for name in bash dash ash dd; do fired $name; done
		await grep -q 'fired rtc_wakeup/tea' events.out
		running events
		running changes
		running ticks
	EOF
}

@test "a wakeup alarm due within 2 s is not slept through" {
	guest <<-'EOF'
		daemon_start
		reader rtc_wakeup/soon
		echo +1.5s >$A/rtc_wakeup/soon
		to_ram || echo 'The kernel refused, which is one way to be in time.'
		fired soon
		between "$late" 0 10
	EOF
}

@test "a wakeup alarm that comes due while the daemon cannot run is not slept through" {
	guest <<-'EOF'
		daemon_start
		reader rtc_wakeup/soon
		status_get server_pid
		server=$value
		echo +1s >$A/rtc_wakeup/soon
		# The timer is armed by the time that a further request is answered.
		status_is power awake
		# As the freezer does, only for long enough to be sure that the alarm comes due.
		kill -STOP $server
		pause 1.5
		to_ram || echo 'The kernel refused, which is one way to be in time.'
		kill -CONT $server
		fired soon
		between "$late" 0 40
	EOF
}

@test "the log, status and stats name the alarm that woke the machine" {
	guest <<-'EOF'
		daemon_start
		status_is can_wake yes
		status_is wake_problem ''
		status_is rtc rtc0
		status_is last_wake ''
		echo +1h >$A/rtc_wakeup/later
		sleeps_through rtc_wakeup cat
		await status_is last_wake rtc_wakeup/tea
		status_get last_wake_time
		between "${value%.*}" 'due - 4' 'due + 10'
		status_is slept_for rtc_wakeup/tea
		status_get slept_for_due
		between "${value%.*}" 'due - 3' 'due + 3'
		await logged 'woke.*rtc_wakeup/tea|rtc_wakeup/tea.*woke'
		grep -E $'^alarm\trtc_wakeup/tea\t1\t1\t0\t' $A/stats
	EOF
}

@test "the log and status say so when something else woke the machine" {
	guest_send <<-'EOF'
		daemon_start
		echo +1h >$A/rtc_wakeup/later
		to_ram
		await status_is last_wake other
		status_is slept_for rtc_wakeup/later
		await logged 'something else'
		logged rtc_wakeup/later
		state_is rtc_wakeup/later armed
	EOF
	guest_await_state suspended
	sleep 3
	guest_press_key
}
