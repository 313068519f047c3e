#!/usr/bin/env bats
# Jobs from the package, under systemd, when the network is down, the job hangs or the plug is out.
# As in jobs.bats, a sleep hook brings each fire near.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_add_module fake_power
	guest_prepare debian
}

setup() {
	export GUEST_TIMEOUT=$((2 * ${GUEST_TIMEOUT:-240}))
	guest_setup
	guest 'source /guest/debian.bash; source /guest/jobs.bash; package_ready; night_ready'
}

@test "the network comes back 10 s after a resume: the backup runs once, and the machine sleeps" {
	guest <<-'EOF'
		mkdir -p /mnt/backup
		mount -t tmpfs disk /mnt/backup
		job_add backup "$NIGHTLY" '' 'needs: ac online mounted=/mnt/backup' 'timeout: 2h' 'retry: 5min 30min 2h'
		night_begins 'network down; echo snooze 6s >$A/rtc_wakeup/backup' 'morning 6s'
		await_sleep $sleeps
		await journalctl -q -t backup -g 'waits for online: there is no default route'
		pause 10
		job_ran backup
		network up
		night_ends 2
		job_ran backup 1
		job_result rtc_wakeup/backup ok
		state_is rtc_wakeup/backup armed
		between "$(seconds_awake 1)" 10 25
		not test -s /var/mail/root
		umount /mnt/backup
		job_remove rtc_wakeup/backup
	EOF
}

@test "the network stays away: the machine sleeps within 70 s, wakes for each retry, and backs up when it is back" {
	guest <<-'EOF'
		job_add backup "$NIGHTLY" 'echo $ALARM_TRY >/run/try' 'needs: online' 'retry: 90s 100s 1h'
		night_begins 'network down; echo snooze 6s >$A/rtc_wakeup/backup' : 'network up' 'morning 6s'
		night_ends 4
		between "$(seconds_awake 1)" 58 70
		between "$(seconds_awake 2)" 58 70
		between "$(seconds_awake 3)" 0 15
		same "$(grep -c 'fired rtc_wakeup/backup' events.out)" 3
		job_ran backup 1
		same "$(</run/try)" 1
		state_is rtc_wakeup/backup armed
		not test -s /var/mail/root
		job_remove rtc_wakeup/backup
	EOF
}

@test "on battery a job that needs ac waits without waking the machine, and starts within 2 s of the plug" {
	guest <<-'EOF'
		plug 0
		job_add backup "$NIGHTLY" 'date +%s%6N >/run/started' 'needs: ac'
		night_begins 'echo snooze 6s >$A/rtc_wakeup/backup' 'morning 30s'
		night_ends 2
		job_ran backup
		matches "$(alarmctl list)" 'backup: waits for ac: on battery'
		# The pauses between two askings have grown past 2 s by then.
		pause 17
		plugged=${EPOCHREALTIME/.}
		plug 1
		await test -s /run/started
		between $(($(</run/started) - plugged)) 0 2000000
		job_remove rtc_wakeup/backup
	EOF
}

@test "a hung job is ended at its limit, one mail says so with its output as text, and the machine sleeps" {
	guest <<-'EOF'
		job_add backup "$NIGHTLY label=Bcc: member" 'printf "%s\n" . "Bcc: member" $(printf %03000d 0) copying; sleep 600' 'timeout: 5s'
		night_begins 'echo snooze 6s >$A/rtc_wakeup/backup' 'echo snooze 6s >$A/rtc_wakeup/backup' 'morning 6s'
		night_ends 3
		between "$(seconds_awake 1)" 5 25
		job_ran backup 1 1
		job_result rtc_wakeup/backup 'failed \(timed out\)'
		same "$(grep -c '^Subject:' /var/mail/root)" 1
		grep -x 'Subject: alarmfs on .*: backup (Bcc: member): failed (timed out)' /var/mail/root
		grep -x copying /var/mail/root
		not test -e /var/mail/member
		rm /var/mail/root
		job_remove rtc_wakeup/backup
	EOF
}

