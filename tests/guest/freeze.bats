#!/usr/bin/env bats
# The freeze guard, on two CPUs. Each to_ram here freezes every task and thaws it again.

load guest

setup_file() {
	guest_prepare bare 2
}

@test "100 freezes with 200 readers that come and go neither fail, nor fire falsely, nor lose a fire" {
	GUEST_TIMEOUT=400 guest <<-'EOF'
		daemon_start
		crowd_freezes 200 100
	EOF
}

@test "with notice, no freeze in 100 fails beside loops on a 100 ms series and a starting reader" {
	GUEST_TIMEOUT=400 guest <<-'EOF'
		daemon_start
		noticed_freezes 100
	EOF
}

@test "a guard that is killed is replaced, and its readers notice nothing" {
	guest <<-'EOF'
		daemon_start
		freezer_only
		reader rtc/tea
		# A guard takes its name once it runs.
		guard_is_not() {
			status_get freeze_guard_pid
			[[ $value != "$1" ]] && grep -qsx alarmfs-guard "/proc/$value/comm"
		}
		guard=none
		for round in 1 2 3; do
			await guard_is_not $guard
			guard=$value
			kill -KILL $guard
			await guard_is_not $guard
			await status_is waiting_reads 1
			to_ram
			await status_is waiting_reads 1
		done
		status_is freeze_guard yes
		unfired tea
		echo now >$A/rtc/tea
		fired tea
	EOF
}

@test "without AIO, status and the log say that there is no guard, and alarms still fire" {
	guest <<-'EOF'
		read -r limit </proc/sys/fs/aio-max-nr
		echo 0 >/proc/sys/fs/aio-max-nr
		daemon_start
		reader rtc/tea
		await status_is freeze_guard no
		status_get freeze_guard_problem
		matches "$value" 'AIO|aio'
		await logged 'guard.*(AIO|aio)'
		echo now >$A/rtc/tea
		fired tea
		echo $limit >/proc/sys/fs/aio-max-nr
	EOF
}

@test "without the guard a waiting read fails the freeze, so these tests can tell" {
	guest <<-'EOF'
		read -r limit </proc/sys/fs/aio-max-nr
		echo 0 >/proc/sys/fs/aio-max-nr
		daemon_start
		freezer_only
		reader rtc/tea
		echo 500 >/sys/power/pm_freeze_timeout
		# The daemon could answer the reader's interrupt, if it were the slower to freeze.
		status_get server_pid
		kill -STOP $value
		if to_ram; then fail 'the freeze went through'; fi
		kill -CONT $value
		echo 20000 >/sys/power/pm_freeze_timeout
		echo $limit >/proc/sys/fs/aio-max-nr
	EOF
}
