#!/usr/bin/env bats
# Waiting for a fire.

load helpers

@test "echo sets and cat waits, for every type" {
	for type in "${TYPES[@]}"; do
		before=$(clock_now "$type")
		put "$type/tea" +50ms
		collect "$type/tea"
		equal "$count" 1
		ordered $((before + 50 * 10 ** 6)) "$(nanoseconds "$due")" \
			$(($(nanoseconds "$due") + $(nanoseconds "$late"))) "$(clock_now "$type")"
	done
}

@test "no read returns before its due time, in 600 short waits on all clocks" {
	limited perl "$BATS_TEST_DIRNAME/clients/never-early.pl" "$MNT" 100 "${TYPES[@]}"
}

@test "no read returns early when the daemon wakes well ahead and spins" {
	config_reload 'spin = 10ms'
	limited perl "$BATS_TEST_DIRNAME/clients/never-early.pl" "$MNT" 20 "${TYPES[@]}"
}

@test "a fire with nobody waiting is kept for the next reader, once" {
	put rtc/a +10ms
	wait_until field_is rtc/a state pending
	collect rtc/a
	field_is rtc/a state idle
	fails_with EAGAIN get_now rtc/a
	reader_start reader rtc/a
}

@test "a read with O_NONBLOCK fails with EAGAIN until a fire is pending" {
	put rtc/a +1h
	fails_with EAGAIN get_now rtc/a
	put rtc/a now
	fire_parse "$(get_now rtc/a)"
	fails_with EAGAIN get_now time_changed
}

@test "200 readers all get one fire, and killing half of them first disturbs nobody" {
	put rtc/a +1h
	for half in doomed spared; do
		job_start "$half" dash -c 'for i in $(seq 100); do cat "$1" && echo ok & done; wait' \
			dash "$MNT/rtc/a"
	done
	wait_until field_is rtc/a waiters 200
	job_signal doomed KILL
	wait_until field_is rtc/a waiters 100
	job_start more dash -c 'for i in $(seq 100); do cat "$1" && echo ok & done; wait' \
		dash "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 200
	put rtc/a "+10ms label=all"
	job_succeeds spared
	job_succeeds more
	prints 200 grep -c '^ok$' <(cat "$SCRATCH"/{spared,more}.out)
	prints 200 grep -c ' 1 .* all$' <(cat "$SCRATCH"/{spared,more}.out)
	[[ ! -s $SCRATCH/doomed.out ]]
	fails_with EAGAIN get_now rtc/a
}

@test "Ctrl-C, kill and timeout end a read, and the reader consumes nothing" {
	put rtc/a +1h
	for signal in INT TERM KILL; do
		reader_start reader rtc/a
		job_signal reader "$signal"
		job_finish reader
		equal "$job_status" $((128 + $(kill -l "$signal")))
		wait_until field_is rtc/a waiters 0
	done
	run -124 timeout 0.05 cat "$MNT/rtc/a"
	put rtc/a now
	collect rtc/a
}

@test "readers that are killed while the daemon is held up consume nothing" {
	put rtc/a +1h
	# So many that the daemon comes to the fire before it has heard of them all.
	# shellcheck disable=SC2016
	job_start reader dash -c 'for i in $(seq 150); do cat "$1" & done; wait' dash "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 150
	limited perl -e 'my ($path, $daemon, $reader) = @ARGV;
		open my $file, ">", $path or die $!;
		syswrite $file, "+1s\n" or die $!;
		kill STOP => $daemon;
		select undef, undef, undef, 1.05;
		kill KILL => -$reader;
		select undef, undef, undef, 0.3;
		kill CONT => $daemon' "$MNT/rtc/a" "$(status_of server_pid)" "${JOBS[reader]}"
	job_finish reader
	# On a slow machine the fire may be out before the daemon stops.
	[[ -n $job_output ]] || collect rtc/a
}

