#!/usr/bin/env bats
# The programs of alarmfs-wait(7) that wait in epoll, while the kernel freezes every task.

load ../guest
load ../../ship/snippets

setup_file() {
	local sources=$BATS_FILE_TMPDIR/sources name
	mkdir "$sources"
	snippets_extract "$sources"
	for name in wait.go loop.c; do
		snippet_build "$sources/$name" "$sources/$name.built"
		guest_add "$sources/$name.built" "/guest/$name"
	done
	guest_prepare bare 2
}

@test "Go and a nested epoll wait through 100 freezes, and then get their fire" {
	GUEST_TIMEOUT=400 guest <<-'EOF'
		daemon_start
		freezer_only
		for name in wait.go loop.c; do
			echo '+1h label=false' >$A/rtc/$name
			waiting $name /guest/$name $A/rtc/$name
		done
		# After its first EAGAIN a program has one more event to take, which is a request.
		await grep -q 'still waiting' /tmp/loop.c.out
		for ((cycle = 0; cycle < 100; cycle++)); do
			to_ram || fail "freeze $cycle failed"
		done
		unfired wait.go
		running loop.c
		for name in wait.go loop.c; do
			echo 'now label=true' >$A/rtc/$name
			finished $name
			fire_parse "${output##*$'\n'}"
			same "$count $label" '1 true'
		done
	EOF
}
