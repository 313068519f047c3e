#!/usr/bin/env bats
# alarmctl at, through a power-off and a sleep, and for a user who is not logged in.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_prepare debian
}

steps_load() {
	guest <<-'EOF'
		source /guest/debian.bash
		source /guest/jobs.bash
		package_ready
		# is_gone FILE TYPE/NAME
		is_gone() { not test -e "$1" && not listed "$2"; }
		# login COMMAND: `member` logs in, types it, and logs out.
		login() { systemd-run -q --pipe --wait --collect -p PAMName=login -p User=member sh -ec "cd; $1" </dev/null 2>&1 | cat; }
	EOF
}

setup() {
	guest_setup
	steps_load
}

@test "--wake wakes the machine, keeps it up for the command, and puts it back" {
	guest <<-'EOF'
		said=$(alarmctl at --wake +25s -- sh -c 'sleep 8; cat /sys/power/suspend_stats/success >/run/seen' 2>&1)
		matches "$said" '^(at-[0-9]+) runs [^[:cntrl:]]*$'
		job=${BASH_REMATCH[1]}
		night_begins : 'morning 6s'
		night_ends 2
		same "$(</run/seen)" $((sleeps + 1))
		same "$(tail -n 2 $A/history | cut -f 4 | xargs)" "rtc_wakeup/$job rtc_wakeup/morning"
		is_gone /etc/alarm.d/$job rtc_wakeup/$job
	EOF
}

@test "a job whose time passes while the machine is off runs at the next boot, once, and its output is mailed" {
	guest <<-'EOF'
		(cd /var && WORD=hello alarmctl at +1h -- sh -c 'echo ${ALARM_LATE%.*} >>late; echo $WORD') >/var/said
	EOF
	guest_off_for 7200
	steps_load
	guest <<-'EOF'
		read -r job _ </var/said
		await is_gone /etc/alarm.d/$job rtc/$job
		between "$(</var/late)" 3600 3900
		await grep -qx hello /var/mail/root
		same "$(alarmctl log $job | tail -n 1)" '    hello'
	EOF
	guest_off_for 60
	steps_load
	guest <<-'EOF'
		job_add marker 'rtc @1000'
		await job_result rtc/marker ok
		same "$(wc -l </var/late)" 1
	EOF
}

@test "a user with no runner who does not linger is told what to type, and their job then runs with nobody logged in" {
	guest <<-'EOF'
		login 'alarmctl at +1h -- sh -c "id -un >>ran"' | tee /tmp/said
		mapfile -t commands < <(sed -n 's/.*; type: //p' /tmp/said)
		same "${commands[*]}" 'systemctl --user enable --now alarmfs-jobs loginctl enable-linger'
		systemctl start polkit
		login "${commands[0]}"
		await listed rtc/member.at-1
		matches "$(login 'alarmctl at +1d -- true')" 'only while you are logged in; type: loginctl enable-linger$'
		login "${commands[1]}"
		matches "$(login 'alarmctl at +1d -- true')" '^at-3 runs [^[:cntrl:]]*$'
	EOF
	guest_off_for 7200
	steps_load
	guest <<-'EOF'
		AWAIT_SECONDS=90 await is_gone /home/member/.config/alarm.d/at-1 rtc/member.at-1
		same "$(</home/member/ran)" member
		own systemctl --user disable alarmfs-jobs
		matches "$(login 'alarmctl at +1d -- true')" 'after a reboot; type: systemctl --user enable --now alarmfs-jobs$'
	EOF
}
