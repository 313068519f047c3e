#!/usr/bin/env bats
# Series and windows across real sleeps.

load guest

setup_file() {
	guest_prepare bare
}

@test "a repeating wakeup alarm takes the machine through five sleeps with one loop" {
	guest <<-'EOF'
		daemon_start
		: >$A/rtc_wakeup/beat
		waiting loop follow $A/rtc_wakeup/beat
		read -r before </sys/power/suspend_stats/success
		echo 'every 7s' >$A/rtc_wakeup/beat
		for round in 1 2 3 4 5; do
			to_ram
			await printed loop $round
			await status_is waiting_reads 1
		done
		same "$(</sys/power/suspend_stats/success)" $((before + 5))
		same ${#lines[@]} 5
		series_is_whole loop 7000
		same "$(cut -d ' ' -f 2 loop.out | sort -u)" 1
		grep -E $'^alarm\trtc_wakeup/beat\t5\t5\t0\t' $A/stats
	EOF
}

@test "ten alarms with overlapping windows cost one resume" {
	guest <<-'EOF'
		daemon_start
		types=(rtc_wakeup elapsed_realtime_wakeup)
		for i in {0..9}; do reader ${types[i % 2]}/job$i; done
		stopwatch
		for i in {0..9}; do echo "+$((3000 + i * 600))ms window=7s" >$A/${types[i % 2]}/job$i; done
		to_ram
		# The machine slept until the last was due. So none is left to wake it again.
		woke_after 8
		for i in {0..9}; do fired job$i; done
		same "$(<$A/next)" ''
		same "$(awk '$1 == "user" { print $3, $4 }' $A/stats)" '10 1'
	EOF
}

@test "an alarm whose window is open goes out on a resume that something else caused" {
	guest <<-'EOF'
		daemon_start
		reader rtc_wakeup/open
		# With a partner to wait for, the first would not fire for half an hour.
		echo '+30min window=1h' >$A/rtc_wakeup/partner
		echo '+2s window=1h' >$A/rtc_wakeup/open
		echo +5 >$RTC/wakealarm
		stopwatch
		to_ram
		woke_after 5
		fired open
		state_is rtc_wakeup/partner armed
	EOF
}

@test "a series that does not wake and slept through periods gives one line with their count" {
	guest <<-'EOF'
		daemon_start
		for type in rtc elapsed_realtime; do reader $type/$type; done
		for type in rtc elapsed_realtime; do
			echo '+2s every 500ms' >$A/$type/$type
			declare first_$type="$(awk -v type=$type '$1 == type { print $4 }' <<<"$(<$A/list)")"
		done
		echo +6 >$RTC/wakealarm
		to_ram
		for type in rtc elapsed_realtime; do
			fired $type
			between $count 3 40
			first=first_$type last=${output%% *}
			same $((${last/./} - ${!first/./})) $(((count - 1) * 500000000))
		done
	EOF
}
