#!/usr/bin/env bats
# The freezer marks tasks oldest first. With many CPUs, a guard that is older than a reader
# answers it before it is marked, and the reader reads again and is stuck.

load guest

setup_file() {
	guest_prepare bare 6
}

@test "100 freezes pass with six CPUs and 250 sleeping tasks older than the readers" {
	GUEST_TIMEOUT=400 guest <<-'EOF'
		daemon_start
		# This reader brings a guard into being that is older than the sleepers.
		reader rtc/oldest
		for ((i = 0; i < 250; i++)); do spawn sleeper$i busybox sleep 1d; done
		crowd_freezes 200 100
		unfired oldest
	EOF
}
