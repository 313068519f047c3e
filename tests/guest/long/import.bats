#!/usr/bin/env bats
# Imported jobs beside the crons and timers that they came from.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	cat >"$BATS_FILE_TMPDIR/awkward" <<-'EOF'
		# No variable is set yet.
		* * * * * probe plain
		GREETING = "  hello, $USER ~ "
		TWICE="'inner'"
		'QUOTED NAME' = value # no comment
		EMPTY=""
		LOGNAME=somebody
		PATH=/usr/local/bin:/usr/bin:/bin:$PATH
		TZ=Asia/Tokyo
		*	*  *	* *	probe quotes "$GREETING" 'it'\''s' "a  b" $TWICE ~ /et? # comment
		* * * * * probe percent $(date +\%Y) '\%' '\\' '\\\%' "\a" \\\\
		* * * * * probe input%one%%two \% three\\%four\n'$HOME'%
		* * * * * probe cut '\\'%no final newline
		* * * * * probe none%
		* * * * * echo piped | probe pipe Käse; exit 3
		@reboot probe reboot
		HOME=/tmp
		SHELL=/bin/bash
		0-59/1 0-23 * jan-dec 0-7 probe bash $0 {1..3} <<<"$BASH_VERSION"
		SHELL=/usr/bin/probe-shell
		* * * * * the "whole" \% command \\ as\ given%and its input
	EOF
	cat >"$BATS_FILE_TMPDIR/system" <<-'EOF'
		SHELL=/bin/sh
		* * * * * root probe root
		* * * * * other probe other%secret
		MAILTO=member
		* * * * * other echo a letter
	EOF
	guest_add "$BATS_FILE_TMPDIR/awkward"
	guest_add "$BATS_FILE_TMPDIR/system"
	guest_add "$(command -v busybox)"
	guest_prepare debian
}

# Each test has a new guest.
setup() {
	guest_power_cut
	guest_setup
	steps_load
	guest 'package_ready; probe_ready'
}

steps_load() {
	guest 'source /guest/debian.bash; source /guest/jobs.bash; source /guest/import.bash'
}

@test "an awkward crontab's commands see the same under Debian's cron and imported, and mail the same" {
	guest <<-'EOF'
		echo 'FROM_PAM="a b"' >/etc/environment
		echo LC_TIME=C >/etc/default/locale
		crontab -u member /guest/awkward
		install -m 600 /guest/system /etc/cron.d/system
		cron_starts() { next_minute; rm -f /run/crond.reboot; systemctl start cron; }
		observe cron 12 cron_starts
		await grep -qx 'a letter' /var/mail/member
		systemctl stop cron
		: >/var/mail/member
	EOF
	guest <<-'EOF'
		systemctl stop alarmfs-jobs
		alarmctl import /var/spool/cron/crontabs /etc/cron.d/system
		not as member grep -rqs secret /etc/alarm.d
		# The runner takes its first start for the boot.
		rm -rf /var/lib/alarmfs-jobs/*
		jobs_start() { systemctl start alarmfs-jobs; await listed rtc/probe; pause 3; next_minute; }
		observe jobs 12 jobs_start
		await grep -qx 'a letter' /var/mail/member
		sides_agree '^(ALARM[A-Z_]*|USER|INVOCATION_ID|JOURNAL_STREAM|SYSTEMD_EXEC_PID|STATE_DIRECTORY)='
		grep -qx 'FROM_PAM=a b' /var/jobs/plain
		grep -q '^uid=1000' /var/jobs/plain
	EOF
}

@test "a crontab's commands see the same under BusyBox's cron and imported" {
	guest <<-'EOF'
		mkdir -p /etc/crontabs
		printf '%s\n' '* * * * * probe percent 100% "\%" \\\\ a#b' \
			SHELL=/usr/bin/probe-shell '* * * * * the "whole" % command' >/etc/crontabs/member
		cron_starts() { next_minute; spawn crond /guest/busybox crond -f -c /etc/crontabs; }
		observe cron 2 cron_starts
		reader_kill crond
		jobs_start() { alarmctl import --cron busybox /etc/crontabs/member; next_minute; }
		observe jobs 2 jobs_start
		# This cron passes on its own variables, which here are the test's.
		diff <(cd /var/cron && grep -E '^(argument|uid|/|HOME=|SHELL=|0000)' *) \
			<(cd /var/jobs && grep -E '^(argument|uid|/|HOME=|SHELL=|0000)' *)
	EOF
}

@test "the guest's own crontabs and timers import, run, and are switched off as advised" {
	guest <<-'EOF'
		timers=($(systemctl list-unit-files --type=timer --no-legend | cut -d ' ' -f 1))
		((${#timers[@]} >= 3))
		mkdir -p /etc/systemd/system/dpkg-db-backup.timer.d
		printf '[Timer]\nOnCalendar=\nOnCalendar=04:56\n' >/etc/systemd/system/dpkg-db-backup.timer.d/own.conf
		systemctl daemon-reload
		printf '#!/bin/sh\ntouch /run/daily\n' | install /dev/stdin /etc/cron.daily/mark
		alarmctl import /etc/crontab /etc/cron.d "${timers[@]}" >/tmp/said
		cat /tmp/said
		grep -qx '# alarm: rtc every 04:56' /etc/alarm.d/dpkg-db-backup
		jobs=(/etc/alarm.d/*)
		same ${#jobs[@]} $(($(cat /etc/crontab /etc/cron.d/* | grep -c '^[0-9*@]') + ${#timers[@]}))
		alarmctl jobs --check >/dev/null
		alarmctl import /etc/crontab /etc/cron.d "${timers[@]}" >/dev/null
		same "$(echo /etc/alarm.d/*)" "${jobs[*]}"
		sed '1,/^Both run/d' /tmp/said | sh -e
		not grep -q '^[0-9*@]' /etc/crontab /etc/cron.d/*
		not systemctl -q is-enabled fstrim.timer
	EOF
	guest <<-'EOF'
		for job in "${jobs[@]}"; do alarmctl run "${job##*/}"; done
		[[ -e /run/daily ]]
		for timer in "${timers[@]}"; do
			[[ $(systemctl show -P ConditionTimestampMonotonic "${timer%.*}.service") != 0 ]] ||
				journalctl -q -b -u "${timer%.*}.service" | grep -q .
		done
	EOF
}

