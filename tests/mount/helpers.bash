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

# The C locale's words for an errno.
errno_text() {
	case $1 in
	EACCES) echo 'Permission denied' ;;
	EAGAIN) echo 'Resource temporarily unavailable' ;;
	ECANCELED) echo 'Operation canceled' ;;
	EDQUOT) echo 'Disk quota exceeded' ;;
	EEXIST) echo 'File exists' ;;
	EINVAL) echo 'Invalid argument' ;;
	EIO) echo 'Input/output error' ;;
	EMSGSIZE) echo 'Message too long' ;;
	ENAMETOOLONG) echo 'File name too long' ;;
	ENOENT) echo 'No such file or directory' ;;
	ENOSPC) echo 'No space left on device' ;;
	EOPNOTSUPP) echo 'Operation not supported' ;;
	EPERM) echo 'Operation not permitted' ;;
	ERANGE) echo 'Numerical result out of range' ;;
	ESHUTDOWN) echo 'Cannot send after transport endpoint shutdown' ;;
	ETIME) echo 'Timer expired' ;;
	*) fail "unknown errno $1" ;;
	esac
}

# names_errno TEXT ERRNO[,ERRNO...]
names_errno() {
	local name words
	for name in ${2//,/ }; do
		words=$(errno_text "$name") || return
		[[ $1 != *"$words"* ]] || return 0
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

# Using the mount

# put FILE LINE...: all the lines in one write.
put() {
	# shellcheck disable=SC2016
	limited dash -c 'file=$1; shift; env printf "%s\n" "$@" >"$file"' put "$MNT/$1" "${@:2}"
}

# get FILE
get() {
	limited cat "$MNT/$1"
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
	limited getfattr --absolute-names --only-values -n "user.alarm.$2" "$MNT/$1"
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
	text=$'\n'$(get status) && contains "$text" $'\n'"$1=" || return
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
	ALARMFS=$(realpath "$ALARMFS")
	SCRATCH=$(realpath "$(mktemp -d /tmp/alarmfs-test.XXXXXX)")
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
	printf '%s\n' 'rtc = none' 'logind = no' "$@" >"$CONF.new"
	mv "$CONF.new" "$CONF"
}

# config_reload [LINE...]: the daemon takes the signal before it answers a second request.
config_reload() {
	config_write "$@"
	kill -HUP "$DAEMON_PID"
	get status >/dev/null
}

# log_count REGEX
log_count() {
	grep -Eci -- "$1" "$LOG" || true
}

# log_has REGEX
log_has() {
	grep -Eqi -- "$1" "$LOG" || fail "the log has no $1"
}

mounted() {
	grep -qF " ${1:-$MNT} " /proc/self/mounts
}

daemon_ready_or_gone() {
	(($(log_count '^alarmfs: ready on ') > $1)) || process_gone "$DAEMON_PID"
}

# daemon_launch ARGUMENT...: in the foreground, with just these arguments. Sets DAEMON_PID.
daemon_launch() {
	local starts
	starts=$(log_count '^alarmfs: ready on ')
	"${DAEMON_WRAPPER[@]}" "$ALARMFS" -f "$@" </dev/null >>"$LOG" 2>&1 3>&- &
	DAEMON_PID=$!
	# No signal frees a client of a daemon that hangs; only the daemon's end does.
	PATIENCE=$((3 * PATIENCE)) job_start watchdog \
		sh -c "sleep $((5 * PATIENCE)) && kill -KILL $DAEMON_PID"
	wait_until daemon_ready_or_gone "$starts"
	not process_gone "$DAEMON_PID"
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
	job_signal watchdog KILL 2>/dev/null || kill -KILL "${JOBS[watchdog]}"
	job_finish watchdog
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

# The daemon, its guard and its unmounter all have this test's directory in their arguments.
daemon_processes() {
	pgrep -f -- "^$ALARMFS .*$SCRATCH/"
}

# Fails unless the daemon exits 0 with no sanitizer report, and leaves no mount and no process.
scratch_finish() {
	local result=0 job point type pid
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
	while read -r point type; do
		[[ $type != fuse* ]] || fail "left mounted: $point" || result=1
		umount --lazy --no-canonicalize "$point"
	done < <(awk -v top="$SCRATCH/" 'index($2, top) == 1 { print $2, $3 }' /proc/self/mounts | tac)
	if cat "$SCRATCH"/sanitizer.* 2>/dev/null || grep -Eq 'Sanitizer|runtime error' "$LOG"; then
		fail 'a sanitizer made a report' || result=1
	fi
	echo "The daemon's log ends:"
	tail -n 40 "$LOG"
	rm -rf --one-file-system "$SCRATCH"
	return "$result"
}
