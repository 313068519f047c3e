#!/usr/bin/env bats
# alarmctl check, on a machine with no logind. As in power-off.bats, the host plays the RTC's part
# in switching the power on.

load guest

setup_file() {
	guest_prepare disk
}

setup() {
	guest_setup
	helpers
}

helpers() {
	guest <<-'EOF'
		# check ANSWER [OPTION]: sets $report and $code.
		check() {
			code=0
			report=$(alarmctl check "${@:2}" <<<"$1" 2>/tmp/question) || code=$?
			echo "$report"
		}
		# verdict CODE REGEX
		verdict() {
			matches "$code ${report##*$'\n'}" "^$1 verdict +$2"
		}
		no_alarms() { status_is alarms 0; }
	EOF
}

# Leaves the guest off, and the RTC's alarm in $rings.
check_poweroff() {
	guest <<-'EOF'
		daemon_start
		printf '#!/bin/sh\n: >/tmp/asked\n' >/tmp/poweroff
		chmod +x /tmp/poweroff
		PATH=/tmp:$PATH check y --poweroff
		same $code 0
		[[ -e /tmp/asked ]]
		check ''
		matches "$report" 'not over yet'
		listed power_on/alarmctl-check
		rtc_get
	EOF
	local expected
	expected=$(guest_value 'next_due + rtc_ahead')
	guest_send 'daemon_stop; sync; poweroff -f'
	guest_await_state shutdown
	guest_rtc_rings $((expected - 3)) $((expected + 3))
	guest_power_cut
}

@test "the report describes the machine and its RTC, and names no alarm" {
	guest <<-'EOF'
		daemon_start
		echo +1h >$A/power_on/secret
		check ''
		verdict 0 'this machine should wake'
		read -r release </proc/sys/kernel/osrelease
		matches "$report" "kernel +${release//+/[+]} x86_64"
		matches "$report" "rtc0 +rtc_cmos [^,]*, has an alarm, wakeup enabled, used by the kernel's timers"
		matches "$report" 'rtc_range +86399'
		[[ $report != *secret* ]]
	EOF
}

@test "nothing is put to sleep without a yes, nor a machine that cannot wake" {
	guest <<-'EOF'
		daemon_start
		for answer in '' n yesterday; do
			check "$answer" --suspend
			verdict 1 'UNKNOWN: not tried'
		done
		matches "$(</tmp/question)" 'This will suspend the machine'
		echo disabled >$RTC/device/power/wakeup
		await status_is can_wake no
		check y --suspend
		echo enabled >$RTC/device/power/wakeup
		verdict 1 'NO: .*not put to sleep'
		matches "$report" 'problem +the RTC may not wake; write enabled to'
		no_alarms
		status_is last_wake ''
	EOF
}

@test "--suspend sleeps, is woken by its alarm, and says so" {
	guest <<-'EOF'
		daemon_start
		stopwatch
		check $' Yes\r' --suspend
		verdict 0 'YES: the alarm woke this machine from suspend'
		woke_after 15
		status_is last_wake rtc_wakeup/alarmctl-check
		no_alarms
	EOF
}

@test "--suspend does not credit the alarm with a wake by a key, nor with a sleep that failed" {
	guest daemon_start
	guest_send 'check y --suspend; verdict 1 "UNKNOWN: something else"; no_alarms'
	guest_await_state suspended
	guest_press_key
	guest <<-'EOF'
		# There is no swap space.
		check y --hibernate
		verdict 1 'UNKNOWN: could not hibernate'
		no_alarms
		status_is power awake
	EOF
}

@test "--hibernate gives its verdict on resuming" {
	guest 'mkswap /dev/vdb; swapon /dev/vdb; daemon_start'
	guest_send 'check y --hibernate; verdict 0 "YES: .* from hibernate"; no_alarms; swapoff /dev/vdb'
	guest_await_state shutdown
	alarm=$(guest_rtc_alarm)
	guest_power_cut
	guest_power_on "$alarm"
	guest_wait ok
}

@test "after --poweroff, the next boot has the verdict: yes at the alarm's time, and no if it is late" {
	check_poweroff
	guest_boot "${rings:?}"
	helpers
	guest 'daemon_start; check ""; verdict 0 "YES: .* from poweroff"; no_alarms; daemon_stop'
	check_poweroff
	guest_boot $((rings + 600))
	helpers
	guest 'daemon_start; check ""; verdict 1 "NO: .* from poweroff"; no_alarms'
}
