#!/usr/bin/env bats
# Notice of sleep through the `power` file, and holds, where there is no logind.

load guest

setup_file() {
	guest_prepare bare
}

@test "the sleep hook gives notice, and the log, status and events tell of the sleep and its end" {
	guest <<-'EOF'
		daemon_start
		status_is logind no
		waiting events cat $A/events
		reader rtc_wakeup/tea
		stopwatch
		echo +7s >$A/rtc_wakeup/tea
		sh /guest/project/conf/sleep-hook pre suspend
		same "$(<$A/power)" sleeping
		status_is power sleeping
		status_is slept_for rtc_wakeup/tea
		status_get slept_for_due
		planned=${value%.*}
		await logged "rtc_wakeup/tea.*$(date -d @$planned +%T)"
		to_ram
		woke_after 7
		sh /guest/project/conf/sleep-hook post suspend
		same "$(<$A/power)" awake
		fired tea
		between $planned 'due - 1' 'due + 1'
		status_is last_wake rtc_wakeup/tea
		await logged 'woke.*rtc_wakeup/tea|rtc_wakeup/tea.*woke'
		await grep -q ' fired ' events.out
		await grep -q ' resume - ' events.out
		matches "$(<events.out)" ' suspend - kind=suspend.* resume - slept=[0-9]'
		same "$(grep -c ' resume ' events.out)" 1
		await rtc_is_off
	EOF
}

@test "a notice waits for a wakeup alarm that is due within 2 s" {
	guest <<-'EOF'
		daemon_start
		reader rtc_wakeup/soon
		echo '+1.5s hold=0' >$A/rtc_wakeup/soon
		echo suspend >$A/power
		state_is rtc_wakeup/soon idle
		fired soon
	EOF
}

@test "a wakeup alarm that fires between the notice and the sleep brings the machine straight back" {
	guest <<-'EOF'
		daemon_start
		reader rtc_wakeup/between
		echo '+5s hold=1min' >$A/rtc_wakeup/between
		echo suspend >$A/power
		fired between
		stopwatch
		to_ram
		rtc_get
		between 'rtc_now - stopwatch' 0 20
		echo resume >$A/power
		status_is holds 1
	EOF
}

@test "a wakeup alarm that is set after the notice gets into the RTC" {
	guest <<-'EOF'
		daemon_start
		echo hibernate >$A/power
		target=$((EPOCHSECONDS + 3600))
		echo "@$target" >$A/rtc_wakeup/late
		await rtc_holds $target
	EOF
}

@test "a notice holds back fires that do not wake, until the resume" {
	guest <<-'EOF'
		daemon_start
		reader rtc/held
		echo suspend >$A/power
		echo +100ms >$A/rtc/held
		pause 1
		unfired held
		echo resume >$A/power
		fired held
	EOF
}

@test "a notice with no sleep after it wears off" {
	guest <<-'EOF'
		daemon_start 'notice_timeout = 3s'
		reader rtc/held
		echo +1h >$A/rtc_wakeup/later
		echo hibernate >$A/power
		not rtc_is_off
		status_is power sleeping
		echo +100ms >$A/rtc/held
		fired held
		await status_is power awake
		await rtc_is_off
		status_is last_wake ''
	EOF
}

@test "a notice returns although the mount never comes to rest" {
	guest <<-'EOF'
		daemon_start
		scribble() { while echo +1h >$A/systemtime/busy; do :; done; }
		spawn writer scribble
		await test -e $A/systemtime/busy
		stopwatch
		echo suspend >$A/power
		rtc_get
		between 'rtc_now - stopwatch' 0 15
		running writer
	EOF
}

@test "a hold ends by itself, and a notice waits for that" {
	guest <<-'EOF'
		daemon_start
		stopwatch
		echo 'now hold=3s' >$A/rtc_wakeup/job
		await status_is holds 1
		echo suspend >$A/power
		woke_after 3
		status_is holds 0
	EOF
}

@test "dismiss, cancel, rm and the next wait each end a hold" {
	guest <<-'EOF'
		daemon_start
		job=$A/elapsed_realtime_wakeup/job
		for release in "echo dismiss >$job" "echo cancel >$job" "rm $job" "spawn next cat $job"; do
			echo 'now hold=10min' >$job
			cat $job
			status_is holds 1
			eval "$release"
			await status_is holds 0
		done
	EOF
}

@test "a wakeup timer keeps the kernel awake until the daemon has seen it" {
	guest <<-'EOF'
		daemon_start
		# The kernel counts each time that a source registered with EPOLLWAKEUP becomes active.
		activations() {
			total=0
			for source in /sys/class/wakeup/*; do
				[[ $(<$source/name) != *timerfd* ]] || ((total += $(<$source/active_count))) || true
			done
		}
		reader rtc_wakeup/tea
		activations
		before=$total
		echo +500ms >$A/rtc_wakeup/tea
		fired tea
		activations
		between $total 'before + 1' 'before + 100'
	EOF
}

@test "where the kernel has wake locks, a hold takes one with a timeout and gives it back" {
	guest <<-'EOF'
		# Debian's kernels have none, so two plain files stand in for them.
		mount -t tmpfs tmpfs /sys/power
		touch /sys/power/wake_lock /sys/power/wake_unlock
		daemon_start
		echo 'now hold=1min' >$A/rtc_wakeup/job
		await test -s /sys/power/wake_lock
		read -r name nanoseconds </sys/power/wake_lock || true
		between "$nanoseconds / 1000000000" 45 65
		echo dismiss >$A/rtc_wakeup/job
		await test -s /sys/power/wake_unlock
		same "$(</sys/power/wake_unlock)" "$name"
		daemon_stop
		umount /sys/power
	EOF
}
