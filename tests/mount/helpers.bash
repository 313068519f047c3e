# A daemon on a temporary mount, for BATS tests that run as root with ALARMFS naming the binary.
#
# Loading this file defines setup and teardown. A file that needs more defines its own, and calls
# scratch_create (and daemon_start) from the one and scratch_finish from the other.
#
# Functions that take FILE want a path within the mount, such as rtc/tea.
# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154 # Variables are shared with the tests and with BATS.

bats_require_minimum_version 1.5.0

# Seconds after which something that should happen is taken to hang. No test that passes waits so.
PATIENCE=${PATIENCE:-60}

WALL_TYPES=(rtc_wakeup rtc power_on)
BOOT_TYPES=(elapsed_realtime_wakeup elapsed_realtime systemtime)
TYPES=("${WALL_TYPES[@]}" "${BOOT_TYPES[@]}")

# 2200-01-01 00:00:00 UTC, a Wednesday.
FAR=7258118400

setup() {
	scratch_create
	daemon_start
}

teardown() {
	scratch_finish
}

# Assertions

fail() {
	printf '%s\n' "$@" >&2
	return 1
}

# equal ACTUAL EXPECTED
equal() {
	[[ $1 == "$2" ]] || fail "expected: $2" "     got: $1"
}

# matches ACTUAL REGEX
matches() {
	[[ $1 =~ $2 ]] || fail "expected a match for: $2" "got: $1"
}

# contains ACTUAL PART, in any letter case
contains() {
	[[ ${1,,} == *"${2,,}"* ]] || fail "expected to find: $2" "in: $1"
}

# lacks ACTUAL PART
lacks() {
	[[ $1 != *"$2"* ]] || fail "expected not to find: $2" "in: $1"
}

