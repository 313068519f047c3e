#!/usr/bin/env bats
# then=sleep where there is no logind. long/logind.bats has it with one.

load guest

setup_file() {
	guest_prepare disk
}

@test "then=sleep suspends again after each wake, until an alarm without it wakes the machine" {
	guest <<-'EOF'
		daemon_start
		: >$A/rtc_wakeup/job
		waiting job follow $A/rtc_wakeup/job
		sleeps_mark
		echo '+5s every 12s count=2 then=sleep' >$A/rtc_wakeup/job
		echo +29s >$A/rtc_wakeup/morning
		to_ram
		await_sleep $((sleeps + 2))
		await logged 'woken by rtc_wakeup/morning'
		printed job 2
		same "$(grep -c 'suspending again after rtc_wakeup/job' /run/log)" 2
		status_is then_sleep no
	EOF
}

@test "then=sleep leaves a machine up that was awake, or that something else woke" {
	guest_send <<-'EOF'
		daemon_start
		echo 'now hold=0 then=sleep' >$A/rtc_wakeup/awake
		await logged 'staying awake after rtc_wakeup/awake: it did not wake the machine'
		status_is then_sleep no
		echo '+1h then=sleep' >$A/rtc_wakeup/later
		to_ram
		status_is last_wake other
		status_is then_sleep no
	EOF
	guest_await_state suspended
	# The guest's clocks do not show a sleep of less than a second.
	sleep 2
	guest_press_key
}

@test "a user's holder puts off then=sleep for max_hold at most, even if it is renewed" {
	guest <<-'EOF'
		daemon_start 'max_hold = 6s'
		: >$A/rtc_wakeup/job
		waiting job follow $A/rtc_wakeup/job
		user() { exec setpriv --reuid 1000 --regid 1000 --clear-groups bash -c "$1" $A/systemtime; }
		round=0
		# The second's holders overlap, so that there is always one that is younger than max_hold.
		for script in 'exec 5<>$0/0; echo hold >&5; exec sleep 1000' \
			'while exec 5<>$0/$((++i)); do echo hold >&5; exec 6>&5; sleep 1; done'; do
			spawn holder user "$script"
			await listed systemtime/$((round++))
			sleeps_mark
			echo '+5s hold=0 then=sleep' >$A/rtc_wakeup/job
			echo '+25s hold=0' >$A/rtc_wakeup/morning
			to_ram
			pause 1.5
			status_is then_sleep yes
			not slept_since $((sleeps + 1))
			await_sleep $((sleeps + 1))
			await status_is last_wake rtc_wakeup/morning
			running holder
			reader_kill holder
		done
	EOF
}

@test "then=sleep waits for each hold and holder and for a near alarm, also across takeovers" {
	guest_send <<-'EOF'
		daemon_start
		echo '+5s hold=10min then=sleep,remove' >$A/rtc_wakeup/job
		to_ram
		sleeps_mark
		still_up() { pause 1.5 && status_is then_sleep yes && not logged 'suspending again'; }
		exec 5<>$A/rtc_wakeup/job 6<>$A/rtc/other
		read -r <&5
		await not listed rtc_wakeup/job
		server_replace
		still_up
		echo hold >&5
		echo hold >&6
		exec 5>&-
		await status_is holds 0
		server_replace USR2
		still_up
		status_is last_wake rtc_wakeup/job
		reader rtc_wakeup/near 6>&-
		echo '+4s hold=0 then=sleep' >$A/rtc_wakeup/near
		exec 6>&-
		await_sleep $sleeps
		fired near
		logged 'suspend: no alarm is set'
	EOF
	guest_await_state suspended
	guest_await_state running
	guest_await_state suspended
	guest_press_key
}

@test "an alarm that wakes the machine for use is not overruled by a then=sleep that is due with it" {
	guest <<-'EOF'
		daemon_start
		for times in '5 5.5' '5.5 5'; do
			echo "+${times% *}s hold=0" >$A/rtc_wakeup/bell
			echo "+${times#* }s hold=0 then=sleep" >$A/elapsed_realtime_wakeup/job
			to_ram
			cat $A/rtc_wakeup/bell $A/elapsed_realtime_wakeup/job
			status_is then_sleep no
			status_is kept_awake_by 'wakeup alarm: rtc_wakeup/bell has fired, and has no then=sleep'
		done
	EOF
}

@test "then=sleep yields to a terminal" {
	guest <<-'EOF'
		daemon_start
		mkdir -p /dev/pts
		mount -t devpts devpts /dev/pts
		echo '+5s hold=10min then=sleep' >$A/elapsed_realtime_wakeup/second
		to_ram
		status_is then_sleep yes
		cat $A/elapsed_realtime_wakeup/second
		pause 1
		exec 5<>/dev/ptmx
		rm $A/elapsed_realtime_wakeup/second
		await logged 'staying awake after elapsed_realtime_wakeup/second: somebody has used the terminal'
		status_is then_sleep no
		exec 5>&-
		umount /dev/pts
	EOF
}

@test "then=sleep does not suspend a machine that can no longer wake" {
	guest <<-'EOF'
		daemon_start
		echo '+5s hold=10min then=sleep' >$A/rtc_wakeup/job
		to_ram
		# The RTC may wake the machine a moment before the fire.
		await status_is holds 1
		echo 'rtc = none' >/etc/alarmfs.conf
		kill -HUP $daemon
		await status_is can_wake no
		rm $A/rtc_wakeup/job
		await logged 'staying awake after rtc_wakeup/job: nothing could wake this machine again'
	EOF
}

