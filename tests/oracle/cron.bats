#!/usr/bin/env bats
# Cron lines against croniter, also through daylight-saving changes.

load compare

@test "generated cron lines fire when croniter and cron's rule for days say, in five zones" {
	for zone in UTC Europe/Berlin America/Santiago Australia/Lord_Howe Asia/Kathmandu; do
		"$BATS_TEST_DIRNAME/cron.py" "$ALARMFS" $zone
	done
}
