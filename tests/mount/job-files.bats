#!/usr/bin/env bats
# Job files as people save them: their faults and warnings, and alarmctl jobs --check.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load jobs

# script NAME TEXT: printf's escapes are understood.
script() {
	printf %b "$2" | install /dev/stdin "$DIR/$1"
}

@test "a file that cannot run as it is meant to is a fault when it is saved, and its run fails" {
	runner_start
	local number=0 text cause
	while IFS='|' read -r text cause; do
		number=$((number + 1))
		script "job$number" "${text/ALARM/\# alarm: rtc every 1h}"
		fault_becomes "job$number" "$cause"
		run -1 ctl jobs --check "$DIR/job$number"
		matches "$output" "job$number: fault: .*$cause"
		put "rtc/job$number" 'snooze 1ms'
		wait_until prints 126 job_field "job$number" .last_run.exit_status
	done <<-'END'
		\xef\xbb\xbf#!/bin/bash\nALARM\ntouch $OUT/ran\n|byte order mark
		#!/bin/sh\r\nALARM\r\ntouch $OUT/ran\r\n|carriage return
		#!/usr/bin/env bash\r\nALARM\r\ntouch $OUT/ran\r\n|carriage return
		#!/bin/sh\nALARM\r\n\ntouch $OUT/ran\r\n|carriage return
		ALARM\r\ntouch $OUT/ran\r\n|carriage return
		\n#!/bin/bash\nALARM\ntouch $OUT/ran\n|misplaced
		 #!/bin/bash\nALARM\ntouch $OUT/ran\n|misplaced
		ALARM\n#!/bin/bash\ntouch $OUT/ran\n|misplaced
		# !/bin/bash\nALARM\ntouch $OUT/ran\n|misplaced
		!#/bin/bash\nALARM\ntouch $OUT/ran\n|misplaced
		#!/no/such/shell\nALARM\n|interpreter in .* is missing
		#!/usr/bin/env no-such-shell\nALARM\n|interpreter in .* is missing
	END
	prints '' ls "$OUT"
}

@test "a file that does run as it is meant to is run" {
	script stray '\n#!/bin/sh\n# alarm: rtc now\necho 1 >$OUT/stray\n'
	script perl '#!/usr/bin/perl -w\r\n# alarm: rtc now\r\nsystem "echo 1 >\\$OUT/perl";\r\n'
	script split '#! /usr/bin/env -S sh -e\n# alarm: rtc now\necho 1 >$OUT/split\n'
	script data '#!/bin/sh\n# alarm: rtc now\ncat <<END >/dev/null\n; alarm: 1\nHELO\r\nEND\necho 1 >$OUT/data'
	runner_start
	for name in stray perl split data; do counts_become $name 1; done
	fault_becomes stray misplaced
	prints 1 json 'map(select(.job.fault)) | length'
}

@test "the fault of a missing interpreter ends when that is installed" {
	script tea "#!$SCRATCH/shell\n# alarm: rtc every 1h\n"
	runner_start
	fault_becomes tea 'is missing'
	ln -s /bin/sh "$SCRATCH/shell"
	wait_until prints null job_field tea .fault
}

@test "the alarm line may be any kind of comment, and anywhere in the opening comment" {
	local number=0 mark
	for mark in // -- ';' ';;' '///' "$(printf '# licence\n\n%.0s' {1..20} && echo '#')"; do
		script "job$((number++))" "#!/bin/true\n$mark alarm: rtc every 1h\n"
	done
	script late "#!/bin/sh\n$(printf 'true\\n%.0s' {1..20})# alarm: rtc every 1h\n"
	runner_start
	prints "$number" json 'map(select(.repeat == "1h" and .job.fault == null)) | length'
	fault_becomes late "no '# alarm:' line"
}

@test "a link to a device masks a job, and no message advises what would do harm" {
	job_write tea 'rtc every 1h'
	runner_start
	ln -sf /dev/null "$DIR/tea"
	warning_becomes tea masked
	prints '' ls "$MNT/rtc"
	echo 'Put jobs here.' >"$DIR/README"
	fault_becomes README "no '# alarm:' line"
	mkfifo -m 666 "$SCRATCH/fifo"
	ln -s "$SCRATCH/fifo" "$DIR/fifo"
	fault_becomes fifo 'not a regular file'
	job_write shared 'rtc every 1h'
	mv "$DIR/shared" "$OUT"
	chmod 1777 "$OUT"
	run -1 ctl jobs --check "$OUT/shared"
	lacks "$output$(<"$RUNNER_LOG")" chmod
}

