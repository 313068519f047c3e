#!/usr/bin/env bats
# Suspend-then-hibernate, power-off, alarmctl sleep and the examples that use them, under systemd.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_add_module fake_power
	guest_prepare debian
}

setup() {
	guest_setup
	guest 'source /guest/debian.bash; source /guest/jobs.bash; package_ready; configure; journal_mark'
}

@test "suspend-then-hibernate with two wakes for a job hibernates on time, and the job wakes it from there" {
	guest <<-'EOF'
		swap_ready
		printf '%s\n' '[Sleep]' 'HibernateDelaySec=60s' >/etc/systemd/sleep.conf
		job_add mail "$NIGHTLY"
		target=$((EPOCHSECONDS + 3600))
	EOF
	target=$(guest_value target)
	guest_send <<-'EOF'
		snooze='echo snooze 8s >$A/rtc_wakeup/mail'
		SLEEP=suspend-then-hibernate night_begins "$snooze" "$snooze" \
			"echo snooze \$(($target - EPOCHSECONDS))s >\$A/rtc_wakeup/mail" : "morning 2h"
		await_sleep $((sleeps + 1))
		await_time $((target + 7000))
		await status_is last_wake rtc_wakeup/morning
		job_ran mail 1 1 1
		same "$(journalctl -u alarmfs -o cat | grep -oE '(suspending|hibernating) again.*' | paste -sd '|')" \
			"$(printf '%s|' 'suspending again after rtc_wakeup/mail, to hibernate later'{,} \
				'hibernating again after the wake for suspend-then-hibernate')hibernating again after rtc_wakeup/mail"
		between "$(awk '$2 == "suspend" && ++n == 1 { first = $1 } n == 4 { printf "%d", $1 - first; exit }' events.out)" 57 68
		await_resume
		before_each_sleep :
		rm $A/rtc_wakeup/morning
		job_remove rtc_wakeup/mail
	EOF
	guest_comes_on $((target - 5)) $((target + 5))
	sleep 5
	guest_comes_on $((target + 7200)) $((target + 7400))
	guest_wait ok
}

@test "alarmctl sleep returns at its time, after other jobs' wakes, and in a job waits for all holds but its own" {
	guest <<-'EOF'
		job_add backup "$NIGHTLY"
		sleep_hook "echo snooze 6s >$A/rtc_wakeup/backup"
		start=$EPOCHSECONDS
		alarmctl sleep +30s
		between EPOCHSECONDS-start 30 40
		job_ran backup 1
		status_is sleep_phase awake
		status_is alarms 1

		echo 'now hold=5s' >$A/rtc_wakeup/other
		sleep_hook "echo snooze 6s >$A/rtc_wakeup/backup"
		sleeps_mark
		start=$EPOCHSECONDS
		job_add nap 'rtc_wakeup now' 'alarmctl sleep +45s && date +%s >/run/back'
		await_sleep $((sleeps + 1))
		await test -s /run/back
		between "$(</run/back) - start" 45 60
		journalctl -q -t nap -g 'waiting for .*rtc_wakeup/other'
		job_ran backup 1 1
		rm $A/rtc_wakeup/other
		job_remove rtc_wakeup/nap rtc_wakeup/backup
	EOF
}

@test "the example battery watch looks less often on mains, and hibernates when the battery is low" {
	guest <<-'EOF'
		swap_ready
		night_ready
		install /guest/project/examples/battery-watch /etc/alarm.d
		watch=elapsed_realtime_wakeup/battery-watch
		await job_waits $watch
		look="awk '/battery-watch/ { print int(\$4 - $(cut -d . -f 1 /proc/uptime)) }' $A/list >>/run/looks; echo snooze 6s >$A/$watch"
	EOF
	now=$(guest_value EPOCHSECONDS)
	guest_send <<-'EOF'
		night_begins "${look/snooze 6s/+6s then=sleep}" "$look; plug 0" "$look; echo 9 >/sys/module/fake_power/parameters/capacity" :
		await_time $((EPOCHSECONDS + 10000))
		await job_result $watch ok
		await test "$(journalctl -q -t battery-watch -g exited | wc -l)" = 3
		mapfile -t looks </run/looks
		between ${looks[0]} 1800 1900
		between ${looks[1]} 14400 14500
		between ${looks[2]} 1800 1900
		status_is last_wake other
		status_is then_sleep no
	EOF
	guest_await_state shutdown
	rings=$(guest_rtc_alarm)
	echo "the RTC rings at $rings"
	[[ $rings == never ]]
	guest_power_cut
	guest_power_on $((now + 20000))
	guest_wait ok
	guest_power_cut
}

@test "the example wakes the machine for a systemd timer, keeps it up for the service, and puts it back" {
	guest <<-'EOF'
		systemd-run -q -u trim --on-calendar '*:*:00' -p Type=oneshot sh -c 'sleep 4; date +%s >>/run/trimmed'
		sed "s/^timers=.*/timers='missing.timer trim.timer'/" /guest/project/examples/wake-for-timers |
			install /dev/stdin /etc/alarm.d/wake-for-timers
		AWAIT_SECONDS=70 await test -s /run/trimmed
		await state_is elapsed_realtime_wakeup/wake-for-timers snoozed
		await status_is holds 0
		night_begins : 'morning 6s'
		night_ends 2
		same "$(wc -l </run/trimmed)" 2
		between "$(tail -n 1 /run/trimmed) % 60" 4 12
		systemctl stop trim.timer
		job_remove elapsed_realtime_wakeup/wake-for-timers
	EOF
}

@test "the example field logger powers off again after a start by hand, though not in the first 2 minutes" {
	guest <<-'EOF'
		date -s '2030-05-09 12:01' && hwclock -uw
		echo 21500 >/var/sensor
		logger=/guest/project/examples/field-logger
		sed 's,/sys/class/[^)]*,/var/sensor,' $logger | install /dev/stdin /etc/alarm.d/field-logger
		await listed power_on/field-logger
		sed -n 's/5min/10s/; s/^#   //p' $logger >/etc/alarmfs.conf
		sync
	EOF
	quarter=$(date -u -d '2030-05-09 12:30' +%s)
	guest_power_cut
	guest_boot $((quarter - 600))
	start=$SECONDS
	guest <<-'EOF'
		await test -s /var/log/temperature.log
		await status_is kept_awake_by boot
	EOF
	guest_comes_on $((quarter - 3)) $((quarter + 3))
	((SECONDS - start > 60))
	guest_wait ready
	guest_await_state shutdown
	guest_rtc_rings $((quarter + 897)) $((quarter + 903))
	guest_power_cut
	guest_boot $((quarter + 300))
	guest <<-'EOF'
		matches "$(xargs </var/log/temperature.log)" '^2030-05-09T12:2[01]:.. 21500 2030-05-09T12:3[01]:.. 21500$'
	EOF
	guest_power_cut
}

@test "alarmctl sleep powers off until its time, and removing the package takes its alarm out of the RTC" {
	now=$(guest_value EPOCHSECONDS)
	guest_send 'alarmctl sleep --mode poweroff in 1 hour; pause 600'
	guest_comes_on $((now + 3595)) $((now + 3620))
	guest_wait ready
	guest <<-'EOF'
		await status_is logind yes
		status_get last_wake
		matches "$value" '^power_on/alarmctl-sleep'
		AWAIT_SECONDS=90 await status_is alarms 0
		echo +1h >$A/power_on/shop
		await not rtc_is_off
		dpkg --purge alarmfs
		rtc_is_off
	EOF
	guest_power_cut
}
