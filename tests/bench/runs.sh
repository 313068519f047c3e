#!/bin/bash
# usage: BUILD=DIR tests/bench/runs.sh ROUNDS [wear|together|adding|records|timeline]...
#
# Measures what runs cost on this machine, and prints the second table of jobs.md. It needs root.
# shellcheck disable=SC2016 # The commands are for the jobs.
set -euo pipefail
[[ -n ${IN_NAMESPACE-} ]] || IN_NAMESPACE=1 exec unshare --mount "$0" "$@"
rounds=$1
shift
(($#)) || set -- wear together adding records timeline
top=$(mktemp -d)
jobs=$top/jobs runner='' daemon=''
export ALARM_DIR=$top/mount ALARM_JOBS_STATE=$top/disk/records LC_ALL=C

finish() {
	local pid
	for pid in $runner $daemon; do kill "$pid" && wait "$pid"; done
	runner='' daemon=''
	! mountpoint -q "$top/disk" || umount "$top/disk"
	rm -rf --one-file-system "${top:?}"/*
}
trap 'finish; rmdir "$top"' EXIT

await() {
	until "$@" 2>/dev/null; do sleep 0.01; done
}

# start [loop]: with `loop`, the daemon's store and the records are on an ext4 of their own.
start() {
	mkdir -p "$top/disk" "$jobs"
	if [[ ${1-} == loop ]]; then
		truncate -s 256m "$top/image"
		mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 "$top/image"
		mount -o loop "$top/image" "$top/disk"
		counters=/sys/block/$(basename "$(findmnt -no SOURCE "$top/disk")")/stat
	fi
	printf '%s\n' 'rtc = none' 'logind = no' >"$top/conf"
	"$BUILD/alarmfs" -f -c "$top/conf" --state-dir "$top/disk/state" "$ALARM_DIR" 2>"$top/daemon.log" &
	daemon=$!
	await test -e "$ALARM_DIR/status"
	"$BUILD/alarmctl" jobs "$jobs" 2>"$top/log" &
	runner=$!
	await grep -q 'running the jobs' "$top/log"
}

# jobs_write COUNT LINE COMMAND
jobs_write() {
	local number
	mkdir -p "$jobs"
	for ((number = 0; number < $1; number++)); do
		printf '%s\n' '#!/bin/sh' "# alarm: $2" "$3" >"$jobs/job$number"
	done
	chmod +x "$jobs"/*
}

# row MEASURE UNIT TARGET NUMBER...
row() {
	printf '%s\n' "${@:4}" | sort -g | awk -v measure="$1" -v unit="$2" -v target="$3" '
		{ value[NR] = $1 }
		END {
			median = (value[int((NR + 1) / 2)] + value[int(NR / 2) + 1]) / 2
			printf "| %s | %.4g%s | %.4g to %.4g, %d runs | %s |\n", measure, median, unit,
				value[1], value[NR], NR, target
		}'
}

has_ended() {
	(($(grep -c 'exited with' "$top/log") >= $1))
}

# Runs are 40 s apart, so that each figure has the kernel's own writeback of that run, and of no other.
measure_wear() {
	local type round before after flushes bytes
	for type in rtc elapsed_realtime; do
		jobs_write 1 "$type +1s every 40s" true
		start loop
		await has_ended 1
		sleep 1
		sync -f "$top/disk"
		sleep 38
		flushes=() bytes=()
		for ((round = 0; round < rounds; round++)); do
			read -ra before <"$counters"
			await has_ended $((round + 2))
			sleep 39
			read -ra after <"$counters"
			flushes+=($((after[15] - before[15]))) bytes+=($(((after[6] - before[6]) / 2)))
		done
		row "flushes of the disk for a run, \`$type\`" '' "$([[ $type == rtc ]] && echo 3 || echo 0)" "${flushes[@]}"
		row "written for a run, \`$type\`" ' KiB' '32 KiB' "${bytes[@]}"
		finish
	done
}

has_started() {
	(($(wc -l <"$top/starts") >= $1))
}

# last_start SINCE: milliseconds
last_start() {
	sort -n "$top/starts" | awk -v since="$1" 'END { print ($1 - since) * 1000 }'
}

measure_together() {
	local due=$((EPOCHSECONDS + 8)) round since job ours=() loops=() ratios=()
	jobs_write 500 "rtc @$due every 12s" "exec date +%s.%N >>$top/starts"
	start
	for ((round = 0; round < rounds; round++, due += 12)); do
		: >"$top/starts"
		sleep $((due + 5 - EPOCHSECONDS))
		await has_started 500
		ours+=("$(last_start "$due")")
		: >"$top/starts"
		since=$EPOCHREALTIME
		(for job in "$jobs"/*; do "$job" & done && wait)
		loops+=("$(last_start "$since")")
		ratios+=("$(awk "BEGIN { print ${ours[round]} / ${loops[round]} }")")
	done
	row 'until the last of 500 jobs that are due together starts' ' ms' '' "${ours[@]}"
	row 'the same, from a shell loop' ' ms' '' "${loops[@]}"
	row 'the ratio of the two' '' 'at most 2' "${ratios[@]}"
	finish
}

reads() {
	awk '$1 == "syscr:" { print $2 }' "/proc/$runner/io"
}

measure_adding() {
	local round before counts=()
	jobs_write 5000 'rtc every 1d' true
	start
	for ((round = 0; round < rounds; round++)); do
		sleep 1
		before=$(reads)
		install "$jobs/job0" "$jobs/new$round"
		await test -e "$ALARM_DIR/rtc/new$round"
		sleep 1
		counts+=($(($(reads) - before)))
	done
	row "the runner's calls of read(2) when a job is added to 5,000" '' 'far below 5,000' "${counts[@]}"
	finish
}

measure_records() {
	local runs
	jobs_write 1 'systemtime every 10ms' 'printf "%079d\n" $(seq 50); exit $(($$ % 7 == 0))'
	ALARM_NOTIFY=/bin/true start
	for runs in 200 5000; do
		until has_ended $runs; do sleep 1; done
		printf '| the records after %d runs that print 4 kB | %d KiB | | under 5 MB |\n' $runs \
			"$(du -sk "$ALARM_JOBS_STATE" | cut -f 1)"
	done
	finish
}

# A sleep every minute for a week, and series of 1 to 24 hours, half of them calendars.
measure_timeline() {
	local round number since spans=()
	mkdir -p "$top/disk/state"
	awk -v now="$EPOCHSECONDS" -v OFS='\t' 'BEGIN {
		for (i = 10000; i > 0; i--)
			print now - 60 * i, now - 60 * i + 50, "suspend", "rtc_wakeup/a" i % 1000, 10, "-", 80, 80, 0, "-"
	}' >"$top/disk/state/history"
	start
	for ((number = 0; number < 1000; number += 2)); do
		echo "+${number}1s every $((number / 2 % 24 + 1))h window=10min" >"$ALARM_DIR/rtc_wakeup/a$number"
		echo "$((number % 59)) */$((number / 2 % 23 + 1)) * * *" >"$ALARM_DIR/rtc_wakeup/a$((number + 1))"
	done
	(($("$BUILD/alarmctl" timeline --json | grep -c '"suspend",') == 10000))
	for ((round = 0; round < rounds; round++)); do
		sleep 1
		since=${EPOCHREALTIME/./}
		"$BUILD/alarmctl" timeline >/dev/null
		spans+=($(((${EPOCHREALTIME/./} - since) / 1000)))
	done
	row 'a timeline of 10,000 sleeps and 1,000 series' ' ms' 'under 200 ms' "${spans[@]}"
	finish
}

printf '| measure | median | range | target |\n|---|--:|--:|---|\n'
for part; do "measure_$part"; done
