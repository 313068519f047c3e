#!/usr/bin/env bats
# The package on Debian 13, whose systemd 257 treats inhibitors differently, with a virtual lid.

load ../guest

setup_file() {
	guest_prepare debian13
}

setup() {
	guest_setup
	guest 'source /guest/debian.bash; package_ready; journal_mark'
}

@test "root can suspend during a hold and a user cannot, and a wake logs no refusal" {
	guest <<-'EOF'
		echo 'now hold=10min' >$A/rtc_wakeup/held
		cat $A/rtc_wakeup/held
		await inhibits block
		not as member systemctl suspend
		sleeps_mark
		sleep_hook "rm $A/rtc_wakeup/held; echo '+6s hold=10min' >$A/rtc_wakeup/tea"
		systemctl suspend
		await_sleep $sleeps
		await_resume
		await inhibits block
		journaled 'woken by rtc_wakeup/tea'
		not journaled refused
		rm $A/rtc_wakeup/tea
	EOF
}

@test "logind's notice outlasts notice_timeout and a takeover while a sleep hook runs" {
	guest <<-'EOF'
		echo 'notice_timeout = 500ms' >/etc/alarmfs.conf
		systemctl reload alarmfs
		target=$((EPOCHSECONDS + 3600))
		echo @$target >$A/rtc_wakeup/tea
		freezer_only
		sleep_hook 'touch /run/hooked; while [[ -e /run/hooked ]]; do sleep 0.2; done'
		systemctl suspend
		await test -e /run/hooked
		server_replace
		pause 2
		status_is power sleeping
		rtc_holds $target
		rm /run/hooked
		await_resume
		await rtc_is_off
		echo none >/sys/power/pm_test
		: >/etc/alarmfs.conf
		systemctl reload alarmfs
	EOF
}

@test "logind's locks last while no server runs, and a notice in that gap is not missed" {
	guest <<-'EOF'
		target=$((EPOCHSECONDS + 3600))
		echo @$target >$A/rtc_wakeup/tea
		echo 'now hold=10min' >$A/rtc_wakeup/held
		await inhibits block
		status_get pid
		supervisor=$value
		status_get server_pid
		kill -STOP $supervisor
		kill -KILL $value
		inhibits block
		inhibits delay
		freezer_only
		sleep_hook "for try in {1..100}; do grep . $RTC/wakealarm >/run/rings && break; sleep 0.2; done"
		sleeps_mark
		systemctl suspend
		kill -CONT $supervisor
		await_sleep $sleeps
		await_resume
		echo none >/sys/power/pm_test
		between "$(</run/rings)" 'target - 5' 'target + 5'
		status_is holds 1
		rm $A/rtc_wakeup/held $A/rtc_wakeup/tea
		await not inhibits block
	EOF
}

@test "then=sleep suspends again through logind once the job is done" {
	guest_send <<-'EOF'
		: >$A/rtc_wakeup/job
		waiting job job $A/rtc_wakeup/job sh -c 'until [ -e /run/done ]; do sleep 0.2; done'
		woken_by rtc_wakeup/job 'hold=0 then=sleep'
		pause 1
		status_is then_sleep yes
		sleeps_mark
		touch /run/done
		await_sleep $sleeps
		await_resume
		journaled 'suspending again after rtc_wakeup/job'
		await status_is then_sleep no
	EOF
	guest_await_state suspended
	guest_await_state running
	guest_await_state suspended
	guest_press_key
}

@test "a login, an unlock and the end of idleness each call then=sleep off" {
	guest <<-'EOF'
		calls_off() {
			journal_mark
			woken_by rtc_wakeup/job 'hold=10min then=sleep'
			status_is then_sleep yes
			"${@:2}"
			await status_is then_sleep no
			journaled "staying awake after rtc_wakeup/job: $1"
			rm $A/rtc_wakeup/job
		}
		calls_off 'somebody has logged in' session_open
		session_hint Locked true
		session_hint Idle true
		calls_off 'a session was unlocked' session_hint Locked false
		calls_off 'a session is no longer idle' eval 'pause 6; session_hint Idle false'
		loginctl terminate-user member
	EOF
}

@test "a closed lid does not cut a hold short, and closing the lid of a machine in use suspends it" {
	guest <<-'EOF'
		lid_ready 4s
		echo 'now hold=10min' >$A/rtc_wakeup/held
		await inhibits block
		not inhibits_lid
		sleeps_mark
		sleep_hook "echo '+6s hold=10min then=sleep' >$A/rtc_wakeup/job"
		lid closed
		await_sleep $sleeps
		await_resume
		await inhibits_lid
		sleeps_mark
		pause 5
		server_replace
		inhibits_lid
		pause 2
		not slept_since $sleeps
		status_is power awake
		lid open
		await not inhibits_lid
		journaled 'staying awake after rtc_wakeup/job: the lid was opened'
		status_is holds 2
		rm $A/rtc_wakeup/held $A/rtc_wakeup/job
	EOF
}

@test "on a low battery a hung job neither inhibits a closed lid nor keeps the machine from going back" {
	guest <<-'EOF'
		lid_ready 4s
		battery_play 6
		sleeps_mark
		sleep_hook "echo '+6s hold=10min then=sleep' >$A/rtc_wakeup/job"
		lid closed
		await_sleep $sleeps
		await_resume
		await inhibits_lid
		sleep_hook "echo open >/run/lid; echo '+6s hold=10min then=sleep' >$A/rtc_wakeup/job"
		echo 5 >/run/supplies/BAT0/capacity
		await_sleep $((sleeps + 1))
		await_resume
		journaled 'the battery is at 5%'
		not inhibits block
		not inhibits_lid
		rm $A/rtc_wakeup/job
		await status_is then_sleep no
		journal_mark
		woken_by rtc_wakeup/job 'hold=10min then=sleep'
		sleep_hook "echo +6s >$A/rtc_wakeup/morning"
		await_sleep $((sleeps + 1))
		await_resume
		journaled 'suspending again after rtc_wakeup/job'
		umount /sys/class/power_supply
		rm $A/rtc_wakeup/{job,morning}
	EOF
}

@test "alarmctl check suspends and powers off through systemd, and has both verdicts" {
	guest <<-'EOF'
		report=$(alarmctl check --suspend <<<y)
		matches "$report" 'verdict +YES: the alarm woke this machine from suspend$'
		await_resume
		status_is last_wake rtc_wakeup/alarmctl-check
	EOF
	now=$(guest_value EPOCHSECONDS)
	guest_send 'alarmctl check --poweroff <<<y; pause 600'
	guest_await_state shutdown
	guest_rtc_rings $((now + 115)) $((now + 150))
	guest_power_cut
	guest_boot "${rings:?}"
	guest <<-'EOF'
		await status_is logind yes
		matches "$(alarmctl check)" 'verdict +YES: the alarm woke this machine from poweroff$'
		status_is alarms 0
	EOF
}
