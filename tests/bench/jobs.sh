#!/bin/bash
# usage: ALARMFS=FILE ALARMFS_DEB=FILE tests/bench/jobs.sh ROUNDS [start|awake|use|crowd]...
#
# Measures jobs beside cron, a systemd timer and autosuspend in one guest, and prints the table of jobs.md.
# shellcheck disable=SC2016 # The commands are for the guest.
set -euo pipefail
rounds=$1
shift
(($#)) || set -- start awake use crowd
GUEST_DIR=$(mktemp -d)
GUEST_TIMEOUT=$((rounds * 120 + 600))
# shellcheck source=../guest/guest.bash
source "$(dirname "$0")/../guest/guest.bash"
trap 'guest_power_cut; rm -rf "$GUEST_DIR"' EXIT

quietly() {
	guest "$@" >"$GUEST_DIR/said" || { cat "$GUEST_DIR/said" && exit 1; }
}

# row MEASURE TARGET FILE: the guest's FILE has a number of microseconds on each line.
row() {
	guest "cat $3" | grep -E '^[0-9]+$' | sort -n | awk -v measure="$1" -v target="$2" '
		{ ms[NR] = $1 / 1000 }
		END {
			median = (ms[int((NR + 1) / 2)] + ms[int(NR / 2) + 1]) / 2
			printf "| %s | %.0f ms | %.0f to %.0f ms, %d runs | %s |\n", measure, median,
				ms[1], ms[NR], NR, target
		}'
}

measure_start() {
	# The three are 20 s apart, so that none waits for another.
	quietly <<-'EOF'
		for name in cron timer job; do
			printf '%s\n' '#!/bin/bash' '# alarm: rtc every *:*:40' \
				"echo \$((\${EPOCHREALTIME/.} % 20000000)) >>/run/$name.late" | install /dev/stdin /opt/$name
		done
		echo '* * * * * root /opt/cron' >/etc/cron.d/bench
		systemctl start cron
		systemd-run -q -u bench --on-calendar '*:*:20' --timer-property AccuracySec=1us /opt/timer
		cp /opt/job /etc/alarm.d
		pause $((rounds * 60 + 3))
		systemctl stop cron bench.timer
		job_remove rtc/job
	EOF
	row 'from the due time to the start of a job' 'the soonest' /run/job.late
	row 'the same, for a systemd timer with `AccuracySec=1us`' '' /run/timer.late
	row 'the same, for cron' '' /run/cron.late
}

# The seconds from each resume to the next notice, from events.out, in microseconds.
AWAKE_TIMES='awk '\''$2 == "resume" { woke = $1 } $2 == "suspend" && woke { printf "%d\n", ($1 - woke) * 1e6 }'\'' events.out'

# measure_naps CHECKS WORDS TARGET: WORDS end the name of the first row.
measure_naps() {
	quietly "configure 'stay_awake_while = $1'"
	quietly <<-'EOF'
		job_add nap 'rtc_wakeup every 2199-*-* 03:00 then=sleep' 'exec date +%s%6N >>/run/ran'
		naps=()
		for ((cycle = 0; cycle < rounds; cycle++)); do naps+=('echo snooze 6s >$A/rtc_wakeup/nap'); done
		night_begins "${naps[@]}" 'morning 6s'
		night_ends $((rounds + 1))
		job_remove rtc_wakeup/nap
		configure
		rm -f /run/{up,down}
		paste /run/ran <(sed -n 's/\.\(......\)... resume .*/\1/p' events.out | head -n -1) \
			<(sed -n 's/\.\(......\)... suspend .*/\1/p' events.out | tail -n +2) |
			while read -r ran resumed notice; do
				echo $((ran - resumed)) >>/run/up
				echo $((notice - ran)) >>/run/down
			done
		rm /run/ran
	EOF
	quietly "$AWAKE_TIMES >/run/ours"
	row "awake for each wake, for a job that does nothing, $2" "$3" /run/ours
	row "of that, from the resume to the job's start" '' /run/up
	row "and from the job's end to logind's notice of sleep" '' /run/down
}

measure_awake() {
	measure_naps '' 'with no check' 'under 1 s'
	measure_naps smb 'with the check `smb`' "a fifth of autosuspend's"
	quietly <<-'EOF'
		printf '%s\n' '[general]' 'interval = 5' 'idle_time = 30' 'suspend_cmd = systemctl suspend' \
			'wakeup_cmd = true' 'woke_up_file = /run/autosuspend-just-woke-up' \
			'[check.Smb]' 'class = ActiveConnection' 'enabled = true' 'ports = 445' >/etc/autosuspend.conf
		systemd-run -q -u nap --on-calendar '*:*:00' --timer-property WakeSystem=yes \
			--timer-property AccuracySec=1us true
		waiting events cat $A/events
		sleeps_mark
		systemctl start autosuspend
		for ((cycle = 0; cycle <= rounds; cycle++)); do AWAIT_SECONDS=120 await_sleep $((sleeps + cycle)); done
		systemctl stop autosuspend nap.timer
		reader_kill events
	EOF
	quietly "$AWAKE_TIMES >/run/theirs"
	row 'awake for each wake, for a systemd timer and autosuspend' '' /run/theirs
}

measure_use() {
	quietly <<-'EOF'
		# daemon_wakeups: in six times sleep_when_idle.
		daemon_wakeups() {
			local server
			status_get server_pid
			server=/proc/$value/status
			pause 12
			before=$(awk '/^voluntary_ctxt/ { print $2 }' $server)
			pause 60
			echo $(($(awk '/^voluntary_ctxt/ { print $2 }' $server) - before))
		}
		spawn typist sh -c 'while touch -a /dev/tty2; do sleep 1; done'
		configure 'sleep_when_idle = 10s'
		terminal=$(daemon_wakeups)
		session_open
		reader_kill typist
		desktop=$(daemon_wakeups)
		configure 'sleep_when_idle = 10s' 'stay_awake_while = ac'
		loginctl terminate-user member
		pause 15
		check=$(daemon_wakeups)
		configure
	EOF
	printf "| the daemon's wakeups in 6 times \`sleep_when_idle\`, %s | %d | | at most 6 |\n" \
		'with typing at a terminal' "$(guest_value terminal)" 'with a desktop in use' "$(guest_value desktop)" \
		'with a true check' "$(guest_value check)"
}

measure_crowd() {
	quietly <<-'EOF'
		systemctl stop alarmfs-jobs
		for number in {1..1000}; do
			printf '#!/bin/sh\n# alarm: rtc every 2199-*-* 03:00\n' >/etc/alarm.d/job$number
		done
		chmod +x /etc/alarm.d/*
		systemctl start alarmfs-jobs
		until status_is waiting_reads 1000; do pause 1; done
		pause 5
		runner=/proc/$(systemctl show -P MainPID alarmfs-jobs)/status
		switches() { awk '/ctxt_switches/ { sum += $2 } END { print sum }' $runner; }
		before=$(switches)
		pause 60
		wakeups=$(($(switches) - before))
		peak=$(awk '/^VmHWM/ { print $2 }' $runner)
	EOF
	awk -v kib="$(guest_value peak)" -v wakeups="$(guest_value wakeups)" 'BEGIN {
		printf "| peak resident memory of the runner with 1,000 jobs | %.1f MB | | under 5 MB |\n", kib * 1024 / 1e6
		printf "| its wakeups in 60 idle seconds | %d | | 0 |\n", wakeups
	}'
}

guest_prepare debian-nas
guest_setup >/dev/null
quietly "rounds=$rounds; source /guest/debian.bash; source /guest/jobs.bash; package_ready"
echo "$("$ALARMFS" --version), in QEMU with one emulated CPU." \
	"The host's load average at the start: $(cut -d ' ' -f 1 /proc/loadavg)."
printf '\n| measure | median | range | target |\n|---|--:|--:|---|\n'
for part; do "measure_$part"; done
