#!/usr/bin/env bats
# The notice of sleep, holds and the freeze guard, as far as they show without sleeping.

load helpers

setup() {
	scratch_create
	daemon_start 'settle_time = 10ms' 'notice_timeout = 1h' 'hold = 0'
}

guard_other_than() {
	local pid
	pid=$(status_of freeze_guard_pid)
	[[ -n $pid && $pid != "$1" ]] && not process_gone "$pid" && status_is freeze_guard yes
}

@test "each notice makes power say sleeping until resume, and shows in events" {
	reader_start events events
	prints awake get power
	for kind in suspend hibernate poweroff; do
		put power "$kind"
		prints sleeping get power
		status_is power sleeping
		wait_until job_printed events " suspend - kind=$kind$"
		put power resume
		prints awake get power
	done
	wait_until prints 3 grep -c ' resume - slept=0.000000000$' "$SCRATCH/events.out"
}

@test "power takes its words as typed, and names them when it gets another" {
	in_shell bash <<<'printf " SUSPEND\r\n" >power'
	prints sleeping get power
	in_shell bash <<<'printf resume >power'
	prints awake get power
	put power resume
	fails_with EINVAL put power nap
	contains "$(get error)" hibernate
	prints awake get power
}

@test "status and the log name the alarm that the machine goes to sleep for" {
	put rtc/quiet +1m
	put rtc_wakeup/later +2h
	put elapsed_realtime_wakeup/sooner +1h
	put power suspend
	status_is slept_for elapsed_realtime_wakeup/sooner
	log_has elapsed_realtime_wakeup/sooner
	put power resume
	put power_on/boot +3h
	put power poweroff
	status_is slept_for power_on/boot
	status_is slept_for_due "$(($(due_ns power_on/boot) / 10 ** 9))"
}

@test "after a notice, fires that would not wake are held back until resume" {
	put rtc/a +1h
	reader_start reader rtc/a
	put power suspend
	put rtc/a +10ms
	put rtc_wakeup/b +50ms
	collect rtc_wakeup/b
	put power resume
	job_succeeds reader
	fire_parse "$job_output"
}

@test "a notice with no sleep after it wears off" {
	config_reload 'settle_time = 10ms' 'notice_timeout = 200ms'
	put power suspend
	put rtc/a +10ms
	collect rtc/a
	wait_until prints awake get power
}

@test "a notice waits for a wakeup alarm that is about to fire" {
	put rtc_wakeup/a +2900ms
	put power suspend
	field_is rtc_wakeup/a state pending
}

@test "a notice returns although a loop follows a fast series and a writer never rests" {
	put rtc/a 'every 10ms'
	job_start loop dash -c 'while cat "$1"; do :; done' dash "$MNT/rtc/a"
	job_start writer dash -c 'while echo +1h >"$1"; do :; done' dash "$MNT/rtc/b"
	wait_until job_printed loop .
	put power suspend
	prints sleeping get power
	job_running loop
	job_running writer
}

@test "a notice waits for a quiet mount: for settle_time, and for up to 1.5 s while it is in use" {
	config_reload 'settle_time = 300ms'
	local start
	start=$(clock_now systemtime)
	put power suspend
	ordered $((start + 300 * 10 ** 6)) "$(clock_now systemtime)"
	put power resume
	config_reload 'settle_time = 1200ms'
	job_start user dash -c 'while cat "$1"; do :; done' dash "$MNT/power"
	wait_until job_printed user awake
	start=$(clock_now systemtime)
	put power suspend
	ordered $((start + 1500 * 10 ** 6)) "$(clock_now systemtime)"
}

@test "a notice waits for a hold, and can be interrupted" {
	put rtc_wakeup/a 'now hold=1h'
	run -124 timeout 0.2 dash -c 'echo suspend >"$1"' dash "$MNT/power"
	prints awake get power
	job_start notice dash -c 'echo suspend >"$1"' dash "$MNT/power"
	sleep 0.1
	job_running notice
	put rtc_wakeup/a dismiss
	job_succeeds notice
}

@test "a hold outlasts the delivery, until dismiss, cancel, rm or the next wait" {
	for ending in 'put rtc_wakeup/a dismiss' 'put rtc_wakeup/a cancel' \
		"limited rm $MNT/rtc_wakeup/a" 'reader_start reader rtc_wakeup/a'; do
		put rtc_wakeup/a '+10ms hold=1h'
		collect rtc_wakeup/a
		status_is holds 1
		$ending
		status_is holds 0
	done
}

@test "a hold ends by itself, and only wakeup types take one" {
	config_reload 'hold = 1h'
	for type in "${TYPES[@]}"; do put "$type/a" now; done
	status_is holds 3
	put power_on/b 'now hold=50ms'
	wait_until status_is holds 3
	fails_with EINVAL put rtc/b 'now hold=1s'
	fails_with EINVAL put rtc_wakeup/b 'now hold=61min'
	contains "$(get error)" 1h
}

