#!/usr/bin/env bats
# The bare suspend again, on Linux 6.12.

load guest

setup_file() {
	guest_prepare bare 1 linux-image-6.12-amd64
}

@test "on Linux 6.12 an rtc_wakeup alarm wakes a machine that suspended with cat waiting" {
	guest <<-'EOF'
		matches "$(uname -r)" '^6\.12\.'
		daemon_start
		sleeps_through rtc_wakeup cat
	EOF
}

@test "on Linux 6.12 an elapsed_realtime_wakeup alarm wakes it, with another a week away" {
	guest <<-'EOF'
		daemon_start
		echo +7d >$A/rtc_wakeup/far
		sleeps_through elapsed_realtime_wakeup busybox cat
	EOF
}

@test "on Linux 6.12 a power_on alarm wakes it" {
	guest <<-'EOF'
		daemon_start
		sleeps_through power_on cat
	EOF
}

@test "on Linux 6.12 an alarm a week away does not stop a suspend" {
	guest_send <<-'EOF'
		daemon_start
		reader rtc_wakeup/far
		echo +7d >$A/rtc_wakeup/far
		to_ram
		state_is rtc_wakeup/far armed
		unfired far
	EOF
	guest_await_state suspended
	[ "$(guest_rtc_alarm)" != never ]
	guest_press_key
}

@test "on Linux 6.12 s2idle goes as far as the platform with cat waiting" {
	guest <<-'EOF'
		daemon_start
		idles_through
	EOF
}