# ordered A B...: no integer is greater than the one after it.
ordered() {
	local all=$*
	while (($# > 1)); do
		(($1 <= $2)) || fail "out of order: $all" || return
		shift
	done
}

# not COMMAND...: unlike `!`, this stops a test.
not() {
	if "$@"; then fail "should have failed: $*"; fi
}

# prints EXPECTED COMMAND...
prints() {
	local actual
	actual=$("${@:2}") && equal "$actual" "$1"
}

# The C locale's words for each errno.
declare -gA ERRNO_TEXT=(
	[EACCES]='Permission denied'
	[EAGAIN]='Resource temporarily unavailable'
	[ECANCELED]='Operation canceled'
	[EDQUOT]='Disk quota exceeded'
	[EEXIST]='File exists'
	[EINVAL]='Invalid argument'
	[EIO]='Input/output error'
	[EMSGSIZE]='Message too long'
	[ENAMETOOLONG]='File name too long'
	[ENOENT]='No such file or directory'
	[ENOSPC]='No space left on device'
	[EOPNOTSUPP]='Operation not supported'
	[EPERM]='Operation not permitted'
	[ERANGE]='Numerical result out of range'
	[ESHUTDOWN]='Cannot send after transport endpoint shutdown'
	[ETIME]='Timer expired'
)

# names_errno TEXT ERRNO[,ERRNO...]
names_errno() {
	local name
	for name in ${2//,/ }; do
		[[ $1 != *"${ERRNO_TEXT[$name]:?}"* ]] || return 0
	done
	fail "expected $2" "got: $1"
}

# fails_with ERRNO[,ERRNO...] COMMAND...
fails_with() {
	local said
	if said=$("${@:2}" 2>&1); then
		fail "should have failed with $1: ${*:2}" "$said"
	else
		names_errno "$said" "$1" || fail "from: ${*:2}"
	fi
}

# wait_until COMMAND...
wait_until() {
	local deadline=$((SECONDS + PATIENCE))
	until "$@" 2>/dev/null; do
		if ((SECONDS > deadline)); then
			"$@" || fail "gave up waiting for: $*"
			return
		fi
		sleep 0.01
	done
}

# Running commands

RUN_AS=()

# limited PROGRAM...: with a time limit, and as the user that `as` chose.
limited() {
	timeout -k 5 "$PATIENCE" "${RUN_AS[@]}" "$@"
}

# as UID[:GROUP,...] COMMAND...: a program or a function of this file, as a user with no account.
as() {
	local uid=${1%%:*} groups=--clear-groups
	[[ $1 != *:* ]] || groups=--groups=${1#*:}
	local RUN_AS=(setpriv --reuid="$uid" --regid="$uid" "$groups")
	shift
	if declare -F "$1" >/dev/null; then "$@"; else limited "$@"; fi
}

# in_shell SHELL <<SCRIPT: runs in the mount's root, and stops at the first command that fails.
in_shell() {
	limited env -C "$MNT" "$@" -ec "$(cat)" </dev/null 3>&-
}

declare -gA JOBS=()

# job_start JOB PROGRAM...: in a process group of its own, writing $SCRATCH/JOB.out and JOB.err.
job_start() {
	: >"$SCRATCH/$1.out"
	timeout -k 5 "$((2 * PATIENCE))" "${RUN_AS[@]}" "${@:2}" \
		</dev/null >>"$SCRATCH/$1.out" 2>"$SCRATCH/$1.err" 3>&- &
	JOBS[$1]=$!
}

# job_signal JOB SIGNAL
job_signal() {
	kill "-$2" -- "-${JOBS[$1]}"
}

job_running() {
	not process_gone "${JOBS[$1]}"
}

# job_finish JOB: waits, and sets job_status, job_output and job_errors.
job_finish() {
	job_status=0
	wait "${JOBS[$1]}" 2>/dev/null || job_status=$?
	unset "JOBS[$1]"
	job_output=$(<"$SCRATCH/$1.out")
	job_errors=$(<"$SCRATCH/$1.err")
}

job_succeeds() {
	job_finish "$1"
	((job_status == 0)) || fail "$1 exited $job_status" "$job_output" "$job_errors"
}

# job_fails_with JOB ERRNO
job_fails_with() {
	job_finish "$1"
	not equal "$job_status" 0 2>/dev/null && equal "$job_output" '' &&
		names_errno "$job_errors" "$2"
}

# job_printed JOB REGEX
job_printed() {
	grep -Eq -- "$2" "$SCRATCH/$1.out" || fail "$1 has not printed $2" "$(<"$SCRATCH/$1.out")"
}

process_gone() {
	local stat
	{ read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 0
	[[ ${stat##*) } == Z* ]]
}

# Time

# nanoseconds SECONDS[.FRACTION]
nanoseconds() {
	local fraction=000000000
	[[ $1 != *.* ]] || fraction=${1#*.}$fraction
	echo $((${1%.*} * 1000000000 + 10#${fraction:0:9}))
}

# clock_now TYPE: in nanoseconds, from the kernel rather than the daemon.
clock_now() {
	local id=0
	case $1 in
	elapsed_*) id=7 ;;
	systemtime) id=1 ;;
	esac
	nanoseconds "$(perl -MTime::HiRes=clock_gettime -e "printf '%.6f', clock_gettime($id)")"
}

# Using the mount. Where only a daemon that hangs could block a call, its watchdog is the limit.

# put FILE LINE...: all the lines in one write.
put() {
	if ((${#RUN_AS[@]} == 0 && $# == 2)) && [[ $2 != *$'\n'* ]]; then
		printf '%s\n' "$2" >"$MNT/$1"
	else
		# Unlike the shell's own, this printf does not write line by line.
		# shellcheck disable=SC2016
		"${RUN_AS[@]}" dash -c 'exec printf "%s\n" "$@" >"$0"' "$MNT/$1" "${@:2}"
	fi
}

# get FILE
get() {
	case $1 in
	list | next | error | status | stats | history | timezone | power | time/*) "${RUN_AS[@]}" cat "$MNT/$1" ;;
	*) limited cat "$MNT/$1" ;;
	esac
}

# get_now FILE: a read that never waits.
get_now() {
	limited dd "if=$MNT/$1" iflag=nonblock status=none
}

# collect FILE: waits for a fire, and sets due, count, late and label.
collect() {
	local line
	line=$(get "$1") && fire_parse "$line"
}

# fire_parse LINE: sets due, count, late and label.
fire_parse() {
	matches "$1" '^(-?[0-9]+\.[0-9]{9}) ([1-9][0-9]*) ([0-9]+\.[0-9]{9})( (.+))?$' || return
	due=${BASH_REMATCH[1]} count=${BASH_REMATCH[2]} late=${BASH_REMATCH[3]}
	label=${BASH_REMATCH[5]}
}

# field FILE NAME: one of the alarm's extended attributes.
field() {
	"${RUN_AS[@]}" getfattr --absolute-names --only-values -n "user.alarm.$2" "$MNT/$1"
}

# field_is FILE NAME VALUE
field_is() {
	prints "$3" field "$1" "$2"
}

# due_ns FILE
due_ns() {
	local seconds
	seconds=$(field "$1" due) && nanoseconds "$seconds"
}

# status_of KEY
status_of() {
	local text
	text=$'\n'$(<"$MNT/status") || return
	[[ $text == *$'\n'"$1="* ]] || fail "status has no $1" || return
	text=${text#*$'\n'"$1"=}
	echo "${text%%$'\n'*}"
}

# status_is KEY VALUE
status_is() {
	prints "$2" status_of "$1"
}

# reader_start JOB FILE: returns once a new `cat` waits there.
reader_start() {
	local before
	before=$(status_of waiting_reads)
	job_start "$1" cat "$MNT/$2"
	wait_until status_is waiting_reads $((before + 1))
}

# The daemon

# Sets SCRATCH, and within it MNT, STATE, CONF and LOG. Every user may pass through it.
scratch_create() {
	((EUID == 0)) || fail 'these tests mount file systems: run them as root' || return
	[[ -x ${ALARMFS-} ]] || fail 'set ALARMFS to the binary to test' || return
	[[ $ALARMFS == /* ]] || ALARMFS=$PWD/$ALARMFS
	SCRATCH=$(cd -P /tmp && exec mktemp -d "$PWD/alarmfs-test.XXXXXX")
	MNT=$SCRATCH/mnt STATE=$SCRATCH/state CONF=$SCRATCH/alarmfs.conf LOG=$SCRATCH/log
	DAEMON_PID=
	# A program that runs the daemon in its own place, such as setpriv or prlimit.
	DAEMON_WRAPPER=()
	chmod 755 "$SCRATCH"
	umask 022
	export LC_ALL=C TZ=UTC
	export ASAN_OPTIONS=log_path=$SCRATCH/sanitizer
	export UBSAN_OPTIONS=log_path=$SCRATCH/sanitizer:print_stacktrace=1:halt_on_error=1
	unset NOTIFY_SOCKET
	: >"$LOG"
	config_write
}

# config_write [LINE...]: the daemon never sees this machine's RTC or logind.
# shellcheck disable=SC2120
config_write() {
	printf '%s\n' 'rtc = none' 'logind = no' "$@" >"$CONF"
}

# log_continues TEXT REGEX: what was logged after TEXT matches.
log_continues() {
	local log
	log=$(<"$LOG")
	[[ ${log:${#1}} =~ $2 ]]
}

# Sends SIGHUP, and waits until the daemon has taken or refused its config.
daemon_reload() {
	local before
	before=$(<"$LOG")
	kill -HUP "$DAEMON_PID"
	wait_until log_continues "$before" 'reloaded|stays in force'
}

# config_reload [LINE...]
config_reload() {
	config_write "$@"
	daemon_reload
}

# log_has REGEX
log_has() {
	grep -Eqi -- "$1" "$LOG" || fail "the log has no $1"
}

mounted() {
	[[ $(</proc/self/mounts) == *" ${1:-$MNT} "* ]]
}

daemon_ready_or_gone() {
	log_continues "$1" 'alarmfs: ready on ' || process_gone "$DAEMON_PID"
}

# daemon_launch ARGUMENT...: in the foreground, with just these arguments. Sets DAEMON_PID.
daemon_launch() {
	local before
	before=$(<"$LOG")
	"${DAEMON_WRAPPER[@]}" "$ALARMFS" -f "$@" </dev/null >>"$LOG" 2>&1 3>&- &
	DAEMON_PID=$!
	# No signal frees a client of a daemon that hangs; only the daemon's end does.
	# shellcheck disable=SC2016
	perl -e 'sleep shift; kill KILL => shift' $((5 * PATIENCE)) "$DAEMON_PID" &>/dev/null 3>&- &
	WATCHDOG_PID=$!
	disown "$WATCHDOG_PID"
	wait_until daemon_ready_or_gone "$before"
	not process_gone "$DAEMON_PID"
}

# with_request_timeout SECONDS PROGRAM...: a DAEMON_WRAPPER. The daemon believes the kernel to have
# that limit, and its mount is in /proc/$DAEMON_PID/root.
with_request_timeout() {
	# shellcheck disable=SC2016
	exec unshare --mount sh -c 'mount -t tmpfs none /proc/sys/fs && mkdir "${0%/*}" &&
		echo "$1" >"$0" && shift && exec "$@"' /proc/sys/fs/fuse/max_request_timeout "$@"
}

# daemon_start [CONFIG_LINE...]: with no lines, the config file stays as it is.
# shellcheck disable=SC2120
daemon_start() {
	(($# == 0)) || config_write "$@"
	daemon_launch -c "$CONF" --state-dir "$STATE" "$MNT"
}

# daemon_wait STATUS: the daemon ends, and with that status.
daemon_wait() {
	local pid=$DAEMON_PID result=0
	wait_until process_gone "$pid" || kill -KILL "$pid"
	wait "$pid" 2>/dev/null || result=$?
	DAEMON_PID=
	kill -KILL "$WATCHDOG_PID"
	((result == $1)) || fail "the daemon exited $result, not $1"
}

daemon_stop() {
	kill -TERM "$DAEMON_PID"
	daemon_wait 0 && not mounted
}

daemon_kill() {
	kill -KILL "$DAEMON_PID"
	daemon_wait 137 2>/dev/null
}

daemon_restart() {
	daemon_stop && daemon_start
}

server_is_not() {
	local pid
	pid=$(status_of server_pid) && [[ $pid != "$1" ]]
}

# server_replace SIGNAL: USR2 goes to the supervisor, and any other to the server. Returns once a
# new server answers.
server_replace() {
	local old
	old=$(status_of server_pid)
	if [[ $1 == USR2 ]]; then kill -USR2 "$(status_of pid)"; else kill "-$1" "$old"; fi
	wait_until server_is_not "$old"
}

# The supervisor, the server and its guard all have this test's directory in their arguments.
daemon_processes() {
	pgrep -f -- "^$ALARMFS .*$SCRATCH/"
}

# Takes away the disks that a test mounted, and fails if a daemon's mount is among them.
scratch_unmount() {
	local result=0 point type
	[[ $(</proc/self/mounts) == *" $SCRATCH/"* ]] || return 0
	while read -r point type; do
		[[ $type != fuse* ]] || fail "left mounted: $point" || result=1
		umount --lazy --no-canonicalize "$point"
	done < <(awk -v top="$SCRATCH/" 'index($2, top) == 1 { print $2, $3 }' /proc/self/mounts | tac)
	return "$result"
}

# Fails unless the daemon exits 0 with no sanitizer report, and leaves no mount and no process.
scratch_finish() {
	local result=0 job pid
	[[ -n ${SCRATCH-} ]] || return 0
	if [[ -n $DAEMON_PID ]]; then
		kill -CONT "$DAEMON_PID"
		daemon_stop || result=1
	fi
	for job in "${!JOBS[@]}"; do
		job_signal "$job" KILL 2>/dev/null || kill -KILL "${JOBS[$job]}" 2>/dev/null || true
		job_finish "$job"
	done
	if ! wait_until not daemon_processes >/dev/null; then
		result=1
		for pid in $(daemon_processes); do kill -KILL "$pid"; done
	fi
	scratch_unmount || result=1
	if compgen -G "$SCRATCH/sanitizer.*" || log_continues '' 'Sanitizer|runtime error'; then
		cat "$SCRATCH"/sanitizer.* || true
		fail 'a sanitizer made a report' || result=1
	fi
	if ((result != 0)) || [[ -z ${BATS_TEST_COMPLETED-} ]]; then
		echo "The daemon's log ends:"
		tail -n 40 "$LOG"
	fi
	# A daemon that was killed leaves its journal in /dev/shm.
	[[ ! -L $STATE/alarms.db-recent ]] || rm -f "$(readlink "$STATE/alarms.db-recent")"
	rm -rf --one-file-system "$SCRATCH"
	return "$result"
}