@test "a job with alarm-on: sleep runs once during a long sleep and not in a short one, and one with resume after each" {
	guest <<-'EOF'
		job_add tidy 'rtc_wakeup +25s then=sleep' '' 'on: sleep'
		job_add sync 'systemtime now' '' 'on: resume'
		night_begins 'morning 6s'
		night_ends 1
		await state_is rtc_wakeup/tidy idle
		await job_ran sync 1
		job_ran tidy
		night_begins 'morning 80s' :
		night_ends 2
		await job_ran sync 1 1
		job_ran tidy 1
		job_remove rtc_wakeup/tidy systemtime/sync
	EOF
}

@test "the jobs of a queue that are due in one sleep run in turn, and then the machine sleeps" {
	guest <<-'EOF'
		for name in first second; do
			job_add $name "$NIGHTLY" "echo '<$name' >>/run/order; sleep 3; echo '>' >>/run/order" 'queue: disk'
		done
		job_add early rtc "echo '<early' >>/run/order; sleep 3; echo '>' >>/run/order" 'queue: disk'
		night_begins 'echo +4s >$A/rtc/early; echo snooze 8s | tee $A/rtc_wakeup/{first,second}' 'morning 6s'
		night_ends 2
		same "$(xargs </run/order)" '<early > <first > <second >'
		job_remove rtc_wakeup/first rtc_wakeup/second rtc/early
	EOF
}

@test "the check idle follows a desktop, and the person at it learns of root's failed job, without its output" {
	guest <<-'EOF'
		idle=/usr/share/alarmfs/checks/idle
		session_open -E XDG_SEAT=seat0 -E XDG_VTNR=1
		same "$($idle 2s)" 'member is at the desktop'
		session_hint Idle true
		not $idle 1h
		await $idle 2s
		session_hint Idle false
		not $idle 2s
		session_hint Locked true
		$idle 2s

		printf '%s\n' '#!/bin/sh' 'echo "$(id -un) $*" >/tmp/shown' >/usr/bin/notify-send
		chmod +x /usr/bin/notify-send
		perl -MSocket -e 'socket(S, AF_UNIX, SOCK_STREAM, 0); bind(S, sockaddr_un("/run/user/1000/bus"))'
		job_add private 'rtc now' 'echo secret; false'
		await test -s /tmp/shown
		same "$(</tmp/shown)" 'member --app-name=alarmfs -- private: failed (exit 1) '
		job_remove rtc/private
		rm /usr/bin/notify-send /var/mail/root
		loginctl terminate-user member
	EOF
}

@test "a try, a wait, a queue, a time limit and the limit on notices outlive a reboot, which sets alarm-on: boot" {
	guest <<-'EOF'
		touch /run/busy
		busy='while [ -e /run/busy ]; do sleep 1; done'
		job_add retried 'rtc @1000' 'echo $ALARM_TRY $ALARM_DUE >>/var/runs/tries; false' 'retry: 1h' 'notify: never'
		job_add needy 'rtc @1000' '' 'needs: process=ready'
		job_add one 'rtc @1000' "$busy; sleep 3; echo one >>/var/runs/order" 'queue: disk'
		await job_ran one 1
		job_add two 'rtc @2000' 'echo two >>/var/runs/order' 'queue: disk'
		job_add hung 'rtc @1000' 'sleep 600' 'timeout: 40s' 'notify: never'
		job_add failing 'rtc @1000' false
		job_add booted 'systemtime now' '' 'on: boot'
		await test -s /var/mail/root
		await state_is rtc/retried snoozed
		job_ran booted
	EOF
	guest_off_for 7200
	guest <<-'EOF'
		source /guest/jobs.bash
		await job_ran booted 1
		await job_result rtc/two ok
		same "$(xargs </var/runs/order)" 'one two'
		same "$(xargs </var/runs/tries)" '1 1000.000000000 2 1000.000000000'
		job_ran needy
		cp /bin/sleep /tmp/ready
		spawn ready /tmp/ready 600
		systemctl reload alarmfs-jobs
		await job_ran needy 1
		echo @2000 >$A/rtc/failing
		AWAIT_SECONDS=60 await job_result rtc/hung 'failed \(timed out\)'
		job_ran failing 1 1
		same "$(grep -c '^Subject:' /var/mail/root)" 1
		systemctl restart alarmfs-jobs
		await job_waits systemtime/booted
		job_ran booted 1
	EOF
}
