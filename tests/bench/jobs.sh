#!/bin/bash
# usage: ALARMFS=FILE ALARMFS_DEB=FILE tests/bench/jobs.sh ROUNDS [start|down|crowd]...
#
# Measures jobs beside cron and a systemd timer in one guest, and prints the table of jobs.md.
# shellcheck disable=SC2016 # The commands are for the guest.
set -euo pipefail
rounds=$1
shift
(($#)) || set -- start down crowd
GUEST_DIR=$(mktemp -d)
GUEST_TIMEOUT=$((rounds * 60 + 600))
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

measure_down() {
	quietly <<-'EOF'
		waiting events cat $A/events
		job_add nap 'rtc_wakeup every 2199-*-* 03:00 then=sleep' 'sleep 3; exec date +%s%6N >>/run/ends'
		: >/run/ends
		before_each_sleep "if [ \$(wc -l </run/ends) -lt $rounds ]
			then echo snooze 6s >$A/rtc_wakeup/nap; else echo +6s >$A/rtc_wakeup/morning; fi"
		read -r before </sys/power/suspend_stats/success
		systemctl suspend
		for ((cycle = 0; cycle <= rounds; cycle++)); do await_sleep $((before + cycle)); done
		await_resume
		paste /run/ends <(sed -n 's/\.\(......\)... suspend .*/\1/p' events.out | tail -n +2) |
			while read -r end notice; do echo $((notice - end)); done >/run/down
		job_remove rtc_wakeup/nap
		reader_kill events
	EOF
	row "from a job's end to logind's notice of sleep" 'at most 1 s' /run/down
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

guest_prepare debian
guest_setup >/dev/null
quietly "rounds=$rounds; source /guest/debian.bash; source /guest/jobs.bash; package_ready"
echo "$("$ALARMFS" --version), in QEMU with one emulated CPU." \
	"The host's load average at the start: $(cut -d ' ' -f 1 /proc/loadavg)."
printf '\n| measure | median | range | target |\n|---|--:|--:|---|\n'
for part; do "measure_$part"; done
