# shellcheck shell=bash disable=SC2034 # the tests read the variables
# What a test may call inside the guest. Starting a program is slow under emulation, so
# these keep to builtins, and leave results in variables.

A=/run/alarm
RTC=/sys/class/rtc/rtc0
declare -A readers

## Assertions

fail() {
	echo "FAILED: $*" >&9
	exit 1
}

same() {
	[[ $1 == "$2" ]] || fail "got '$1', expected '$2'"
}

# matches TEXT REGEX
matches() {
	[[ $1 =~ $2 ]] || fail "'$1' does not match '$2'"
}

# between NUMBER LOW HIGH: each may be an expression.
between() {
	[[ -n $1 ]] || fail "got nothing, expected $(($2)) to $(($3))"
	((($1) >= ($2) && ($1) <= ($3))) || fail "got $(($1)), expected $(($2)) to $(($3))"
}

not() {
	! "$@"
}

# await COMMAND...: retries until it succeeds. Counts tries, since tests step the clock.
await() {
	local tries
	for ((tries = 0; tries < 20 * ${AWAIT_SECONDS:-30}; tries++)); do
		! "$@" || return 0
		pause 0.05
	done
	fail "waited in vain for: $*"
}

# pause SECONDS: nothing comes from the host while a script runs.
pause() {
	read -r -t "$1" -u 8 || true
}

## The daemon

# daemon_start [CONFIG_LINE...]: its log goes to /run/log and to the console.
daemon_start() {
	printf '%s\n' "$@" >/etc/alarmfs.conf
	: >/run/log
	alarmfs -f 2> >(exec tee -a /run/log >/dev/console) &
	daemon=$!
	await logged "ready on $A"
}

daemon_stop() {
	kill "$daemon"
	wait "$daemon" || fail "the daemon exited with $?"
	daemon=
}

# server_replace [SIGNAL]: kills the server, or with USR2 upgrades it, and waits for the next.
server_replace() {
	local before
	status_get server_pid
	before=$value
	[[ ${1:-KILL} == KILL ]] || status_get pid
	kill "-${1:-KILL}" "$value"
	await not status_is server_pid "$before"
}

# logged REGEX
logged() {
	local entry
	while read -r entry; do
		[[ ! $entry =~ $1 ]] || return 0
	done </run/log
	return 1
}

