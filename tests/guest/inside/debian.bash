# shellcheck shell=bash disable=SC2154 # steps.bash sets the variables
# Steps for the guest with systemd and logind.

# Installs the package if it is missing, with two users: `member` of the group alarm, and `other`.
package_ready() {
	if [[ ! -e /lib/systemd/system/alarmfs.service ]]; then
		dpkg -i /guest/alarmfs.deb
		useradd -m -u 1000 -G alarm member
		useradd -m -u 1001 other
		# This grants what a session at the machine's own screen is granted.
		cat >/etc/polkit-1/rules.d/suspend.rules <<-'EOF'
			polkit.addRule(function(action, subject) {
				if (action.id == "org.freedesktop.login1.suspend" && subject.user == "member")
					return polkit.Result.YES;
			});
		EOF
		systemctl start polkit
	fi
	await status_is logind yes
}

# configure [LINE...]: makes these the daemon's config.
configure() {
	printf '%s\n' "$@" >/etc/alarmfs.conf
	systemctl reload alarmfs
}

# battery_play PERCENT: shows the daemon a battery that runs down, as files in /run/supplies/BAT0.
battery_play() {
	mkdir -p /run/supplies/BAT0
	mount --bind /run/supplies /sys/class/power_supply
	echo Battery >/run/supplies/BAT0/type
	echo Discharging >/run/supplies/BAT0/status
	echo "$1" >/run/supplies/BAT0/capacity
	systemctl reload alarmfs
}

# Lets the guest hibernate, and resume when it is next powered on.
swap_ready() {
	grep -q ^/dev/vdb /proc/swaps && return
	mkswap -q /dev/vdb
	swapon /dev/vdb
}

# inhibits MODE: logind lists a lock of the daemon's on sleep, in mode `delay` or `block`.
inhibits() {
	local locks
	locks=$(systemd-inhibit --list --no-legend --no-pager) || fail 'systemd-inhibit failed'
	grep -qE "^alarmfs .*sleep.* $1(-weak)? *\$" <<<"$locks"
}

# Waits until both the daemon and logind have done with a sleep.
await_resume() {
	await status_is power awake
	await not systemctl -q is-active sleep.target
	await inhibits delay
}

# A sleep through logind, cut short at the freezer, reaches the daemon as a notice.
hears_of_sleep() {
	local before
	read -r before </sys/power/suspend_stats/success
	waiting events cat "$A/events"
	freezer_only
	systemctl suspend
	await_sleep "$before"
	await grep -q ' suspend - ' /tmp/events.out
	await_resume
	echo none >/sys/power/pm_test
}

# logind lists a lock of the daemon's on the lid switch.
inhibits_lid() {
	local locks
	locks=$(systemd-inhibit --list --no-legend --no-pager) || fail 'systemd-inhibit failed'
	grep -q '^alarmfs .*handle-lid-switch' <<<"$locks"
}

# journaled REGEX: the daemon has logged that since the last journal_mark.
journaled() {
	local entries
	journalctl --sync
	entries=$(journalctl -u alarmfs -o cat --after-cursor "$journal_cursor")
	grep -qE "$1" <<<"$entries"
}

journal_mark() {
	journalctl --sync
	journal_cursor=$(journalctl -n 0 --show-cursor -q)
	journal_cursor=${journal_cursor#*: }
}

# sleep_hook COMMANDS: has systemd run them once, just before the next sleep.
sleep_hook() {
	local hook=/usr/lib/systemd/system-sleep/once
	mkdir -p "${hook%/*}"
	printf '#!/bin/bash\nrm %s\n%s\n' "$hook" "$1" >"$hook"
	chmod +x "$hook"
}

# woken_by TYPE/NAME OPTIONS: suspends through logind, and returns once that alarm has woken the
# machine. A hook sets it, so it does not matter how long logind takes to get there.
woken_by() {
	sleeps_mark
	sleep_hook "echo '+6s $2' >$A/$1"
	systemctl suspend
	await_sleep "$sleeps"
	await_resume
	status_is last_wake "$1"
}

# lid_ready HOLDOFF: gives the guest an open lid, which logind ignores for so long after a resume.
lid_ready() {
	[[ ! -p /run/lid ]] || return 0
	mkdir -p /etc/systemd/logind.conf.d
	printf '[Login]\nHoldoffTimeoutSec=%s\n' "$1" >/etc/systemd/logind.conf.d/lid.conf
	systemctl restart systemd-logind
	mkfifo /run/lid
	perl /guest/lid.pl <>/run/lid &
	await journalctl -q -u systemd-logind -g 'Watching system buttons.*virtual lid'
	await inhibits delay
}

# lid open|closed
lid() {
	echo "$1" >/run/lid
}

# session_open [OPTION...]: logs `member` in, as to a desktop, and sets $session to logind's path for it.
session_open() {
	systemd-run -q --collect -u login -p PAMName=login -p User=member \
		-E XDG_SESSION_CLASS=user -E XDG_SESSION_TYPE=wayland "$@" sleep 1d
	await grep -qx sleep "/proc/$(systemctl show -P MainPID login)/comm"
	session=$(busctl call org.freedesktop.login1 /org/freedesktop/login1 \
		org.freedesktop.login1.Manager GetSessionByPID u "$(systemctl show -P MainPID login)")
	session=${session:3:-1}
}

# session_hint Locked|Idle true|false: does what a desktop's screen saver does.
session_hint() {
	busctl call org.freedesktop.login1 "$session" org.freedesktop.login1.Session "Set$1Hint" b "$2"
}

# own COMMAND...: runs it as `member`, with their own service manager and mount.
own() {
	as member env XDG_RUNTIME_DIR=/run/user/1000 "$@"
}

own_readers_wait() {
	own grep -qx waiting_reads=7 /run/user/1000/alarm/status
}

# Starts `member`'s own daemon, with six readers in login sessions and one in a unit of theirs.
own_readers_ready() {
	local alarm=/run/user/1000/alarm/rtc/tea number
	systemctl start user@1000
	own systemctl --user start alarmfs
	own touch $alarm
	own systemd-run -q --user cat $alarm
	for number in {1..6}; do
		systemd-run -q --collect -u "reader$number" -p PAMName=login -p User=member cat $alarm
	done
	await own_readers_wait
}
