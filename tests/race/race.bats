#!/usr/bin/env bats
# Several clients race every operation and option on a few names, while the server is killed and the
# disk is frozen. RACE_SEED picks other operations, and RACE_OPERATIONS how many.

load ../mount/helpers
load ../mount/disks

# All that a restart must keep, once no alarm changes by itself any more.
everything() {
	get list | cut -f 1-4,6,8- | sort
	find "$MNT" -mindepth 2 -not -path '*/time/*' -printf '%p %m %U %G\n' | sort
}

@test "racing clients crash nothing, get no false fire, and leave the store as the mount shows it" {
	PATIENCE=$((10 * PATIENCE))
	disk_stallable
	daemon_start 'wake_group = 61100' 'min_period = 1ms' 'min_wakeup_period = 1ms' 'hold = 10ms'
	run limited python3 "$BATS_TEST_DIRNAME/race.py" "$MNT" "$STATE" "${RACE_SEED:-1}" \
		"${RACE_OPERATIONS:-100000}" 3>&-
	fsfreeze --unfreeze "$STATE" 2>/dev/null || true
	echo "# $output" >&3
	equal "$status" 0
	not grep -E 'the server (exited|was killed by signal [^9])|keeps ending' "$LOG"
	status_is store ok
	status_is store_lost ''
	before=$(everything)
	limited sync "$MNT/rtc"
	daemon_kill
	daemon_start
	prints "$before" everything
}
