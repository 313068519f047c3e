#!/usr/bin/env bats
# The package, under real systemd and logind. The tests build on the first, which installs it;
# the others install it themselves if they find a new guest.

load guest

setup_file() {
	guest_prepare debian
}

setup() {
	guest_setup
	guest 'source /guest/debian.bash'
}

@test "installing the package makes the alarm group and starts a service that can wake the machine" {
	guest <<-'EOF'
		not getent group alarm
		package_ready
		getent group alarm
		systemctl is-enabled alarmfs
		systemctl is-active alarmfs
		status_is can_wake yes
		status_is freeze_guard yes
		status_is store ok
		await inhibits delay
		not as other sh -c "echo +1h >$A/rtc_wakeup/refused"
		as other sh -c "echo +1h >$A/rtc/allowed && rm $A/rtc/allowed"
	EOF
}

@test "a member of alarm sets an alarm, runs systemctl suspend with cat waiting, and is woken on time" {
	guest <<-'EOF'
		package_ready
		as member touch $A/rtc_wakeup/tea
		waiting tea as member cat $A/rtc_wakeup/tea
		waiting events cat $A/events
		read -r before </sys/power/suspend_stats/success
		stopwatch
		as member sh -c "echo '+12s hold=0' >$A/rtc_wakeup/tea && systemctl suspend"
		await_sleep $before
		woke_after 12
		fired tea
		between "$late" 0 10
		await_resume
		status_is last_wake rtc_wakeup/tea
		await grep -q ' resume - ' events.out
		matches "$(<events.out)" ' suspend - kind=.* resume - slept='
		journalctl -u alarmfs | grep -E 'woke.*rtc_wakeup/tea|rtc_wakeup/tea.*woke'
		await inhibits delay
	EOF
}

@test "a hold shows in systemd-inhibit --list, keeps a user from suspending, and then goes" {
	guest <<-'EOF'
		package_ready
		not inhibits block
		echo 'now hold=10min' >$A/rtc_wakeup/job
		await inhibits block
		not as member systemctl suspend
		echo dismiss >$A/rtc_wakeup/job
		await not inhibits block
		echo 'now hold=4s' >$A/rtc_wakeup/job
		await inhibits block
		await not inhibits block
		status_is holds 0
		rm $A/rtc_wakeup/job
	EOF
}

@test "a write to timezone goes through timedated, and a change there reaches the daemon" {
	guest <<-'EOF'
		package_ready
		echo Asia/Tokyo >$A/timezone
		same "$(<$A/timezone)" Asia/Tokyo
		journalctl -u systemd-timedated | grep Asia/Tokyo
		same "$(date +%z)" +0900
		same "$(kernel_minutes_west)" -540
		waiting change cat $A/time_changed
		timedatectl set-timezone Etc/UTC
		finished change
		matches "$output" ' zone$'
		matches "$(<$A/timezone)" UTC
	EOF
}

@test "the hardened service may set the time" {
	guest <<-'EOF'
		package_ready
		target=$((EPOCHSECONDS + 120))
		echo "@$target" >$A/time/rtc
		between $EPOCHSECONDS $target 'target + 10'
		rtc_get
		between $rtc_ahead -2 2
	EOF
}

