#!/usr/bin/env bats
# Jobs from the package: an upgrade from 0.1.0, hibernation, no logind, and a user's jobs.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_add_release 0.1.0
	guest_prepare debian
}

setup() {
	guest_setup
	guest 'source /guest/debian.bash; source /guest/jobs.bash'
}

@test "an upgrade from 0.1.0 keeps the alarms, and starts the runner" {
	guest <<-'EOF'
		dpkg -i /guest/released.deb
		echo '@4000000000 every 1h label=kept' >$A/rtc_wakeup/wall
		echo +1h >$A/systemtime/boot
		before=$(cut -f 1-4,6,8,9 $A/list)
		dpkg -i /guest/alarmfs.deb
		status_is version "$(dpkg-deb -f /guest/alarmfs.deb Version)"
		same "$(cut -f 1-4,6,8,9 $A/list)" "$before"
		same "$(grep -c " $A " /proc/mounts)" 1
		not daemon_said 'Failed with result'
		job_add first 'rtc +1s'
		await job_result rtc/first ok
		dpkg --purge alarmfs
		not grep -s ^alarm /proc/[0-9]*/comm
		not test -e /var/lib/alarmfs-jobs
		rm /etc/alarm.d/first
	EOF
}

@test "a job wakes the machine from hibernation, runs, and hibernates it again" {
	guest <<-'EOF'
		package_ready
		swap_ready
		target=$((EPOCHSECONDS + 3600))
		job_add backup "rtc_wakeup @$target every 2h then=sleep"
	EOF
	target=$(guest_value target)
	# The serial line loses what is sent during a resume, so this script spans both sleeps.
	guest_send 'systemctl hibernate; until ((EPOCHSECONDS > target + 900)); do pause 1; done'
	guest_await_state shutdown
	guest_rtc_rings $((target - 5)) $((target + 5))
	guest_power_cut
	guest_power_on "${rings:?}"
	guest_await_state shutdown
	guest_rtc_rings $((target + 7195)) $((target + 7205))
	guest_power_cut
	guest_power_on $((target + 1000))
	guest_wait ok
	guest <<-'EOF'
		await_resume
		job_ran backup 1
		job_result rtc_wakeup/backup ok
		daemon_said 'hibernating again after rtc_wakeup/backup'
		job_remove rtc_wakeup/backup
	EOF
}

@test "a user's unit runs the user's own jobs" {
	guest <<-'EOF'
		package_ready
		systemctl start user@1000
		mine() { as member env HOME=/home/member XDG_RUNTIME_DIR=/run/user/1000 "$@"; }
		mine systemctl --user enable --now alarmfs-jobs
		printf '%s\n' '#!/bin/sh' '# alarm: rtc_wakeup +1s' 'echo $(id -un) $ALARM >ran' >/tmp/job
		mine install -D /tmp/job /home/member/.config/alarm.d/sync
		await test -s /home/member/ran
		same "$(</home/member/ran)" "member $A/rtc_wakeup/member.sync"
		matches "$(mine alarmctl list)" 'member.sync .* (ok|running)'
		rm /home/member/.config/alarm.d/sync
		await not listed rtc_wakeup/member.sync
		systemctl stop user@1000
	EOF
}

@test "with no logind a series wakes the machine and suspends it five times, and leaves an awake one up" {
	GUEST_TIMEOUT=$((2 * ${GUEST_TIMEOUT:-240})) guest <<-'EOF'
		package_ready
		systemctl mask --now systemd-logind
		echo 'logind = no' >/etc/alarmfs.conf
		systemctl restart alarmfs
		await status_is logind no
		job_add backup 'rtc_wakeup every 2199-*-* 03:00 then=sleep' 'cat /sys/power/suspend_stats/success >>/run/seen'
		read -r before </sys/power/suspend_stats/success
		echo snooze 100ms >$A/rtc_wakeup/backup
		await daemon_said 'staying awake after rtc_wakeup/backup: it did not wake'
		await job_result rtc_wakeup/backup ok
		echo +90s >$A/rtc_wakeup/morning
		sed -i 's/every 2199.* 03:00/every 15s count=5/' /etc/alarm.d/backup
		await grep -q 15s $A/list
		pause 1
		to_ram
		for cycle in 0 1 2 3 4 5; do await_sleep $((before + cycle)); done
		await status_is last_wake rtc_wakeup/morning
		same "$(</run/seen)" "$(seq $before $((before + 5)))"
	EOF
}
