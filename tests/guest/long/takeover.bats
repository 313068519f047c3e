#!/usr/bin/env bats
# Readers under systemd, while the service is restarted, upgraded and killed.

load ../guest

setup_file() {
	guest_prepare debian
}

setup() {
	guest_setup
	guest 'source /guest/debian.bash'
}

@test "a loop and a bind mount live through a restart, an upgrade, a kill, and a suspend after each" {
	GUEST_TIMEOUT=600 guest <<-'EOF'
		package_ready
		echo '+1d every 1d hold=0' >$A/rtc_wakeup/beat
		mkdir -p /mnt/bound
		waiting loop follow $A/rtc_wakeup/beat
		waiting bound unshare --mount sh -c "mount --bind $A /mnt/bound && umount -l $A &&
			while cat /mnt/bound/rtc_wakeup/beat; do :; done"
		mount_id=$(grep " $A " /proc/self/mountinfo)
		kill_server() { status_get server_pid && kill -KILL $value; }
		fires=0
		for action in 'systemctl restart alarmfs' 'dpkg -i /guest/alarmfs.deb' kill_server; do
			# sed fails on EINTR.
			waiting strict sed 1q $A/time_changed
			status_get restarts
			restarts=$value
			$action
			await status_is restarts $((restarts + 1))
			status_is waiting_reads 3
			unfired strict
			reader_kill strict
			same "$(grep " $A " /proc/self/mountinfo)" "$mount_id"
			same "$(systemctl show -P NFileDescriptorStore alarmfs)" 0
			await inhibits delay
			sleeps_mark
			sleep_hook "echo 'snooze 6s' >$A/rtc_wakeup/beat"
			systemctl suspend
			await_sleep $sleeps
			await_resume
			status_is last_wake rtc_wakeup/beat
			fires=$((fires + 1))
			for name in loop bound; do
				await printed $name $fires
				same ${#lines[@]} $fires
				fire_parse "${lines[-1]}"
			done
			await status_is waiting_reads 2
		done
		rm $A/rtc_wakeup/beat
	EOF
}

@test "a wakeup alarm wakes a machine that suspends while there is no server" {
	guest <<-'EOF'
		package_ready
		status_get pid
		supervisor=$value
		status_get server_pid
		stopwatch
		echo '+10s hold=0' >$A/rtc_wakeup/gap
		kill -STOP $supervisor
		kill -KILL $value
		inhibits delay
		to_ram
		woke_after 10
		kill -CONT $supervisor
		fire_parse "$(timeout 60 cat $A/rtc_wakeup/gap)"
		rm $A/rtc_wakeup/gap
	EOF
}

@test "a restart that cannot start fails the readers, and leaves none waiting" {
	guest <<-'EOF'
		package_ready
		reader rtc/left
		cp /etc/alarmfs.conf saved.conf
		echo 'nonsense = 1' >/etc/alarmfs.conf
		not systemctl restart alarmfs
		await not running left
		not wait ${readers[left]}
		cp saved.conf /etc/alarmfs.conf
		systemctl reset-failed alarmfs
		systemctl restart alarmfs
		rm $A/rtc/left
	EOF
}

@test "a user's own mount keeps its reader through a restart and a kill" {
	guest <<-'EOF'
		package_ready
		mine=/run/user/1000/alarm
		systemctl start user@1000
		own systemctl --user start alarmfs
		own touch $mine/rtc/tea
		spawn tea own sed 1q $mine/rtc/tea
		await own grep -qx waiting_reads=1 $mine/status
		own systemctl --user restart alarmfs
		kill -KILL "$(own sed -n s/^server_pid=//p $mine/status)"
		await own grep -qx restarts=2 $mine/status
		own sh -c "echo now >$mine/rtc/tea"
		fired tea
		own systemctl --user stop alarmfs
		not grep $mine /proc/mounts
	EOF
}