# status_get KEY: sets $value.
status_get() {
	local all
	IFS= read -r -d '' all <$A/status || true
	[[ $'\n'$all == *$'\n'$1=* ]] || fail "status has no key $1"
	value=$'\n'$all
	value=${value#*$'\n'"$1"=}
	value=${value%%$'\n'*}
}

# status_is KEY VALUE
status_is() {
	status_get "$1"
	[[ $value == "$2" ]]
}

# listed TYPE/NAME: sets $state, $next_due (whole seconds) and $owner; false if it is absent.
listed() {
	local type name
	while IFS=$'\t' read -r type name state next_due _ _ _ owner _; do
		next_due=${next_due%.*}
		[[ $type/$name != "$1" ]] || return 0
	done <<<"$(<$A/list)"
	return 1
}

# state_is TYPE/NAME STATE
state_is() {
	listed "$1" && [[ $state == "$2" ]]
}

# as USER COMMAND...
as() {
	setpriv --reuid "$1" --regid "$1" --init-groups "${@:2}"
}

## Readers

# spawn NAME COMMAND...: starts a reader, whose output goes to NAME.out.
spawn() {
	"${@:2}" >"/tmp/$1.out" 2>&1 &
	readers[$1]=$!
}

# waiting NAME COMMAND...: the same, and returns once its read waits in the daemon.
waiting() {
	status_get waiting_reads
	local expected=$((value + 1))
	spawn "$@"
	await status_is waiting_reads "$expected"
}

# reader TYPE/NAME: a cat called NAME waits on that alarm, which is made if it is missing.
reader() {
	[[ -e $A/$1 ]] || : >"$A/$1"
	waiting "${1#*/}" cat "$A/$1"
}

# job FILE COMMAND...: waits for a fire, and holds the machine while COMMAND runs.
job() {
	cat "$1"
	{
		echo hold >&3
		"${@:2}"
	} 3<>"$1"
}

# follow FILE [busybox]: the loop for a series.
follow() {
	while "${@:2}" cat "$1"; do :; done
}

# running NAME: one that the shell has yet to reap does not count.
running() {
	local stat
	{ read -r stat <"/proc/${readers[$1]}/stat"; } 2>/dev/null && [[ ${stat##*) } != Z* ]]
}

reader_kill() {
	kill -KILL "${readers[$1]}" || true
	wait "${readers[$1]}" || true
	unset "readers[$1]"
} 2>/dev/null

# unfired NAME: that reader still waits, and has printed nothing.
unfired() {
	[[ ! -s /tmp/$1.out ]] || fail "$1 printed: $(<"/tmp/$1.out")"
	running "$1" || fail "$1 is gone"
}

# finished NAME: waits for that reader to exit with 0, and sets $output.
finished() {
	await not running "$1"
	IFS= read -r -d '' output <"/tmp/$1.out" || true
	output=${output%$'\n'}
	wait "${readers[$1]}" || fail "$1 exited with $?: $output"
	unset "readers[$1]"
}

# fire_parse LINE: sets $due and $late (whole seconds), $count and $label.
fire_parse() {
	matches "$1" '^([0-9]+)\.[0-9]{9} ([0-9]+) ([0-9]+)\.[0-9]{9} ?([^[:cntrl:]]*)$'
	due=${BASH_REMATCH[1]} count=${BASH_REMATCH[2]} late=${BASH_REMATCH[3]} label=${BASH_REMATCH[4]}
}

# fired NAME: that reader prints one fire and exits with 0.
fired() {
	finished "$1"
	fire_parse "$output"
}

# printed NAME COUNT: that reader has printed COUNT lines or more; sets the array $lines.
printed() {
	mapfile -t lines <"/tmp/$1.out"
	((${#lines[@]} >= $2))
}

## Clocks and sleep

# Sets $rtc_now, $rtc_alarm (empty if it is off) and $rtc_ahead, its lead on the wall clock.
rtc_get() {
	read -r rtc_now <$RTC/since_epoch
	rtc_ahead=$((rtc_now - EPOCHSECONDS))
	read -r rtc_alarm <$RTC/wakealarm || true
}

# rtc_holds EPOCH: the RTC will ring when the wall clock shows EPOCH. Both clocks are read
# in whole seconds, and the daemon rounds too.
rtc_holds() {
	rtc_get
	[[ -n $rtc_alarm ]] && ((rtc_alarm - rtc_ahead >= $1 - 3 && rtc_alarm - rtc_ahead <= $1 + 3))
}

rtc_is_off() {
	rtc_get
	[[ -z $rtc_alarm ]]
}

# clock_step SECONDS: steps the wall clock, as another program would, and leaves the RTC.
clock_step() {
	date -s "@$((EPOCHSECONDS + $1))" >/dev/null
}

# Prints the kernel's own zone, from gettimeofday(2).
kernel_minutes_west() {
	perl -e '$zone = "\0" x 8; syscall(96, 0, $zone); print unpack("i", $zone)'
}

# Marks the moment from which woke_after counts.
stopwatch() {
	read -r stopwatch <$RTC/since_epoch
}

# woke_after SECONDS: the RTC, which runs through every sleep, shows that about so much has passed.
woke_after() {
	rtc_get
	between "rtc_now - stopwatch" "$1 - 1" "$1 + 10"
}

# Sets $sleeps to the kernel's count of suspends.
sleeps_mark() {
	read -r sleeps </sys/power/suspend_stats/success
}

slept_since() {
	local sleeps
	read -r sleeps </sys/power/suspend_stats/success
	((sleeps > $1))
}

# await_sleep COUNT: waits, clear of the mount, until the kernel has slept more than COUNT times.
await_sleep() {
	await slept_since "$1"
}

# await_time EPOCH: waits, clear of the mount, for the hibernation that the host ends after that time.
await_time() {
	AWAIT_SECONDS=180 await eval "((EPOCHSECONDS > $1))"
}

# A bare suspend to RAM. It returns after the resume, and fails if the kernel refuses.
to_ram() {
	echo mem >/sys/power/state
}

# Makes to_ram freeze every task and thaw them at once.
freezer_only() {
	echo freezer >/sys/power/pm_test
}

# sleeps_through TYPE COMMAND...: the main job across a bare suspend, with COMMAND as the reader.
sleeps_through() {
	: >"$A/$1/tea"
	waiting tea "${@:2}" "$A/$1/tea"
	stopwatch
	echo '+5s label=ready' >"$A/$1/tea"
	to_ram
	woke_after 5
	fired tea
	same "$count $label" '1 ready'
	between "$late" 0 10
}

# The same for s2idle. The emulator never wakes from it, so this turns back at the last step.
idles_through() {
	echo s2idle >/sys/power/mem_sleep
	echo platform >/sys/power/pm_test
	reader rtc_wakeup/tea
	echo +7d >$A/elapsed_realtime_wakeup/far
	echo +4s >$A/rtc_wakeup/tea
	to_ram
	dmesg | grep 'suspend entry' | tail -n 1 | grep s2idle
	fired tea
	between "$late" 0 10
}

## Between tests

# Ends what a test started, checks that the daemon stops cleanly, and undoes its settings.
tidy() {
	local name
	for name in "${!readers[@]}"; do reader_kill "$name"; done
	[[ ! -e /etc/debian_version ]] || return 0
	[[ -z ${daemon:-} ]] || daemon_stop
	rm -rf /tmp/* /var/lib/alarmfs/* /etc/adjtime
	ln -sf /usr/share/zoneinfo/UTC /etc/localtime
	echo 0 >$RTC/wakealarm
	echo none >/sys/power/pm_test
	echo deep >/sys/power/mem_sleep
	rtc_get
	((rtc_ahead >= -1 && rtc_ahead <= 1)) || clock_step "$rtc_ahead"
}
