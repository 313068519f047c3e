#!/usr/bin/env bats
# Jobs from the package, under systemd: wake, run, and go back to sleep. jobs-setups.bats has more.
#
# The jobs' own times are far off. A sleep hook brings each fire near with `snooze`, which keeps the
# options, so that a slow guest cannot miss one.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_prepare debian
}

setup() {
	guest_setup
	guest 'source /guest/debian.bash; source /guest/jobs.bash; package_ready'
}

@test "with nobody logged in, a job wakes the machine, runs under a hold and suspends it, five times" {
	GUEST_TIMEOUT=$((2 * ${GUEST_TIMEOUT:-240})) guest <<-'EOF'
		systemctl is-enabled alarmfs-jobs
		job_add backup 'rtc_wakeup every 2199-*-* 03:00 hold=0 then=sleep' '
			sleep 1
			echo $(cat /sys/power/suspend_stats/success) \
				$(grep -e ^holds= -e ^last_wake= $ALARM_DIR/status) >>/run/seen'
		: >/run/seen
		before_each_sleep "if [ \$(wc -l </run/seen) -lt 5 ]
			then echo snooze 6s >$A/rtc_wakeup/backup; else echo +6s >$A/rtc_wakeup/morning; fi"
		read -r before </sys/power/suspend_stats/success
		: >$A/rtc_wakeup/morning
		waiting morning alarmctl wait rtc_wakeup/morning
		systemctl suspend
		for cycle in 0 1 2 3 4 5; do await_sleep $((before + cycle)); done
		await_resume
		status_is last_wake rtc_wakeup/morning
		finished morning
		same "$(</run/seen)" "$(printf '%s holds=1 last_wake=rtc_wakeup/backup\n' $(seq $((before + 1)) $((before + 5))))"
		job_ran backup 1 1 1 1 1
		job_result rtc_wakeup/backup ok
		same "$(journalctl -u alarmfs-jobs | grep -c ' backup\[[0-9]*\]: exited with status 0')" 5
		rm $A/rtc_wakeup/morning
		job_remove rtc_wakeup/backup
	EOF
}

@test "suspends that the job's own next alarm gets in the way of never make the machine stay up for good" {
	GUEST_TIMEOUT=$((2 * ${GUEST_TIMEOUT:-240})) guest <<-'EOF'
		job_add logger 'rtc_wakeup every 2199-*-* 03:00 then=sleep'
		: >/run/tries
		# The kernel refuses to suspend within 2 s of an alarm.
		before_each_sleep "echo >>/run/tries; case \$(wc -l </run/tries) in
			1) echo snooze 6s >$A/rtc_wakeup/logger ;;
			[2-5]) echo snooze 1900ms >$A/rtc_wakeup/logger ;;
			*) echo +6s >$A/rtc_wakeup/morning ;;
			esac"
		systemctl suspend
		for runs in '1' '1 1' '1 1 1' '1 1 1 1' '1 1 1 1 1'; do await job_ran logger $runs; done
		await status_is last_wake rtc_wakeup/morning
		await_resume
		before_each_sleep :
		rm $A/rtc_wakeup/morning
		job_remove rtc_wakeup/logger
	EOF
}

@test "a machine that was awake stays up after the job, and so does one where somebody logs in" {
	guest <<-'EOF'
		job_add report 'rtc_wakeup every 2199-*-* 03:00 then=sleep' 'while [ -e /run/busy ]; do sleep 0.2; done'
		read -r before </sys/power/suspend_stats/success
		echo snooze 100ms >$A/rtc_wakeup/report
		await job_result rtc_wakeup/report ok
		await daemon_said 'staying awake after rtc_wakeup/report: it did not wake'

		touch /run/busy
		before_each_sleep "echo snooze 6s >$A/rtc_wakeup/report"
		systemctl suspend
		await_sleep $before
		await job_ran report 1 1
		await_resume
		systemd-run -q --collect -u login -p PAMName=login -p User=member \
			-E XDG_SESSION_CLASS=user -E XDG_SESSION_TYPE=tty sleep 1d
		await daemon_said 'staying awake after rtc_wakeup/report: somebody has logged in'
		rm /run/busy
		await job_result rtc_wakeup/report ok
		pause 2
		not slept_since $((before + 1))
		before_each_sleep :
		systemctl stop --no-block login
		job_remove rtc_wakeup/report
	EOF
}

