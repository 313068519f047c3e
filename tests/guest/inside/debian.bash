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

slept_since() {
	local sleeps
	read -r sleeps </sys/power/suspend_stats/success
	((sleeps > $1))
}

# await_sleep COUNT: waits, clear of the mount, until the kernel has slept more than COUNT times.
await_sleep() {
	await slept_since "$1"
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
