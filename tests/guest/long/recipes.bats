#!/usr/bin/env bats
# The README's calendar recipe and the field-logger example, across real power-offs.
# shellcheck disable=SC2016 # Commands are for the guest.

load ../guest

setup_file() {
	local top=$BATS_TEST_DIRNAME/../../..
	awk -v out="$BATS_FILE_TMPDIR" -f "$top/tests/ship/commands.awk" "$top/README.md"
	guest_add "$(grep -l rtc/report "$BATS_FILE_TMPDIR"/*.sh)" /guest/calendar-recipe
	guest_prepare disk
}

# power_cycle TIME: a clean power-off, and a boot at TIME.
power_cycle() {
	guest_send 'daemon_stop; sync; poweroff -f'
	guest_await_state shutdown
	guest_power_cut
	guest_boot "$(date -u -d "$1" +%s)"
}

@test "the calendar recipe makes up once the runs that the machine was off for" {
	guest <<-'EOF'
		daemon_start
		echo '2030-05-06 07:00' >$A/time/rtc
		waiting report sh /guest/calendar-recipe
		unfired report
	EOF
	# That was a Monday.
	power_cycle '2030-05-08 09:00'
	guest <<-'EOF'
		daemon_start
		waiting report sh /guest/calendar-recipe
		printed report 2
		fire_parse "${lines[0]}"
		same "$due $count" "$(date -d '2030-05-08 07:30' +%s) 3"
		same "${#lines[@]} ${lines[1]}" '2 time for the report'
		daemon_stop
		daemon_start
		waiting again sh /guest/calendar-recipe
		unfired again
		rm $A/rtc/report
		finished again
	EOF
}

@test "field-logger logs and powers off each time that it has powered the machine on" {
	local boot quarter
	# The guest has no sensor and no init. The log is kept on the state disk.
	boot=$(
		cat <<-'EOF'
			mkdir -p /etc/alarm.d /var/lib/alarmfs/log /var/lib/alarmfs/jobs
			ln -sfn lib/alarmfs/log /var/log
			ln -sfn alarmfs/jobs /var/lib/alarmfs-jobs
			echo 21500 >/tmp/sensor
			sed 's,/sys/class/[^)]*,/tmp/sensor,' /guest/project/examples/field-logger \
				>/etc/alarm.d/field-logger
			chmod 755 /etc/alarm.d/field-logger
			daemon_start 'poweroff_command = touch /tmp/power-off'
			spawn runner alarmctl jobs
			await listed power_on/field-logger
		EOF
	)
	guest "date -s '2030-05-09 12:01' && hwclock -uw; $boot"
	for quarter in 12:15 12:30; do
		guest_send 'echo poweroff >$A/power; daemon_stop; sync; poweroff -f'
		guest_await_state shutdown
		quarter=$(date -u -d "2030-05-09 $quarter" +%s)
		guest_rtc_rings $((quarter - 3)) $((quarter + 3))
		guest_power_cut
		guest_boot "${rings:?}"
		guest "$boot; await test -e /tmp/power-off"
	done
	guest <<-'EOF'
		matches "$(xargs </var/log/temperature.log)" \
			'^2030-05-09T12:1[5-7]:.. 21500 2030-05-09T12:3[0-2]:.. 21500$'
	EOF
	guest_power_cut
}