@test "a job starts when the sleep hooks have brought its disk back, and the machine then sleeps again" {
	guest <<-'EOF'
		job_add backup 'rtc_wakeup every 2199-*-* 03:00 hold=0 then=sleep' 'test -e /run/disk'
		touch /run/disk
		before_each_sleep "rm /run/disk; if [ -e /var/runs/backup ]
			then echo +6s >$A/rtc_wakeup/morning; else echo snooze 6s >$A/rtc_wakeup/backup; fi"
		printf '%s\n' '#!/bin/sh' '[ "$1" = pre ] || { sleep 6; touch /run/disk; }' |
			install /dev/stdin /lib/systemd/system-sleep/disk
		read -r before </sys/power/suspend_stats/success
		systemctl suspend
		await_sleep $before
		await_sleep $((before + 1))
		await_resume
		job_ran backup 1
		job_result rtc_wakeup/backup ok
		rm /lib/systemd/system-sleep/disk $A/rtc_wakeup/morning
		before_each_sleep :
		job_remove rtc_wakeup/backup
	EOF
}

@test "in the journal a job's lines have its name once, and its failure and the daemon's have the priority err" {
	guest <<-'EOF'
		job_add 'my report' rtc 'echo "<2>as it is"; exit 3'
		echo now >"$A/rtc/my report"
		await journalctl -q -t 'my report' -g '^exited'
		matches "$(journalctl -u alarmfs-jobs -t 'my report' -p info..info -o cat)" $'^started\n<2>as it is$'
		matches "$(journalctl -u alarmfs-jobs -t 'my report' -p err..err -o cat)" '^exited with status 3 after [0-9a-z]+$'
		cp /etc/alarmfs.conf /tmp/conf || : >/tmp/conf
		echo 'hold = nonsense' >/etc/alarmfs.conf
		systemctl kill --kill-whom=main -s HUP alarmfs
		await journalctl -q -u alarmfs -p err..err -g nonsense
		not journalctl -q -u alarmfs -u alarmfs-jobs -g '^alarm(fs|ctl): '
		cp /tmp/conf /etc/alarmfs.conf
		job_remove 'rtc/my report'
	EOF
}

@test "a restart of the services and an upgrade leave a job running, and a stop ends it to run again" {
	guest <<-'EOF'
		touch /run/busy
		job_add long rtc_wakeup 'echo $$ >/run/job; while [ -e /run/busy ]; do sleep 1; done'
		echo now >$A/rtc_wakeup/long
		await test -s /run/job
		for action in 'systemctl restart alarmfs-jobs alarmfs' 'dpkg -i /guest/alarmfs.deb'; do
			runner=$(systemctl show -P MainPID alarmfs-jobs)
			$action
			not test -e /proc/$runner
			kill -0 $(</run/job)
			await inhibits block
		done
		job_ran long 1
		systemctl stop alarmfs-jobs
		not kill -0 $(</run/job)
		job_result rtc_wakeup/long 'cut short'
		rm /run/busy
		systemctl start alarmfs-jobs
		await job_result rtc_wakeup/long ok
		job_ran long 1 1
		job_remove rtc_wakeup/long
	EOF
}

@test "a job powers the machine on and off; one due meanwhile runs once, and one that the shutdown cut runs again" {
	guest <<-'EOF'
		target=$((EPOCHSECONDS + 3600))
		job_add logger "power_on @$target then=sleep"
		job_add often "rtc @$((target - 2400)) every 1000s count=3"
		touch /run/busy
		job_add slow rtc 'while [ -e /run/busy ]; do sleep 1; done; sleep 3; echo done >>/var/runs/slow'
		echo now >$A/rtc/slow
		await job_ran slow 1
	EOF
	target=$(guest_value target)
	guest_send 'systemctl poweroff; pause 600'
	guest_await_state shutdown
	guest_rtc_rings $((target - 5)) $((target + 5))
	guest_power_cut
	guest_power_on "${rings:?}"
	guest_await_state shutdown
	guest_power_cut
	guest_boot $((target + 1000))
	guest <<-'EOF'
		source /guest/jobs.bash
		await job_waits rtc/slow
		job_ran logger 1
		job_ran often 3
		job_ran slow 1 1 done
		job_result power_on/logger ok
		job_remove power_on/logger rtc/often rtc/slow
	EOF
}

@test "a power cut in mid-job runs that job again, and not one that had just finished" {
	guest <<-'EOF'
		job_add cut rtc 'while [ -e /run/busy ]; do sleep 1; done'
		job_add finished rtc
		touch /run/busy
		sync
		echo now | tee $A/rtc/cut $A/rtc/finished
		await journalctl -q -t finished -g '^exited'
		await job_ran cut 1
		# Only the test's own files are flushed. The runner must have seen to its records.
		sync /var/runs/* /var/runs
	EOF
	now=$(guest_value EPOCHSECONDS)
	guest_power_cut
	guest_boot $((now + 60))
	guest <<-'EOF'
		source /guest/jobs.bash
		await job_result rtc/cut ok
		await job_waits rtc/finished
		job_ran cut 1 1
		job_ran finished 1
	EOF
}
