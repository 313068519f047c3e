#!/usr/bin/env bats
# The package's programs under OpenRC, with elogind.

load ../guest

setup_file() {
	guest_prepare openrc
}

setup() {
	guest_setup
	guest <<-'EOF'
		source /guest/debian.bash
		if [[ ! -e /etc/init.d/alarmfs ]]; then
			dpkg -i /guest/alarmfs.deb
			for name in alarmfs alarmfs-jobs; do
				sed s,@BINDIR@,/usr/bin, /guest/project/conf/$name.openrc >/etc/init.d/$name
				chmod +x /etc/init.d/$name
				rc-service $name start 8<&- 9>&-
			done
		fi
		await status_is logind yes
		# elogind_hook COMMANDS: has elogind run them once, just before the next sleep.
		elogind_hook() {
			printf '#!/bin/bash\nrm $0\n%s\n' "$1" >/usr/libexec/system-sleep/once
			chmod +x /usr/libexec/system-sleep/once
		}
	EOF
}

@test "a restart keeps a waiting reader, and a stop takes the mount away" {
	guest <<-'EOF'
		reader rtc/tea
		status_get server_pid
		server=$value
		rc-service alarmfs restart
		await not status_is server_pid $server
		rc-service alarmfs status
		unfired tea
		echo now >$A/rtc/tea
		fired tea
		rc-service alarmfs stop
		not grep " $A " /proc/mounts
		rc-service alarmfs start 8<&- 9>&-
		listed rtc/tea
	EOF
}

@test "the runner's restart neither kills nor repeats a job" {
	guest <<-'EOF'
		printf '%s\n' '#!/bin/sh' '# alarm: rtc' 'echo began >>/run/runs' \
			'until [ -e /run/done ]; do sleep 0.2; done' 'echo ended >>/run/runs' >/tmp/job
		install /tmp/job /etc/alarm.d/job
		await listed rtc/job
		echo now >$A/rtc/job
		await test -s /run/runs
		rc-service alarmfs-jobs restart 8<&- 9>&-
		touch /run/done
		await grep -q ended /run/runs
		rm /etc/alarm.d/job
		await not listed rtc/job
		same "$(</run/runs)" $'began\nended'
	EOF
}

@test "an alarm wakes the machine from elogind's suspend, and then=sleep puts it back" {
	guest_send <<-'EOF'
		reader rtc_wakeup/job
		elogind_hook "echo '+8s hold=1s then=sleep' >$A/rtc_wakeup/job"
		sleeps_mark
		loginctl suspend
		await_sleep $((sleeps + 1))
		fired job
		await status_is then_sleep no
		await status_is power awake
		grep 'suspending again after rtc_wakeup/job' /var/log/alarmfs.log
		not grep -E 'refused|trying again' /var/log/alarmfs.log
	EOF
	guest_await_state suspended
	guest_await_state running
	guest_await_state suspended
	guest_press_key
}

@test "alarmctl check suspends through elogind, and has the verdict" {
	guest <<-'EOF'
		elogind_hook 'touch /run/hooked'
		report=$(alarmctl check --suspend <<<y)
		matches "$report" 'verdict +YES: the alarm woke this machine from suspend$'
		test -e /run/hooked
		await status_is power awake
	EOF
}

@test "sleep_when_idle goes through elogind, whose suspend-then-hibernate goes on after a wake" {
	guest <<-'EOF'
		swap_ready
		mkdir -p /etc/elogind/system-sleep /etc/elogind/sleep.conf.d
		ln -s /usr/share/alarmfs/hibernate-delay /etc/elogind/system-sleep
		printf '%s\n' '[Sleep]' HibernateDelaySec=30s >/etc/elogind/sleep.conf.d/delay.conf
		target=$((EPOCHSECONDS + 3600))
		echo @$target >$A/rtc_wakeup/morning
		rtc_get
	EOF
	expected=$(guest_value 'target + rtc_ahead')
	guest_send <<-'EOF'
		elogind_hook "echo '+8s hold=1s then=sleep' >$A/rtc_wakeup/job; : >/etc/alarmfs.conf; pkill -HUP -ox alarmfs"
		printf '%s\n' 'sleep_when_idle = 2s' 'sleep_mode = suspend-then-hibernate' >/etc/alarmfs.conf
		rc-service alarmfs reload
		AWAIT_SECONDS=90 await grep -q 'woken by rtc_wakeup/morning' /var/log/alarmfs.log
		grep 'suspending after 2s of idleness, to hibernate later' /var/log/alarmfs.log
		grep 'suspending again after rtc_wakeup/job, to hibernate later' /var/log/alarmfs.log
		grep 'hibernating again after the wake for suspend-then-hibernate' /var/log/alarmfs.log
		await status_is sleep_phase awake
		rm $A/rtc_wakeup/{job,morning}
	EOF
	guest_comes_on $((expected - 3)) $((expected + 3))
	guest_wait ok
}

@test "the RTC is still set after elogind's hibernation, with a slow hook and a second notice" {
	guest <<-'EOF'
		swap_ready
		echo 'notice_timeout = 1s' >/etc/alarmfs.conf
		rc-service alarmfs reload
		reader rtc_wakeup/tea
		target=$((EPOCHSECONDS + 3600))
		echo @$target >$A/rtc_wakeup/tea
		rtc_get
		# Later versions of elogind give a second notice themselves.
		elogind_hook "sleep 4; echo hibernate >$A/power && touch /run/noticed"
	EOF
	expected=$(guest_value 'target + rtc_ahead')
	guest_send <<-'EOF'
		loginctl hibernate
		await test -s tea.out
		fired tea
		test -e /run/noticed
	EOF
	guest_comes_on $((expected - 3)) $((expected + 3))
	guest_wait ok
}
