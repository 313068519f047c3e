#!/usr/bin/env bats
# What needs a /dev/fuse that all may open, or a kernel setting.

load guest

setup_file() {
	# Debian 13's fusermount3 runs /bin/umount with options that BusyBox's lacks.
	guest_add_program "$(type -P umount)"
	guest_add "$(type -P umount)" /bin/umount
	guest_prepare bare
}

# `own` runs a command in a session of the user `member`, whose mount is $mine.
session_open() {
	guest <<-'EOF'
		mkdir -m 700 /tmp/member /tmp/member/run
		chown -R member:member /tmp/member
		own() { as member env HOME=/tmp/member XDG_RUNTIME_DIR=/tmp/member/run "$@"; }
		mine=/tmp/member/run/alarm
	EOF
}

@test "an ordinary user mounts their own through fusermount3, and its reader lasts through a freeze" {
	session_open
	guest <<-'EOF'
		own alarmfs
		grep "$mine fuse.*user_id=1000" /proc/mounts
		test -s /tmp/member/.local/state/alarmfs/alarms.db
		matches "$(own cat $mine/status)" $'can_wake=no\nwake_problem=[^\n]*CAP_WAKE_ALARM'
		own sh -c "echo +1h >$mine/rtc_wakeup/tea"
		spawn tea own cat $mine/rtc_wakeup/tea
		await own grep -q '^waiting_reads=1$' $mine/status
		freezer_only
		to_ram
		unfired tea
		own sh -c "echo +100ms >$mine/rtc_wakeup/tea"
		fired tea
		own fusermount3 -u $mine
		await not pidof alarmfs
		not grep $mine /proc/mounts
	EOF
}

@test "SIGTERM unmounts an ordinary user's mount, and the next start clears one left by a crash" {
	session_open
	guest <<-'EOF'
		signal() { kill -$1 "$(own sed -n 's/^pid=//p' $mine/status)" && await not pidof alarmfs; }
		own alarmfs
		own sh -c "echo +1h >$mine/rtc/kept"
		signal KILL
		own alarmfs
		same "$(grep -c $mine /proc/mounts)" 1
		own grep $'^rtc\tkept\tarmed' $mine/list
		signal TERM
		not grep $mine /proc/mounts
	EOF
}

@test "under fs.protected_regular a script does not write to a name that another user took first" {
	guest <<-'EOF'
		daemon_start
		echo 2 >/proc/sys/fs/protected_regular
		as other sh -c "touch $A/rtc/backup && chmod 666 $A/rtc/backup"
		not as member sh -c "echo +1h >$A/rtc/backup"
		not sh -c "echo +1h >$A/rtc/backup"
		state_is rtc/backup idle
		as member sh -c "echo +1h >$A/rtc_wakeup/own && echo +2h >$A/rtc_wakeup/own"
		as member sh -c "touch $A/rtc_wakeup/taken && chmod 666 $A/rtc_wakeup/taken"
		not sh -c "echo +1h >$A/rtc_wakeup/taken"
		state_is rtc_wakeup/taken idle
		echo 0 >/proc/sys/fs/protected_regular
	EOF
}

@test "under fs.protected_regular an alarm that is meant to be shared is set with dd conv=nocreat" {
	guest <<-'EOF'
		daemon_start
		echo 2 >/proc/sys/fs/protected_regular
		as other sh -c "touch $A/rtc/shared && chmod 666 $A/rtc/shared"
		as member sh -c "echo +1h | dd conv=nocreat status=none of=$A/rtc/shared"
		state_is rtc/shared armed
		same $owner other
		echo 0 >/proc/sys/fs/protected_regular
	EOF
}
