#!/usr/bin/env bats
# What puts a sleep off and what calls it off, under systemd, with real servers for ssh and SMB.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_prepare debian-nas
}

setup() {
	guest_setup
	guest <<-'EOF'
		source /guest/debian.bash
		source /guest/jobs.bash
		package_ready
		configure
		journal_mark
		# at_night COMMANDS: a job that runs them has woken the machine, and runs on until `job_ends`.
		at_night() {
			rm -f /run/done
			job_add backup "$NIGHTLY" "$1; until [ -e /run/done ]; do sleep 0.2; done"
			night_begins 'echo snooze 6s >$A/rtc_wakeup/backup' 'morning 6s'
			await_sleep $sleeps
			await job_ran backup 1
		}
		job_ends() {
			touch /run/done
			await job_result rtc_wakeup/backup ok
		}
		goes_back() {
			night_ends 2
			not journaled 'staying awake'
			job_remove rtc_wakeup/backup
		}
		stays_up() {
			await status_is then_sleep no
			job_ends
			journaled "staying awake after rtc_wakeup/backup: $1"
			not journaled 'did not wake'
			await status_is kept_awake_by "person: $1"
			reader_kill events
			before_each_sleep :
			job_remove rtc_wakeup/backup
		}
	EOF
}

ssh_ready() {
	guest <<-'EOF'
		[[ -e /root/.ssh/id_ed25519 ]] || ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519
		cp /root/.ssh/id_ed25519.pub /root/.ssh/authorized_keys
		echo 'StrictHostKeyChecking no' >/root/.ssh/config
		systemctl start ssh
	EOF
}

@test "a job under systemd-inhibit goes back to sleep, and another's inhibitor only puts that off" {
	guest <<-'EOF'
		at_night 'systemd-inhibit --what sleep:idle sleep 2'
		spawn player systemd-inhibit --who player --what idle sh -c 'until [ -e /run/played ]; do sleep 0.2; done'
		job_ends
		await status_is kept_awake_by "inhibitor 'player'"
		pause 3
		status_is then_sleep yes
		journaled "putting the sleep off: inhibitor 'player'"
		touch /run/played
		goes_back
	EOF
}

@test "ssh host true is no person, a session with no terminal puts the sleep off, and a terminal calls it off" {
	ssh_ready
	guest <<-'EOF'
		at_night :
		ssh localhost true </dev/null
		spawn copy ssh -n localhost 'touch /run/copying; while [ -e /run/copying ]; do sleep 0.2; done'
		await test -e /run/copying
		job_ends
		await status_is kept_awake_by 'remote session'
		await journaled 'putting the sleep off: remote session'
		rm /run/copying
		goes_back

		# On a slow machine, sshd makes the terminal long after logind has told of the session.
		echo 'session optional pam_exec.so type=open_session /bin/sleep 8' >>/etc/pam.d/sshd
		journal_mark
		at_night :
		ssh -tt localhost sleep 3 </dev/null
		sed -i '$d' /etc/pam.d/sshd
		await status_is then_sleep no
		journaled 'staying awake after rtc_wakeup/backup: somebody has (logged in|used the terminal)'
		job_ends
		reader_kill events
		before_each_sleep :
		job_remove rtc_wakeup/backup
	EOF
}

@test "GNOME's calls at a resume are no person, but a later end of idleness is, and so is an unlock" {
	guest <<-'EOF'
		session_open
		gnome_resumes() {
			session_hint Locked true
			session_hint Idle true
			at_night :
			session_hint Idle false
		}
		gnome_resumes
		pause 1
		job_ends
		goes_back

		gnome_resumes
		pause 6
		status_is then_sleep yes
		session_hint Idle true
		session_hint Idle false
		stays_up 'a session is no longer idle'

		gnome_resumes
		session_hint Locked false
		stays_up 'a session was unlocked'
		loginctl terminate-user member
	EOF
}

@test "sleep_when_idle spares a desktop in use and a remote session, and sleeps that long after them" {
	ssh_ready
	guest <<-'EOF'
		session_open
		waiting events cat $A/events
		before_each_sleep "echo +6s >$A/rtc_wakeup/morning"
		sleeps_mark
		configure 'sleep_when_idle = 5s'
		await status_is kept_awake_by 'person: a desktop is in use'
		pause 7
		spawn copy ssh -n localhost 'touch /run/copying; while [ -e /run/copying ]; do sleep 0.2; done'
		await test -e /run/copying
		session_hint Idle true
		pause 7
		status_is kept_awake_by 'remote session'
		not slept_since $sleeps
		left=$EPOCHSECONDS
		rm /run/copying
		await_sleep $sleeps
		configure
		await_resume
		between "$(awk '$2 == "suspend" { printf "%d", $1; exit }' events.out) - left" 5 14
		journaled 'suspending after 5s of idleness'
		before_each_sleep :
		rm $A/rtc_wakeup/morning
		loginctl terminate-user member
	EOF
}

@test "the example NAS sleeps when idle, wakes for its job, and stays up for an SMB client and in the evening" {
	guest <<-'EOF'
		mkdir -p /srv/films
		printf '%s\n' '[global]' 'map to guest = bad user' '[films]' 'path = /srv/films' 'guest ok = yes' >/etc/samba/smb.conf
		systemctl start smbd
		date -s '2030-05-09 12:00' && hwclock -uw
		nas=/guest/project/examples/nas
		install $nas/evening /etc/alarm.d
		await listed rtc_wakeup/evening
		rm -f /run/done
		job_add backup "$NIGHTLY" 'until [ -e /run/done ]; do sleep 0.2; done'
		before_each_sleep "echo snooze 6s >$A/rtc_wakeup/backup"
		sleeps_mark
		configure "$(sed s/15min/10s/ $nas/alarmfs.conf)"
		await_sleep $sleeps
		await job_ran backup 1
		mkfifo /run/commands
		spawn client sh -c 'exec smbclient -N //localhost/films <>/run/commands'
		await /usr/share/alarmfs/checks/smb
		job_ends
		await status_is kept_awake_by 'check smb: an SMB client is connected'
		pause 3
		not slept_since $((sleeps + 1))
		before_each_sleep "date -s 17:59:52 && hwclock -uw"
		reader_kill client
		await_sleep $((sleeps + 1))
		journaled 'suspending again after rtc_wakeup/backup'
		await status_is last_wake rtc_wakeup/evening
		await journaled 'putting the sleep off: check hours: it is 18:0'
		before_each_sleep "echo +6s >$A/rtc_wakeup/morning"
		date -s 23:00 && hwclock -uw
		await_sleep $((sleeps + 2))
		configure
		await_resume
	EOF
	guest_power_cut
}
