#!/bin/bash
# usage: script.bash lateness ALARM ROUNDS | drift ALARM PERIODS
#
# What a shell script sees. Prints microseconds, with alarmfs in the first column. The clock is
# bash's own EPOCHREALTIME, so reading it starts no process.
set -eu
RANDOM=1

as_seconds() {
	printf -v seconds '%d.%06d' $(($1 / 1000000)) $(($1 % 1000000))
}

# Both wait for an instant 10 to 20 ms ahead.
measure_lateness() {
	local alarm=$1 rounds=$2 due late
	while ((rounds--)); do
		due=$((${EPOCHREALTIME/./} + 10000 + RANDOM % 10000))
		as_seconds "$due"
		echo "@$seconds" >"$alarm"
		read -r <"$alarm"
		late=$((${EPOCHREALTIME/./} - due))

		due=$((${EPOCHREALTIME/./} + 10000 + RANDOM % 10000))
		as_seconds $((due - ${EPOCHREALTIME/./}))
		sleep "$seconds"
		echo "$late $((${EPOCHREALTIME/./} - due))"
	done
}

# How far each period ends from its place on a 10 ms grid.
measure_drift() {
	local alarm=$1 periods=$2 start period count now ends=()
	start=${EPOCHREALTIME/./}
	as_seconds $((start + 10000))
	echo "@$seconds every 10ms" >"$alarm"
	for ((period = 0; period < periods; )); do
		read -r _ count _ <"$alarm"
		now=${EPOCHREALTIME/./}
		while ((count--)); do
			period=$((period + 1))
			ends[period]=$((now - start - period * 10000))
		done
	done
	rm "$alarm"

	start=${EPOCHREALTIME/./}
	for ((period = 1; period <= periods; period++)); do
		sleep 0.01
		echo "${ends[period]} $((${EPOCHREALTIME/./} - start - period * 10000))"
	done
}

case $1 in
lateness) measure_lateness "$2" "$3" ;;
drift) measure_drift "$2" "$3" ;;
*) exit 2 ;;
esac
