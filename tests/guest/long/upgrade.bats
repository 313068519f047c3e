#!/usr/bin/env bats
# This package is installed over that of release 0.2.0, under systemd.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_add_release 0.2.0
	guest_prepare debian
}

steps_load() {
	guest <<-'EOF'
		source /guest/debian.bash
		source /guest/jobs.bash
		alarms() { grep kept $A/list | cut -f 1-4,6,8,9 | sort; }
		mine() { own env HOME=/home/member "$@"; }
		# results_are JOB RESULT,... [mine]: these are all the runs in its log.
		results_are() {
			[[ $(${3-} alarmctl log --json $1 | grep -oP '"result":"\K[^"]*' | paste -sd,) == "$2" ]]
		}
		times_logged() { journalctl --sync; journalctl -b -u alarmfs-jobs | grep -c "$1"; }
	EOF
}

# Each test has a new guest.
setup() {
	guest_power_cut
	guest_setup
	steps_load
	guest <<-'EOF'
		dpkg -i /guest/released.deb
		useradd -m -u 1000 -G alarm member
		await status_is logind yes
		status_is version 0.2.0
	EOF
}

guest_reboot() {
	guest_off_for 600
	steps_load
	guest 'await status_is logind yes; status_is store ok'
}

@test "an upgrade from 0.2.0 keeps alarms, a reader, records and a running job, and all works after a reboot" {
	guest <<-'EOF'
		echo '@4000000000 every 1h window=5min label=kept' >$A/rtc_wakeup/series
		echo 'every 2199-*-* 07:30 Asia/Tokyo label=kept' >$A/power_on/calendar
		echo '@1000 label=kept' >$A/rtc/uncollected
		as member sh -c "echo '@4000000000 label=kept' >$A/rtc_wakeup/members"
		echo '+10h label=this boot' >$A/systemtime/boot
		job_add finished 'rtc @1000' 'echo said before'
		job_add broken 'rtc @1000' 'exit 3'
		await job_result rtc/finished ok
		await job_result rtc/broken failed
		touch /run/busy
		job_add backup 'rtc_wakeup every 2199-*-* 03:00 hold=0' '
			echo $$ >/run/job
			while [ -e /run/busy ]; do sleep 1; done
			echo all copied
			echo done >>/var/runs/backup'
		echo snooze 100ms >$A/rtc_wakeup/backup
		await test -s /run/job
		await inhibits block
		echo +1h >$A/rtc_wakeup/tea
		reader rtc_wakeup/tea
		alarms >/var/alarms
		same "$(wc -l </var/alarms)" 4
		boot_alarm=$(grep 'this boot' $A/list | cut -f 1-4)
		runner=$(systemctl show -P MainPID alarmfs-jobs)
	EOF
	guest <<-'EOF'
		dpkg -i /guest/alarmfs.deb
		status_is version "$(dpkg-deb -f /guest/alarmfs.deb Version)"
		not status_is version 0.2.0
		not test -e /proc/$runner
		test /proc/$(systemctl show -P MainPID alarmfs-jobs)/exe -ef /usr/bin/alarmctl
		same "$(grep -c " $A " /proc/mounts)" 1
		same "$(alarms)" "$(</var/alarms)"
		same "$(grep 'this boot' $A/list | cut -f 1-4)" "$boot_alarm"
		await job_waits rtc/finished
		await job_waits rtc/broken
		results_are finished ok
		matches "$(alarmctl log --json finished)" '"output":(null|"")'
		results_are broken failed
		results_are backup running
		kill -0 $(</run/job)
		inhibits block
	EOF
	guest <<-'EOF'
		unfired tea
		echo 'now hold=0 label=ready' >$A/rtc_wakeup/tea
		fired tea
		same "$count $label" '1 ready'

		status_is holds 1
		rm /run/busy
		await results_are backup ok
		await not inhibits block
		await job_waits rtc_wakeup/backup
		job_ran backup 1 done
		same "$(times_logged 'backup.*: all copied')" 1
		same "$(times_logged 'backup.*: exited with status 0')" 1
		not journalctl -q -b -u alarmfs -u alarmfs-jobs -g 'Failed with result'

		not test -s /var/mail/root
		job_add silent 'rtc @1000' 'exit 3' 'notify: never'
		await results_are silent failed
		echo now >$A/rtc/broken
		await results_are broken failed,failed
		await grep -qs '^Subject: .*broken: failed (exit 3)' /var/mail/root
		not grep silent /var/mail/root
	EOF
	guest_reboot
	guest <<-'EOF'
		same "$(alarms)" "$(</var/alarms)"
		fire_parse "$(timeout 30 cat $A/rtc/uncollected)"
		same "$due $count $label" '1000 1 kept'
		for alarm in rtc/finished rtc/broken rtc_wakeup/backup; do await job_waits $alarm; done
		job_ran finished 1
		job_ran broken 1 1
		job_ran backup 1 done

		sleeps_mark
		sleep_hook "echo snooze 6s >$A/rtc_wakeup/backup"
		systemctl suspend
		await_sleep $sleeps
		await_resume
		status_is last_wake rtc_wakeup/backup
		await results_are backup ok,ok
		job_ran backup 1 done 1 done
		same "$(alarmctl log backup | grep -c 'all copied')" 1
	EOF
}