@test "the daemon takes its locks again, and hears of sleep, after logind restarts" {
	guest <<-'EOF'
		package_ready
		echo 'now hold=10min' >$A/rtc_wakeup/job
		await inhibits block
		systemctl stop systemd-logind
		# logind would otherwise take up the old locks from here.
		rm -rf /run/systemd/inhibit/*
		systemctl start systemd-logind
		await inhibits delay
		await inhibits block
		rm $A/rtc_wakeup/job
		await not inhibits block
		hears_of_sleep
	EOF
}

@test "the daemon hears of sleep after the bus restarts" {
	guest <<-'EOF'
		package_ready
		status_get pid
		pid=$value
		systemctl stop dbus.socket dbus.service
		await status_is logind no
		systemctl start dbus.socket dbus.service
		systemctl restart systemd-logind
		await status_is logind yes
		await inhibits delay
		hears_of_sleep
		status_is pid $pid
	EOF
}

@test "systemctl reload takes a new config, and fails on a bad one" {
	guest <<-'EOF'
		package_ready
		cp /etc/alarmfs.conf saved.conf
		echo 'rtc = none' >/etc/alarmfs.conf
		systemctl reload alarmfs
		await status_is can_wake no
		echo 'nonsense = 1' >/etc/alarmfs.conf
		not systemctl reload alarmfs
		systemctl is-active alarmfs
		cp saved.conf /etc/alarmfs.conf
		systemctl reload alarmfs
		await status_is can_wake yes
	EOF
}

@test "a loop and a bind mount live through a restart, an upgrade, a kill, and a suspend after each" {
	guest <<-'EOF'
		package_ready
		journal_mark
		mkdir -p /mnt/bound
		: >$A/rtc_wakeup/tea
		waiting loop follow $A/rtc_wakeup/tea
		waiting bound unshare --mount bash -c \
			"mount --bind $A /mnt/bound && while cat /mnt/bound/rtc_wakeup/tea; do :; done"
		fires=0
	EOF
	# shellcheck disable=SC2016 # the guest expands it
	for action in 'systemctl restart alarmfs' 'dpkg -i /guest/alarmfs.deb' 'kill -KILL $server'; do
		guest <<-EOF
			status_get server_pid
			server=\$value
			$action
			await not status_is server_pid \$server
			await status_is logind yes
			woken_by rtc_wakeup/tea hold=0
			await printed loop \$((++fires))
			await printed bound \$fires
			await status_is waiting_reads 2
		EOF
	done
	guest <<-'EOF'
		same "$(wc -l <loop.out) $(wc -l <bound.out)" '3 3'
		same "$(systemd-inhibit --list --no-legend | grep -c ^alarmfs)" 1
		not journaled refused
		rm $A/rtc_wakeup/tea
		await not running bound
	EOF
}

@test "a stop and a kill of the supervisor keep the alarms" {
	guest <<-'EOF'
		package_ready
		as member sh -c "echo @4000000000 >$A/rtc_wakeup/wall && echo +1h >$A/systemtime/boot"
		before=$(cut -f 1-4,8 $A/list)
		replaced() { [[ -e $A/status ]] && ! grep -qsx "pid=$pid" $A/status && grep -qs ^pid= $A/status; }
		for action in 'systemctl stop alarmfs; systemctl start alarmfs' 'kill -KILL $pid'; do
			status_get pid
			pid=$value
			eval "$action"
			await replaced
			same "$(cut -f 1-4,8 $A/list)" "$before"
			same "$(grep -c " $A " /proc/mounts)" 1
		done
		rm $A/rtc_wakeup/wall $A/systemtime/boot
	EOF
}

@test "the user unit gives a user a mount of their own" {
	guest <<-'EOF'
		package_ready
		systemctl start user@1000
		mine=/run/user/1000/alarm
		own systemctl --user start alarmfs
		fire_parse "$(own sh -c "echo +100ms >$mine/rtc/tea && timeout 30 cat $mine/rtc/tea")"
		own systemctl --user stop alarmfs
		not grep $mine /proc/mounts
		same "$(own systemctl --user show -P Result alarmfs)" success
		systemctl stop --no-block user@1000
	EOF
}

@test "systemctl poweroff leaves the power_on alarm in the RTC, and the next boot starts the service with the alarms" {
	guest <<-'EOF'
		package_ready
		target=$((EPOCHSECONDS + 3600))
		as member sh -c "echo @4000000000 >$A/rtc_wakeup/wall && echo @$target >$A/power_on/shop"
		echo +10min >$A/elapsed_realtime_wakeup/boot
		# Only a write at shutdown can put this right again.
		echo 0 >$RTC/wakealarm
		rtc_get
	EOF
	expected=$(guest_value 'target + rtc_ahead')
	guest_send 'systemctl poweroff; pause 600'
	guest_await_state shutdown
	guest_rtc_rings $((expected - 3)) $((expected + 3))
	guest_power_cut
	guest_boot "${rings:?}"
	guest <<-'EOF'
		systemctl is-active alarmfs
		fire_parse "$(as member timeout 30 cat $A/power_on/shop)"
		state_is rtc_wakeup/wall armed
		same "$next_due $owner" '4000000000 member'
		not listed elapsed_realtime_wakeup/boot
		rm $A/power_on/shop $A/rtc_wakeup/wall
	EOF
}

@test "the fstab line mounts it in place of the service, by mount and by systemd" {
	guest <<-'EOF'
		package_ready
		echo @4000000000 >$A/rtc/kept
		systemctl stop alarmfs
		cp /guest/project/conf/fstab /etc/fstab
		systemctl daemon-reload
		for way in "mount $A:umount $A" 'systemctl start run-alarm.mount:systemctl stop run-alarm.mount'; do
			${way%:*}
			state_is rtc/kept armed
			status_is can_wake yes
			fire_parse "$(as other sh -c "echo +100ms >$A/rtc/tea && timeout 30 cat $A/rtc/tea")"
			${way#*:}
			await not grep -qsx alarmfs /proc/[0-9]*/comm
			not grep " $A " /proc/mounts
		done
		: >/etc/fstab
		systemctl start alarmfs
		rm $A/rtc/kept $A/rtc/tea
	EOF
}

@test "purging the package leaves no mount, process or state" {
	guest <<-'EOF'
		package_ready
		reader rtc_wakeup/left
		echo +1h >$A/rtc_wakeup/left
		dpkg --purge alarmfs
		not grep alarm /proc/mounts
		not grep -s ^alarmfs /proc/[0-9]*/comm
		not test -e /var/lib/alarmfs
		not test -e /etc/alarmfs.conf
		await not running left
		not wait ${readers[left]}
		not inhibits delay
	EOF
}
