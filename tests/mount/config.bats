#!/usr/bin/env bats
# The config file: checking it, and reloading it.

load helpers

setup() {
	scratch_create
}

@test "--check-config accepts the shipped file and mounts nothing" {
	run -0 "$ALARMFS" --check-config -c "$BATS_TEST_DIRNAME/../../conf/alarmfs.conf"
	config_write "mount_point = $MNT" "state_dir = $STATE"
	run -0 "$ALARMFS" --check-config -c "$CONF"
	[[ ! -e $MNT && ! -e $STATE ]]
}

@test "an unknown key or a bad value is reported with file and line, and stops a start" {
	for line in 'snoze = 5min' 'snooze = soon' 'max_alarms = -1' 'require_wake = perhaps'; do
		config_write "$line"
		run -1 "$ALARMFS" --check-config -c "$CONF"
		contains "$output" "$CONF:3:"
		contains "$output" "${line%% *}"
	done
	run -1 limited "$ALARMFS" -c "$CONF" --state-dir "$STATE" "$MNT" 3>&-
	contains "$output" "$CONF:3:"
	not mounted
}

@test "a config file that was named but is missing is an error" {
	run -1 "$ALARMFS" --check-config -c "$SCRATCH/missing"
	contains "$output" "$SCRATCH/missing"
	run -1 limited "$ALARMFS" -f -c "$SCRATCH/missing" --state-dir "$STATE" "$MNT"
	contains "$output" "$SCRATCH/missing"
}

@test "another user's config file is found under XDG_CONFIG_HOME, and need not exist" {
	cp "$ALARMFS" "$SCRATCH/alarmfs"
	config_write 'snoze = 5min'
	run -1 as 61001 env "XDG_CONFIG_HOME=$SCRATCH" "$SCRATCH/alarmfs" --check-config
	contains "$output" "$CONF:3:"
	run -0 as 61001 env "XDG_CONFIG_HOME=$SCRATCH/none" "$SCRATCH/alarmfs" --check-config
}

@test "a file saved by Notepad, in UTF-16 with CRLF and capitals, takes effect" {
	printf '%s\r\n' '[AlarmFS]' 'RTC = None' '  Logind = No' '  Max_Hold = 10s' |
		iconv -f ASCII -t UTF-16 >"$CONF"
	"$ALARMFS" --check-config -c "$CONF"
	daemon_start
	put rtc_wakeup/a '+1h hold=10s'
	fails_with EINVAL put rtc_wakeup/a '+1h hold=11s'
}

@test "SIGHUP applies a new config and disturbs no alarm or reader" {
	daemon_start
	put rtc/a "@$FAR"
	reader_start reader rtc/a
	put rtc/b 'every 1s'
	config_reload 'min_period = 1min'
	fails_with EDQUOT as 61001 put rtc/c 'every 59s'
	field_is rtc/a due "$FAR.000000000"
	put rtc/a now
	job_succeeds reader
}

@test "a reload looks for the RTC that the config now names" {
	daemon_start
	sed -i 's/^rtc = none/rtc = rtc9999/' "$CONF"
	daemon_reload
	contains "$(status_of wake_problem)" rtc9999
}

@test "a key taken out of the file returns to its default" {
	daemon_start 'max_hold = 10s'
	config_reload
	put rtc_wakeup/a '+1h hold=1h'
}

@test "a bad or missing config leaves the whole of the old one in force, and is logged" {
	daemon_start 'max_hold = 10s'
	config_reload 'max_hold = 1h' 'snoze = 1'
	log_has "$CONF:4:"
	fails_with EINVAL put rtc_wakeup/a '+1h hold=11s'
	rm "$CONF"
	daemon_reload
	log_has 'No such file'
	fails_with EINVAL put rtc_wakeup/a '+1h hold=11s'
}

@test "a config path that leads into the mount, or to a FIFO, does not hang a reload" {
	daemon_start 'max_hold = 10s'
	limited touch "$MNT/rtc/a"
	for target in "$MNT/rtc/a" mnt/status "/proc/self/root$MNT/events" fifo; do
		[[ $target != fifo ]] || mkfifo "$SCRATCH/fifo"
		ln -sf "$target" "$CONF"
		daemon_reload
		fails_with EINVAL put rtc_wakeup/a '+1h hold=11s'
	done
}

@test "the config file gives the defaults for snooze and stale" {
	daemon_start 'snooze = 2h' 'stale = 1min'
	put rtc/a @1000
	field_is rtc/a state missed
	put rtc/a '@1000 stale=200y'
	field_is rtc/a state pending
	local before after
	before=$(clock_now rtc)
	put rtc/a snooze
	after=$(clock_now rtc)
	ordered "$before" $(($(due_ns rtc/a) - 7200 * 10 ** 9)) "$after"
}

@test "the config file gives the defaults for hold and lead, and a reload changes no alarm's" {
	daemon_start 'hold = 7s' 'lead = 2min'
	put power_on/a +1h
	config_reload
	field_is power_on/a hold 7s
	field_is power_on/a lead 2min
}