@test "after a refused or empty write, a descriptor gives no success without a fire" {
	for line in junk '' '# nothing'; do
		run -124 env -C "$MNT" bash -c 'exec 4<>rtc/a; echo now >&4; read -r _ <&4
			echo "$0" >&4; timeout 0.1 cat <&4' "$line"
	done
}

@test "a reader stopped with Ctrl-Z gets the fire that another collected meanwhile" {
	put rtc/a +1h
	reader_start reader rtc/a
	job_signal reader STOP
	wait_until field_is rtc/a waiters 0
	put rtc/a 'now label=both'
	collect rtc/a
	job_signal reader CONT
	job_succeeds reader
	contains "$job_output" both
}

@test "a reader that signals keep interrupting gets each fire once" {
	limited perl "$BATS_TEST_DIRNAME/clients/interrupted.pl" "$MNT/systemtime/a" 200
}

@test "one descriptor may set and wait, again and again" {
	run -0 in_shell bash <<-'END'
		exec 3<>rtc/a
		for i in 1 2 3; do
			echo "+10ms label=$i" >&3
			cat <&3
		done
	END
	equal "$(cut -d ' ' -f 2,4 <<<"$output" | paste -sd ,)" '1 1,1 2,1 3'
}

@test "a second cat on a descriptor waits for a fire of its own" {
	job_start script bash -c 'exec 3<>"$1"; echo now >&3; cat <&3; cat <&3 && echo job' \
		bash "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 1
	put rtc/a cancel
	job_finish script
	fire_parse "$job_output"
}

@test "a write goes through a descriptor on which a read is waiting" {
	run -0 in_shell bash <<-'END'
		exec 3<>rtc/a
		cat <&3 &
		until grep -q '^waiting_reads=1$' status; do sleep 0.01; done
		echo now label=through >&3
		wait $!
	END
	fire_parse "$output"
}

@test "a line read byte by byte stays whole while the alarm changes and goes" {
	run -0 in_shell bash <<-'END'
		echo @1000 label=old >rtc/a
		exec 4<rtc/a
		dd bs=1 count=3 status=none <&4
		echo @2000 label=new >rtc/a
		dd bs=1 count=3 status=none <&4
		rm rtc/a
		cat <&4
	END
	fire_parse "$output"
	equal "$due $label" '1000.000000000 old'
}

@test "opening an alarm and reading no bytes consumes nothing" {
	put rtc/a now
	limited perl -e 'open my $file, "<", $ARGV[0] or die $!;
		defined sysread $file, $_, 0 or die $!' "$MNT/rtc/a"
	field_is rtc/a state pending
}

@test "SIGTERM fails every kind of waiting read with ESHUTDOWN" {
	put rtc/a +1h
	reader_start alarm rtc/a
	reader_start events events
	reader_start changed time_changed
	daemon_stop
	for job in alarm events changed; do job_fails_with "$job" ESHUTDOWN; done
}

@test "cat NAME && job never runs the job after cancel, rm, SIGTERM or kill -9" {
	for ending in 'put rtc/a cancel' "limited rm $MNT/rtc/a" daemon_stop daemon_kill; do
		put rtc/a +1h
		job_start gnu dash -c 'cat "$1" && echo job' dash "$MNT/rtc/a"
		job_start busybox dash -c 'busybox cat "$1" && echo job' dash "$MNT/rtc/a"
		job_start piped dash -c ': >"$1"; line=$(busybox cat "$1") && echo job' dash "$MNT/rtc/a"
		job_start bash bash -c 'read -r line <"$1" && echo job' bash "$MNT/rtc/a"
		job_start head dash -c 'head -n 1 "$1" && echo job' dash "$MNT/rtc/a"
		wait_until field_is rtc/a waiters 5
		$ending
		for job in gnu busybox piped bash head; do
			job_finish "$job"
			equal "$ending: $job exited $job_status" "$ending: $job exited 1"
			lacks "$job_output" job
		done
		[[ -n $DAEMON_PID ]] || daemon_start
	done
}