@test "a user's job goes on through the upgrade and through the restart of their runner, and an edited config stays, with defaults for the new keys" {
	guest <<-'EOF'
		configure 'hold = 10min'
		loginctl enable-linger member
		systemctl start user@1000
		mine systemctl --user enable --now alarmfs-jobs
		printf '%s\n' '#!/bin/sh' '# alarm: rtc @1000' 'echo $ALARM_COUNT >>/var/runs/sync' \
			'while [ -e /run/busy ]; do sleep 1; done' 'echo done >>/var/runs/sync' >/tmp/job
		install -d -o member /var/runs
		touch /run/busy
		mine install -D /tmp/job /home/member/.config/alarm.d/sync
		await job_ran sync 1
		runner=$(mine systemctl --user show -P MainPID alarmfs-jobs)
	EOF
	guest <<-'EOF'
		dpkg -i --force-confold /guest/alarmfs.deb
		not status_is version 0.2.0
		same "$(</etc/alarmfs.conf)" 'hold = 10min'
		grep sleep_when_idle /etc/alarmfs.conf.dpkg-dist
		results_are sync running mine
		rm /run/busy
		await results_are sync ok mine
		job_ran sync 1 done
	EOF
	# The runner is still that of 0.2.0, which takes fires but no commands.
	guest <<-'EOF'
		kill -0 $runner
		run_status=0
		mine timeout 30 alarmctl run sync || run_status=$?
		same $run_status 1
		touch /run/busy
		echo now >$A/rtc/member.sync
		await job_ran sync 1 done 1

		mine systemctl --user restart alarmfs-jobs
		not test -e /proc/$runner
		await job_waits rtc/member.sync
		results_are sync running mine
		rm /run/busy
		await results_are sync ok mine
		mine timeout 30 alarmctl run sync
		job_ran sync 1 done 1 done 1 done
	EOF
	# The hold is that of the old config, and min_battery has its default.
	guest <<-'EOF'
		battery_play 6
		woken_by rtc_wakeup/night then=sleep
		pause 20
		not slept_since $((sleeps + 1))
		status_is holds 1
		sleep_hook "echo +6s >$A/rtc_wakeup/morning"
		echo 5 >/run/supplies/BAT0/capacity
		AWAIT_SECONDS=90 await_sleep $((sleeps + 1))
		await_resume
		daemon_said 'the battery is at 5%'
	EOF
	guest_reboot
	guest <<-'EOF'
		AWAIT_SECONDS=90 await job_waits rtc/member.sync
		results_are sync ok,ok mine
		echo now >$A/rtc/member.sync
		await results_are sync ok,ok,ok mine
		job_ran sync 1 done 1 done 1 done 1 done
	EOF
}
