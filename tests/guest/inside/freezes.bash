# shellcheck shell=bash disable=SC2154 # steps.bash sets the variables
# The long runs of freezes, which are too much for a test's own script.

# crowd_freezes READERS CYCLES: most readers wait on one alarm throughout. In each cycle one
# of them is killed and replaced, and another alarm gains a reader that is frozen and then served.
crowd_freezes() {
	local size=$1 cycle i others
	freezer_only
	status_get waiting_reads
	others=$value
	echo '+1h label=false' >"$A/rtc_wakeup/crowd"
	for ((i = 0; i < size; i++)); do spawn "crowd$i" busybox cat "$A/rtc_wakeup/crowd"; done
	for ((cycle = 0; cycle < $2; cycle++)); do
		i=$((cycle * 7 % size))
		unfired "crowd$i"
		reader_kill "crowd$i"
		spawn "crowd$i" busybox cat "$A/rtc_wakeup/crowd"
		echo '+1h label=false' >"$A/systemtime/guest"
		spawn guest busybox cat "$A/systemtime/guest"
		await status_is waiting_reads $((others + size + 1))
		to_ram || fail "freeze $cycle failed"
		# This fire races with its reader's second read.
		echo "now label=$cycle" >"$A/systemtime/guest"
		fired guest
		same "$count $label" "1 $cycle"
	done
	await status_is waiting_reads $((others + size))
	for ((i = 0; i < size; i++)); do unfired "crowd$i"; done
	to_ram
	echo 'now label=true' >"$A/rtc_wakeup/crowd"
	for ((i = 0; i < size; i++)); do
		fired "crowd$i"
		same "$count $label" '1 true'
	done
}

# series_is_whole NAME MILLISECONDS: in that reader's lines, each count is the number of
# periods since the line before. So no fire was lost or doubled.
series_is_whole() {
	local line previous='' now
	printed "$1" 2
	for line in "${lines[@]}"; do
		fire_parse "$line"
		now=${line%% *}
		now=$((${now/./} / 1000000))
		[[ -z $previous ]] || same $((now - previous)) $((count * $2))
		previous=$now
	done
}

# noticed_freezes CYCLES: each comes after a notice, while two loops follow a fast series and
# a reader starts. The readers are BusyBox's: under emulation GNU cat can take longer to start
# than the quiet that the daemon waits for.
noticed_freezes() {
	local cycle type
	freezer_only
	: >"$A/rtc/idle"
	for type in systemtime elapsed_realtime; do
		echo 'every 100ms' >"$A/$type/beat"
		spawn "$type" follow "$A/$type/beat" busybox
	done
	for ((cycle = 0; cycle < $1; cycle++)); do
		spawn idle busybox cat "$A/rtc/idle"
		echo suspend >"$A/power"
		to_ram || fail "freeze $cycle failed"
		echo resume >"$A/power"
		unfired idle
		reader_kill idle
		# The loops must be going again before the next notice.
		printed systemtime 0
		await printed systemtime $((${#lines[@]} + 1))
	done
	for type in systemtime elapsed_realtime; do
		running "$type"
		series_is_whole "$type" 100
	done
}