@test "a wake at the end of the RTC's range goes back to sleep, and the alarm's own wake does not" {
	guest <<-'EOF'
		daemon_start 'rtc_range = 6s'
		echo +1h >$A/rtc_wakeup/far
		sleeps_mark
		to_ram
		await_sleep $((sleeps + 1))
		logged "suspending again after the wake at the end of the RTC's range"
		status_is then_sleep yes
		echo now >$A/rtc_wakeup/far
		await logged 'rtc_wakeup/far has fired, and has no then=sleep'
		status_is then_sleep no
	EOF
}

@test "sleep_when_idle suspends in place of a power-off that the next alarm could not end, and waits for a near one" {
	guest <<-'EOF'
		daemon_start
		sleeps_mark
		echo '+4s hold=0' >$A/rtc_wakeup/near
		echo '+14s hold=10min' >$A/rtc_wakeup/morning
		printf '%s\n' 'sleep_when_idle = 1s' 'sleep_mode = poweroff' 'poweroff_command = touch /tmp/off' >/etc/alarmfs.conf
		kill -HUP $daemon
		await_sleep $sleeps
		await logged 'woken by rtc_wakeup/morning'
		logged 'suspend: sleeping for rtc_wakeup/morning'
		not logged 'sleeping for rtc_wakeup/near'
		not test -e /tmp/off
	EOF
}

@test "alarmctl sleep suspends until its time, and refuses one that repeats, has passed or is too near" {
	guest <<-'EOF'
		daemon_start
		stopwatch
		alarmctl sleep in 7 seconds
		woke_after 7
		logged 'woken by rtc_wakeup/alarmctl-sleep'
		sleeps_mark
		for refusal in 'every 1h:repeats' '@1000:has passed' '+2s:less than 5s' 'cancel:.' 'soonish:soonish'; do
			not alarmctl sleep ${refusal%:*} 2>said
			matches "$(<said)" "${refusal#*:}"
		done
		echo 'now hold=10min' >$A/rtc_wakeup/held
		not alarmctl sleep +6s 2>said
		matches "$(<said)" 'rtc_wakeup/held held the machine until it was too late'
		not slept_since $sleeps
		status_is alarms 1
	EOF
}

@test "then=sleep hibernates again after a wake from hibernation" {
	guest <<-'EOF'
		mkswap /dev/vdb
		swapon /dev/vdb
		daemon_start
		reader rtc_wakeup/job
		target=$((EPOCHSECONDS + 3600))
		echo "@$target every 1h hold=1s then=sleep" >$A/rtc_wakeup/job
		rtc_get
	EOF
	expected=$(guest_value 'target + rtc_ahead')
	guest_send <<-'EOF'
		echo hibernate >$A/power
		echo disk >/sys/power/state
		await logged 'woken by something else'
		logged 'hibernating again after rtc_wakeup/job'
		fired job
		status_is then_sleep no
		swapoff /dev/vdb
	EOF
	guest_await_state shutdown
	guest_rtc_rings $((expected - 3)) $((expected + 3))
	guest_power_cut
	guest_power_on "${rings:?}"
	guest_await_state shutdown
	guest_rtc_rings $((expected + 3595)) $((expected + 3605))
	guest_power_cut
	guest_power_on $((expected + 1800))
	guest_wait ok
}

@test "then=sleep powers off again through the config's command, and only if the alarm powered the machine on" {
	guest <<-'EOF'
		daemon_start
		target=$((EPOCHSECONDS + 3600))
		echo "@$target every 1h hold=0 then=sleep" >$A/power_on/logger
		daemon_stop
		sync
		rtc_get
	EOF
	expected=$(guest_value 'target + rtc_ahead')
	guest_power_cut
	guest_boot "$expected"
	# This shell stands in for init, which the command must ask.
	guest_send <<-'EOF'
		daemon_start 'poweroff_command = touch /run/shutdown'
		status_is last_wake power_on/logger
		pause 2
		not test -e /run/shutdown
		fire_parse "$(cat $A/power_on/logger)"
		await test -e /run/shutdown
		logged 'powering off again after power_on/logger'
		daemon_stop
		poweroff -f
	EOF
	guest_await_state shutdown
	guest_rtc_rings $((expected + 3595)) $((expected + 3605))
	guest_power_cut
	guest_boot $((expected + 3600 + 1800))
	guest <<-'EOF'
		daemon_start 'poweroff_command = touch /run/shutdown'
		await logged 'staying awake after power_on/logger: it did not wake the machine'
		status_is then_sleep no
	EOF
}

@test "suspend-then-hibernate needs no logind: the daemon wakes the machine itself, and hibernates" {
	guest <<-'EOF'
		mkswap /dev/vdb
		swapon /dev/vdb
		daemon_start
	EOF
	guest_send <<-'EOF'
		echo suspend >$A/power
		echo hibernate-after 7s >$A/power
		to_ram
		await logged 'woken by something else'
		logged 'hibernating again after the wake for suspend-then-hibernate'
		swapoff /dev/vdb
	EOF
	guest_await_state shutdown
	guest_power_cut
	guest_power_on $((EPOCHSECONDS + 20000))
	guest_wait ok
}