@test "a line that is probably not what is meant gets a warning, and is followed" {
	runner_start
	local number=0 line warning
	while IFS='|' read -r line warning; do
		number=$((number + 1))
		job_write "job$number" "$line"
		warning_becomes "job$number" "$warning"
		prints null job_field "job$number" .fault
		contains "$(ctl jobs --check "$DIR/job$number")" "$warning"
	done <<-'END'
		rtc 03:00|no 'every'
		rtc Sun 03:00|no 'every'
		systemtime +1h|set again at each start
		rtc_wakeup every day 03:00 label=backup then=sleep|write label= last
		rtc every 02:00,14:00|02:00
	END
	for line in 'rtc 2199-01-01 03:00' 'rtc 03:00 every 1h' 'rtc daily' 'rtc now' 'rtc every 1h label=a=b' rtc; do
		job_write job1 "$line"
		lacks "$(ctl jobs --check "$DIR/job1")" warning
	done
	wait_until prints null job_field job1 .warning
}

@test "a name that looks like a copy of another job's gets a warning" {
	for name in x y.sh; do job_write $name 'rtc every 1h'; done
	runner_start
	for name in x.bak2 'x (copy)' 'x copy 2' 'x (1)' x.old2 x-backup 'y - Copy.sh' 'y (copy).sh' y.sh.bak1; do
		job_write "$name" 'rtc every 1h'
		warning_becomes "$name" "a copy of the job '${name::1}"
	done
	for name in x-weekly x2 z.bak2; do job_write $name 'rtc every 1h'; done
	lacks "$(ctl jobs --check "$DIR"/{x,x-weekly,x2,z.bak2})" warning
}

@test "an alarm that is set by hand gets a warning, until the file is touched" {
	job_write tea 'rtc every 1h'
	runner_start
	for command in 'snooze 1ms' pause resume skip; do put rtc/tea "$command"; done
	at_rest rtc/tea
	prints null job_field tea .warning
	ctl set rtc/tea now
	warning_becomes tea 'no longer follows the file'
	touch "$DIR/tea"
	wait_until prints null job_field tea .warning
	field_is rtc/tea repeat 1h
}

@test "set warns when a command had to make its alarm" {
	run -0 --separate-stderr ctl set rtc/typo snooze 5min
	contains "$stderr" 'there was no such alarm'
	for line in 'typo snooze' 'new +5min'; do
		run -0 --separate-stderr ctl set "rtc/${line% *}" "${line#* }"
		equal "$stderr" ''
	done
}

@test "jobs --check gives each job's next three fires and its faults, with no daemon" {
	daemon_stop
	job_write weekly 'rtc 2199-01-01 every Sun 03:00'
	job_write once 'rtc 2199-01-01 07:30'
	job_write manual systemtime
	job_write 'weekly~' 'rtc nonsense'
	mkdir "$DIR/subdirectory"
	ALARM_JOBS_DIR=$DIR run -0 ctl jobs --check
	equal "${output//$DIR\//}" "manual: fires when its alarm is set
once: fires Tue 2199-01-01 07:30:00 UTC
weekly: fires Sun 2199-01-06 03:00:00 UTC
weekly: fires Sun 2199-01-13 03:00:00 UTC
weekly: fires Sun 2199-01-20 03:00:00 UTC"
	prints "$output" limited env -C "$SCRATCH" alarmctl jobs --check alarm.d/
	for line in 'rtc Feb 30' 'systemtime every day 03:00' 'rtc pause' 'every day'; do
		job_write bad "$line"
		run -1 ctl jobs --check "$DIR/once" "$DIR/bad"
		matches "$output" "once: fires .*bad: fault: "
	done
	run -1 ctl jobs --check "$DIR/missing"
	[[ ! -e $ALARM_JOBS_STATE ]]
}

@test "ALARM_JOBS_DIR names the runner's directory, and a job gets USER, LOGNAME and SHELL" {
	job_write tea 'rtc now' 'echo "$USER $LOGNAME $SHELL" >"$OUT/told"'
	job_start runner env -u LOGNAME USER=somebody SHELL=/bin/zsh "ALARM_JOBS_DIR=$DIR" alarmctl jobs
	wait_until prints 'root root /bin/sh' cat "$OUT/told"
	result_becomes tea ok
}