@test "after an hour off, only the jobs that ask for it make up their runs, and @reboot runs" {
	guest <<-'EOF'
		mkdir /var/ran
		soon=$(date -d '20 minutes' +%H:%M)
		for name in skips edited; do echo "${soon#*:} ${soon%:*} * * * touch /var/ran/$name"; done >/tmp/tab
		echo '@reboot touch /var/ran/reboot' >>/tmp/tab
		timer_add persistent OnCalendar=$soon Persistent=true
		timer_add transient OnCalendar=$soon
		timer_add line-removed OnCalendar=$soon
		timer_add boot OnBootSec=2
		timer_add unmet OnBootSec=1 [Unit] ConditionPathExists=/nowhere
		alarmctl import /tmp/tab persistent.timer transient.timer line-removed.timer boot.timer unmet.timer
		sed -i '2s/ stale=5min//' /etc/alarm.d/touch-2
		sed -i '/remove the next line/{n;d}' /etc/alarm.d/line-removed
		pause 3
		same "$(ls /var/ran)" ''
	EOF
	guest_off_for 3600
	steps_load
	guest <<-'EOF'
		for alarm in rtc/{touch-2,persistent,transient,line-removed} systemtime/{touch-3,boot,unmet}; do
			AWAIT_SECONDS=90 await job_result $alarm ok
		done
		same "$(ls /var/ran | xargs)" 'boot edited line-removed persistent reboot'
	EOF
}

@test "a run that the machine has slept through is skipped, and made up once the word is removed" {
	guest <<-'EOF'
		swap_ready
		soon=$(date -d '20 minutes' '+%M %H')
		for name in skips edited; do echo "$soon * * * touch /run/$name"; done | alarmctl import -
		sed -i '2s/ stale=5min//' /etc/alarm.d/touch-2
		await journalctl -q -u alarmfs-jobs -g 'touch-2: .*\* \* \*$'
	EOF
	now=$(guest_value EPOCHSECONDS)
	guest_send "systemctl hibernate; await_time $((now + 3000))"
	guest_await_state shutdown
	guest_power_cut
	guest_power_on $((now + 3600))
	guest_wait ok
	guest 'await job_result rtc/touch-2 ok; [[ -e /run/edited && ! -e /run/skips ]]'
}

@test "with --wake a job wakes the machine and puts it back" {
	guest <<-'EOF'
		clock_step $((80 - EPOCHSECONDS % 60))
		minute=$(date -d '1 minute' +%M)
		echo "$minute * * * * cat /sys/power/suspend_stats/success >/run/seen" | alarmctl import --wake -
		night_begins : 'morning 6s'
		night_ends 2
		same "$(</run/seen)" $((sleeps + 1))
		same "$(tail -n 2 $A/history | cut -f 4 | xargs)" 'rtc_wakeup/cat rtc_wakeup/morning'
	EOF
}

@test "a user's timer becomes their job, which waits for the service and fails with it" {
	guest <<-'EOF'
		loginctl enable-linger member
		await systemctl -q is-active user@1000
		mine() { own env HOME=/home/member "$@"; }
		units=/home/member/.config/systemd/user
		mine mkdir -p $units
		printf '[Service]\nExecStart=sh -c "sleep 3; touch %%h/ran; exit 1"\n' >$units/slow.service
		printf '[Timer]\nOnCalendar=yearly\n' >$units/slow.timer
		mine systemctl --user enable --now alarmfs-jobs
		matches "$(mine alarmctl import slow.timer 2>&1)" 'install dbus and dbus-user-session'
		# The guest lacks that package, which has these two units.
		printf '[Socket]\nListenStream=%%t/bus\n' >$units/dbus.socket
		printf '[Service]\nExecStart=dbus-daemon --session --address=systemd: --systemd-activation\n' >$units/dbus.service
		mine systemctl --user daemon-reload
		mine systemctl --user start dbus.socket dbus.service
		same "$(mine alarmctl import slow.timer | tail -n 1)" '  systemctl --user disable --now slow.timer'
		not mine alarmctl run slow
		[[ -e /home/member/ran ]]
		matches "$(alarmctl import $units/slow.timer 2>&1)" 'import it as that user'
		matches "$(mine alarmctl import /lib/systemd/system/fstrim.timer 2>&1)" 'import it as root'
	EOF
}
