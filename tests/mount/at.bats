#!/usr/bin/env bats
# alarmctl at, and the setting alarm-once.
# shellcheck disable=SC2016,SC2154,SC2034 # Commands are for other shells; variables are shared.

load jobs

at() {
	ALARM_JOBS_DIR=$DIR ctl at "$@"
}

stop() {
	ALARM_JOBS_DIR=$DIR ctl stop "$@"
}

# is_gone TYPE/NAME: the job has neither a file nor an alarm.
is_gone() {
	wait_until test ! -e "$DIR/${1##*[/.]}"
	wait_until test ! -e "$MNT/$1"
}

# Copies its own command line, environment, directory and umask to files that begin with $0.
PROBE='cat /proc/$$/cmdline >"$0.arguments"; cat /proc/$$/environ >"$0.variables"
	readlink /proc/$$/cwd >"$0.directory"; umask >"$0.umask"'

@test "at prints the job's name and time, runs the command once, and leaves only its log" {
	runner_start
	run -0 --separate-stderr at +1s -- sh -c 'echo $ALARM_COUNT >>"$OUT/ran"; echo hello'
	matches "$output" '^at-1 runs [A-Z][a-z]{2} [0-9-]{10} [0-9:.]+ UTC, in [0-9.]+m?s$'
	equal "$stderr" ''
	is_gone rtc/at-1
	notices_become 'at-1 output 0 root'
	prints hello cat "$SENT/notice.at-1"
	prints '' ls -A "$DIR"
	prints 0 json length
	runner_stop
	runner_start
	runs_are ran 1
	prints 'ok hello' log_field at-1 '.result, .output'
	not grep -E 'at-1: (warning|cannot)' "$RUNNER_LOG"
}

