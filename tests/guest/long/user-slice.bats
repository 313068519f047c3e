#!/usr/bin/env bats
# systemd 257 freezes user.slice before a sleep, unit by unit. A user's own daemon is in there with
# its readers, and may be frozen before them.

load ../guest

setup_file() {
	guest_prepare debian13
}

setup() {
	guest_setup
	guest 'source /guest/debian.bash; package_ready'
}

@test "readers on a user's own mount, in a session and in a unit, let user.slice freeze every time" {
	GUEST_TIMEOUT=900 guest <<-'EOF'
		own_readers_ready
		for round in {1..6}; do
			timeout 50 systemctl freeze user.slice
			systemctl thaw user.slice
			await own_readers_wait
			# The next guard must have started.
			pause 1
		done
	EOF
}