@test "hold holds until its last descriptor is closed, and that ends the fire's own hold too" {
	put rtc_wakeup/a 'now hold=1h'
	exec 5<>"$MNT/rtc_wakeup/a" 6<>"$MNT/rtc_wakeup/a" 7<>"$MNT/rtc/b"
	echo hold >&5
	echo hold >&6
	echo hold >&7
	put rtc_wakeup/a dismiss
	exec 5>&-
	status_is holds 1
	put rtc_wakeup/a 'now hold=1h'
	exec 6>&-
	wait_until status_is holds 0
	exec 7>&-
}

@test "max_hold bounds a holder unless root owns the alarm" {
	config_reload 'max_hold = 100ms'
	put rtc_wakeup/roots +1h
	put rtc_wakeup/users +1h
	chown 4000 "$MNT/rtc_wakeup/users"
	exec 5<>"$MNT/rtc_wakeup/roots" 6<>"$MNT/rtc_wakeup/users"
	echo hold >&5
	echo hold >&6
	wait_until status_is holds 1
	server_replace KILL
	exec 6>&-
	status_is holds 1
	exec 5>&-
	wait_until status_is holds 0
}

@test "max_hold bounds a user who holds an alarm of root's, once root has let go" {
	config_reload 'max_hold = 100ms'
	put rtc_wakeup/shared +1h
	chmod 666 "$MNT/rtc_wakeup/shared"
	exec 5<>"$MNT/rtc_wakeup/shared"
	echo hold >&5
	as 61001 job_start user perl -e 'open my $file, "+<", $ARGV[0] or die $!;
		syswrite $file, "hold\n" or die $!; $| = 1; print "held\n"; sleep 1000' \
		"$MNT/rtc_wakeup/shared" 5>&-
	wait_until job_printed user held
	server_replace KILL
	sleep 0.2
	status_is holds 1
	exec 5>&-
	wait_until status_is holds 0
	job_running user
}

@test "holds keep their end times through a takeover" {
	put rtc_wakeup/long 'now hold=1h'
	put rtc_wakeup/short 'now hold=1s'
	# Were a takeover to start the short hold anew, it would never end.
	replaced_until_one_is_left() {
		server_replace KILL
		sleep 0.4
		status_is holds 1
	}
	wait_until replaced_until_one_is_left
	server_replace USR2
	status_is holds 1
	put rtc_wakeup/long dismiss
	status_is holds 0
}

@test "a notice goes on through a takeover, while it waits and once it is served" {
	put rtc_wakeup/next +1h
	put rtc_wakeup/a 'now hold=1h'
	job_start notice dash -c 'echo hibernate >"$1"' dash "$MNT/power"
	wait_until prints sleeping get power
	server_replace KILL
	job_running notice
	put rtc_wakeup/a dismiss
	job_succeeds notice
	put rtc/held +1h
	reader_start reader rtc/held
	put rtc/held +50ms
	server_replace USR2
	prints sleeping get power
	status_is slept_for rtc_wakeup/next
	sleep 0.1
	job_running reader
	put power resume
	job_succeeds reader
}

@test "then=sleep does nothing to a machine that is awake, and the log says so" {
	put rtc_wakeup/a 'now then=sleep'
	wait_until log_has 'staying awake after rtc_wakeup/a: it did not wake the machine'
	status_is then_sleep no
}

@test "lead= does not make a power_on alarm fire early" {
	put power_on/a '+10m lead=1h'
	fails_with EAGAIN get_now power_on/a
	field_is power_on/a state armed
}

@test "where the machine cannot be woken, require_wake refuses wakeup alarms only" {
	config_reload 'require_wake = yes'
	for type in rtc_wakeup elapsed_realtime_wakeup power_on; do
		fails_with EOPNOTSUPP put "$type/a" +1h
	done
	contains "$(get error)" require_wake
	put rtc/a +1h
	status_is alarms 1
}

@test "without CAP_WAKE_ALARM wakeup alarms still fire" {
	daemon_stop
	DAEMON_WRAPPER=(setpriv '--bounding-set=-wake_alarm,-block_suspend,-sys_time')
	daemon_start
	status_is can_wake no
	for type in rtc_wakeup elapsed_realtime_wakeup power_on; do
		put "$type/a" +10ms
		collect "$type/a"
	done
}

@test "a guard that is killed is replaced, and its readers get no false fire" {
	put rtc/a +1h
	reader_start reader rtc/a
	for _ in 1 2 3; do
		wait_until guard_other_than "${guard-}"
		guard=$(status_of freeze_guard_pid)
		# The guard may be renewed at this very moment.
		kill -KILL "$guard" || process_gone "$guard"
	done
	wait_until guard_other_than "$guard"
	wait_until field_is rtc/a waiters 1
	put rtc/a 'now label=real'
	job_succeeds reader
	fire_parse "$job_output"
	equal "$label" real
}

@test "a new reader gets a guard that is younger than it" {
	put rtc/a +1h
	reader_start first rtc/a
	wait_until guard_other_than ''
	guard=$(status_of freeze_guard_pid)
	reader_start second rtc/a
	wait_until guard_other_than "$guard"
	wait_until process_gone "$guard"
}