@test "arguments, environment, directory and umask arrive byte for byte" {
	local bytes large
	bytes=$(perl -e 'print map chr, 1..255')
	large=$(perl -e 'print "\\n\n\xff" x 30000')
	local place=$SCRATCH/$'a\n# alarm: rtc now\\n \xff\'\n'
	local arguments=('' ' a  b ' --help --wake -- '$(touch ran)' "\\" '\n' $'\n' $'x\r# alarm-user: daemon\r'
		$'\n# alarm-user: daemon\n' $'\xff\xfe' "$bytes" "$large")
	local variables=("PATH=$PATH" EMPTY= 'a.b-c d=1' '1=2' 'BASH_FUNC_f%%=() { :; }' $'new\nline\\=\\' PS1=x IFS=x
		PWD=/wrong SHELL=/bin/odd USER=somebody OPTIND=7 ALARM_MINE=1 "BYTES=$bytes" "LARGE=$large" "LARGER=$large"
		"ALARM_JOBS_DIR=$DIR" "ALARM_JOBS_STATE=$ALARM_JOBS_STATE" "ASAN_OPTIONS=$ASAN_OPTIONS")
	mkdir "$place"
	RUNNERS_OWN=1 runner_start
	(umask 0157 && limited env -i -C "$place" "${variables[@]}" "ALARM_DIR=$MNT" ALARM_TRY=9 \
		alarmctl at now -- bash -c "$PROBE" "$OUT/got" "${arguments[@]}")
	is_gone rtc/at-1
	prints ok log_field at-1 .result
	cmp "$OUT/got.arguments" <(printf '%s\0' bash -c "$PROBE" "$OUT/got" "${arguments[@]}")
	cmp <(head -zn "${#variables[@]}" "$OUT/got.variables") <(printf '%s\0' "${variables[@]}")
	equal "$(tail -zn "+$((${#variables[@]} + 1))" "$OUT/got.variables" | cut -zd = -f 1 | sort -z | xargs -0)" \
		'ALARM ALARM_COUNT ALARM_DIR ALARM_DUE ALARM_LABEL ALARM_LATE ALARM_RUN ALARM_TRY'
	grep -zx ALARM_TRY=1 "$OUT/got.variables"
	cmp "$OUT/got.directory" <(printf '%s\n' "$place")
	prints 0157 cat "$OUT/got.umask"
}

@test "only its owner can read the command and the environment, and no command line shows the environment" {
	chown 1000:1000 "$DIR"
	install -d -o 1000 "$SCRATCH/home"
	export ALARM_JOBS_STATE=$SCRATCH/home/runs
	RUN_AS=(env "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0" strace -D -f -qq -s 9999 -e trace=execve -o "$SCRATCH/trace"
		setpriv --reuid=1000 --regid=1000 --clear-groups)
	runner_start
	RUN_AS=()
	cd "$OUT"
	(umask 0 && TOKEN=hush-1 as 1000 at now <<<"echo hush-2 \$TOKEN; touch began; $GATE")
	wait_until test -e began
	prints '700 1000' stat -c '%a %u' "$DIR/at-1"
	run as 1001 grep -rls hush- "$DIR" "$SCRATCH/home" "$STATE"
	equal "$output" ''
	lacks "$(get list; get status; ctl list --json; getfattr -Rd --absolute-names "$MNT/rtc")" hush-
	gate_open
	wait_until test ! -e "$DIR/at-1"
	contains "$(as 1000 ctl log at-1)" 'hush-2 hush-1'
	run as 1001 grep -rls hush- "$DIR" "$SCRATCH/home" "$STATE"
	equal "$output" ''
	grep -q -- --exec "$SCRATCH/trace"
	not grep hush- "$SCRATCH/trace"
}

@test "with no command the input is the script: for sh or for its #! line, whole, and with no input of its own" {
	runner_start
	cd "$OUT"
	printf '%s\n' '# alarm: rtc every 1s' 'cat' 'exec 3</dev/null' "cat >sh <<'END'" $'a\\n\\\xff' END >script
	printf '%s' "#$(printf '%0200000d' 0)"$'\necho end >>sh' >>script
	at now <script
	printf '%s\n' '#!/usr/bin/perl -l' 'print "perl"' | at now
	is_gone rtc/at-1
	is_gone rtc/at-2
	prints $'a\\n\\\xff\nend' cat sh
	prints 'ok ' log_field at-1 '.result, .output'
	prints 'ok perl' log_field at-2 '.result, .output'
}

@test "the time is fixed when it is given, in the caller's zone, whenever the runner and the daemon start" {
	local before after due
	before=$(clock_now rtc)
	at in 2 hours -- true
	after=$(clock_now rtc)
	TZ=Asia/Tokyo run -0 --separate-stderr at 2200-01-01 09:00 -- true
	matches "$output" '^at-2 runs Wed 2200-01-01 09:00:00 JST, in '
	runner_start
	wait_until is_waiting rtc/at-1
	due=$(due_ns rtc/at-1)
	ordered $((before + 7200 * 10 ** 9)) "$due" $((after + 1000 + 7200 * 10 ** 9))
	runner_stop
	daemon_restart
	rm "$MNT/rtc/at-2"
	runner_start
	wait_until is_waiting rtc/at-1
	wait_until is_waiting rtc/at-2
	prints "$due" due_ns rtc/at-1
	prints "${FAR}000000000" due_ns rtc/at-2
}

@test "a time that passes with no runner and no daemon is made up, once" {
	runner_start
	at +2s -- sh -c 'echo $ALARM_COUNT >>"$OUT/ran"'
	runner_stop
	daemon_stop
	sleep 2
	daemon_start
	runner_start
	is_gone rtc/at-1
	runs_are ran 1
}

@test "a run goes on through a restart of the runner, or ends without one, and is not repeated" {
	runner_start
	at now -- sh -c "echo 1 >>\"\$OUT/first\"; $GATE"
	at now -- sh -c 'echo 1 >>"$OUT/second"; until [ -e "$OUT/end" ]; do sleep 0.02; done'
	counts_become first 1
	counts_become second 1
	runner_stop
	touch "$OUT/end"
	wait_until prints ok log_field at-2 .result
	daemon_restart
	runner_start
	is_gone rtc/at-2
	[[ -e $DIR/at-1 ]]
	gate_open
	is_gone rtc/at-1
	runs_are first 1
	runs_are second 1
}

@test "a run that is cut short begins again" {
	runner_start
	at now -- sh -c "echo 1 >>\"\$OUT/ran\"; $GATE"
	counts_become ran 1
	runner_stop USR1
	gate_open
	runner_start
	is_gone rtc/at-1
	prints 'cut short ok' log_field at-1 .result
}

@test "a job that fails goes too, with a notice, and its log says why" {
	runner_start
	at now -- sh -c 'echo oops >&2; exit 3'
	notices_become 'at-1 failed 3 root'
	at "@$((EPOCHSECONDS - 20))" -- no-such-command
	is_gone rtc/at-2
	mkdir "$SCRATCH/brief"
	(cd "$SCRATCH/brief" && at +1h -- touch "$OUT/ran")
	rmdir "$SCRATCH/brief"
	put rtc/at-3 now
	is_gone rtc/at-3
	is_gone rtc/at-1
	notices_become 'at-1 failed 3 root' 'at-2 failed 127 root' 'at-3 failed 126 root'
	prints 'failed 3 oops' log_field at-1 '.result, .exit_status, .output'
	contains "$(ctl log at-2)" 'cannot run no-such-command'
	contains "$(ctl log at-3)" "cannot change to $SCRATCH/brief"
	[[ ! -e $OUT/ran ]]
	ctl status
}

@test "--wake takes a type that wakes, and warns if nothing can wake the machine" {
	runner_start
	run -0 --separate-stderr at --wake +1h -- true
	contains "$stderr" 'warning: nothing can wake this machine'
	field_is rtc_wakeup/at-1 'then' sleep
}

@test "run tries the job, and leaves it for its time" {
	runner_start
	at +1h -- echo hello
	ALARM_JOBS_DIR=$DIR prints hello ctl run at-1
	at_rest rtc/at-1
	field_is rtc/at-1 state armed
	[[ -e $DIR/at-1 ]]
}

@test "a job that a snooze has run early does not run again at its time" {
	runner_start
	at +1h -- true
	put rtc/at-1 'snooze 0'
	is_gone rtc/at-1
	prints ok log_field at-1 .result
}

@test "stop removes a job that has not begun, and one that runs" {
	runner_start
	at +1h -- touch "$OUT/ran"
	prints 'alarmctl: at-1: it is removed' eval 'stop at-1 2>&1'
	[[ ! -e $DIR/at-1 ]]
	is_gone rtc/at-1
	at now -- sh -c "touch \"\$OUT/began\"; $GATE"
	wait_until test -e "$OUT/began"
	stop at-2
	[[ ! -e $DIR/at-2 ]]
	is_gone rtc/at-2
	prints stopped log_field at-2 .reason
	[[ ! -e $OUT/ran && ! -s $SENT/notices ]]
}

@test "stop needs no runner and no daemon to remove it, and removes no other job" {
	job_write other 'rtc every 1d'
	at now -- touch "$OUT/ran"
	prints 'alarmctl: at-1: it is removed' eval 'stop at-1 2>&1'
	runner_start
	at +1h -- touch "$OUT/ran"
	at +1h -- touch "$OUT/ran"
	at now -- sh -c "touch \"\$OUT/began\"; $GATE"
	wait_until test -e "$OUT/began"
	runner_stop
	put rtc/at-1 'snooze 0'
	stop at-1
	stop at-3
	prints stopped log_field at-3 .reason
	daemon_stop
	stop at-2
	run -1 stop other
	prints other ls -A "$DIR"
	daemon_start
	runner_start
	for name in at-1 at-2 at-3; do is_gone rtc/$name; done
	[[ ! -e $OUT/ran ]]
}

@test "with no daemon, stop ends the run too" {
	runner_start
	at now -- sh -c "touch \"\$OUT/began\"; $GATE"
	wait_until test -e "$OUT/began"
	daemon_stop
	stop at-1
	prints stopped log_field at-1 .reason
	prints '' ls -A "$DIR"
}

@test "the name of a job that has run or was stopped is not given again" {
	runner_start
	at now -- true
	is_gone rtc/at-1
	matches "$(at +1h -- true)" '^at-2 '
	stop at-2
	is_gone rtc/at-2
	runner_stop
	matches "$(at +1h -- true)" '^at-3 '
}

@test "nor is the name of a job that comes and goes while another is being written" {
	runner_start
	job_start slow env "ALARM_JOBS_DIR=$DIR" "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0" \
		strace -qq -o /dev/null -e inject=fsync:delay_enter=2s:when=1 alarmctl at now -- true
	wait_until compgen -G "$DIR/.new-*"
	run -0 at now -- true
	job_succeeds slow
	not equal "${output%% *}" "${job_output%% *}"
}

@test "of many that are given at once, each has its own name and runs once" {
	local number
	runner_start
	for number in {1..60}; do
		job_start "at$number" env "ALARM_JOBS_DIR=$DIR" alarmctl at now -- sh -c 'echo $0 >>"$OUT/ran"' "$number"
	done
	for number in {1..60}; do job_succeeds "at$number"; done
	equal "$(cat "$SCRATCH"/at[0-9]*.out | cut -d ' ' -f 1 | sort -V)" "$(seq -f at-%g 60)"
	wait_until prints '' find "$DIR" "$MNT/rtc" -type f
	prints "$(seq 60)" sort -n "$OUT/ran"
}

@test "a series, an option, a command for an alarm, a past time and nothing to run are refused, and change nothing" {
	rmdir "$DIR"
	refused() {
		run "-$1" --separate-stderr at "${@:3}"
		equal "$output" ''
		contains "$stderr" "$2"
		[[ ! -e $DIR ]]
	}
	refused 1 repeats every day 03:00 -- true
	refused 1 repeats +1h every 1h -- true
	refused 1 repeats '0 3 * * *' -- true
	for words in '+1h label=x' '+1h then=sleep' '+1h window 5min' '+1h random=1h' cancel 'snooze 5min' 'ensure +1h'; do
		refused 1 '' "$words" -- true
	done
	refused 1 '' $'+1h\n# alarm-user: daemon' -- true
	refused 1 '' '' -- true
	refused 1 'has passed' "@$((EPOCHSECONDS - 61))" -- true
	refused 1 'a command must follow --' +1h make all </dev/null
	refused 1 'nothing to run' +1h </dev/null
	refused 1 'nothing to run' +1h <<<' '
	refused 1 binary +1h </bin/true
	refused 2 'needs a time and a command' +1h --
	refused 2 'needs a time and a command' -- true
	refused 2 'needs a time and a command' --wake
	refused 2 'does not take' --now +1h -- true
	refused 2 'does not take' +1h --wak -- true
}

@test "a job that the daemon refuses, or that others could change, is not left behind" {
	chown 1000:1000 "$DIR"
	install -d -o 1000 "$SCRATCH/home"
	export ALARM_JOBS_STATE=$SCRATCH/home/runs
	as 1000 runner_start
	run -1 as 1000 at --wake +1h -- true
	contains "$output" 'the group alarm'
	prints '' ls -A "$DIR"
	chmod 777 "$DIR"
	run -1 as 1000 at +1h -- true
	contains "$output" "$DIR"
	prints '' ls -A "$DIR"
}

@test "with no runner or no daemon it warns, and the command that it gives runs the job" {
	rmdir "$DIR"
	run -0 --separate-stderr at now -- touch "$OUT/ran"
	matches "$output" '^at-1 runs '
	equal "$stderr" "alarmctl: warning: no runner is there to run it; type: alarmctl jobs $DIR"
	job_start runner sh -c "exec ${stderr#*type: }"
	is_gone rtc/at-1
	[[ -e $OUT/ran ]]
	daemon_stop
	run -0 --separate-stderr at now -- touch "$OUT/second"
	contains "$stderr" 'warning: no job runs without the daemon'
	daemon_start
	is_gone rtc/at-2
	[[ -e $OUT/second ]]
}

@test "a job with alarm-once goes after its last try, or after the try that succeeds, even if its line repeats" {
	job_write hopeless 'rtc @1000' false 'once: yes' 'retry: 100ms 100ms'
	job_write lucky 'rtc @1000' '[ $ALARM_TRY = 2 ]' 'once: yes' 'retry: 1h 1h'
	job_write series 'rtc now every 1h' true 'once: yes'
	job_write kept 'rtc @1000' true 'once: no'
	runner_start
	is_gone rtc/hopeless
	prints 'failed failed failed' log_field hopeless .result
	notices_become 'hopeless failed 1 root'
	wait_until field_is rtc/lucky state snoozed
	runner_stop
	runner_start
	at_rest rtc/lucky
	[[ -e $DIR/lucky ]]
	put rtc/lucky 'snooze 1s'
	is_gone rtc/lucky
	prints 'failed ok' log_field lucky .result
	is_gone rtc/series
	prints kept ls "$DIR"
}

@test "a job with alarm-once stays while it waits for its needs or has a fault" {
	check_write
	job_write needy 'rtc @1000' true 'once: yes' "needs: $CHECK"
	job_write faulty 'rtc @1000' true 'once: yes' 'timeout: soon'
	job_write unsure 'rtc @1000' true 'once: maybe'
	runner_start
	fault_becomes unsure 'is not yes or no'
	result_becomes faulty failed
	wait_until test -e "$OUT/asked"
	runs_are needy
	ls "$DIR"/{needy,faulty,unsure}
	touch "$OUT/ready"
	is_gone rtc/needy
	runs_are needy 1
}

@test "a job with alarm-once that is installed again for a new time runs again" {
	runner_start
	for due in 1000 2000; do
		job_write again "rtc @$due" true 'once: yes'
		is_gone rtc/again
	done
	job_write again "rtc @$FAR" true 'once: yes'
	runs_are again 1 1
	[[ -e $DIR/again ]]
	for _ in 1 2; do
		job_write again 'rtc +1s' true 'once: yes'
		is_gone rtc/again
	done
	runs_are again 1 1 1 1
}
