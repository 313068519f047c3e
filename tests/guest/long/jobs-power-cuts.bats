#!/usr/bin/env bats
# A power cut at each step of a run. strace holds the monitor at the step until the power goes.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_add_program "$(type -P strace)"
	guest_prepare disk
}

# The job fires once in the test's time, as the first of a series. Its log is flushed line by line.
JOB_STEPS='
	export ALARM_JOBS_STATE=/var/lib/alarmfs/records
	jobs=/var/lib/alarmfs/jobs log=/var/lib/alarmfs/log
	job_write() {
		mkdir -p $jobs
		printf "%s\n" "#!/bin/sh" "# alarm: rtc @$1 every 1000d" \
			"note() { echo \$* | dd of=$log oflag=append,dsync conv=notrunc status=none; }" \
			"note begin \$ALARM_COUNT" "[ ! -e /run/hang ] || sleep 600" "note end" >$jobs/tea
		chmod +x $jobs/tea
		: >$log
		sync
	}'

# cut_at 'SYSCALL:WHEN:enter|exit' RUNS...: cuts the power there, once with the daemon's store
# flushed just before and once without. Afterwards the job's log is one of RUNS.
cut_at() {
	local call when side flush now
	IFS=: read -r call when side <<<"$1"
	for flush in true 'sync $A/rtc/tea'; do
		guest "$JOB_STEPS"
		guest "
			daemon_start
			job_write \$((EPOCHSECONDS + 5))
			[[ $call != none ]] || touch /run/hang
			spawn runner strace -f -qq -o /tmp/trace -e trace=${call/none/sync} \
				-e inject=${call/none/sync}:delay_$side=600s:when=$when alarmctl jobs \$jobs
			await state_is rtc/tea armed
			sync \$A/rtc/tea
			if [[ $call == none ]]; then await test -s \$log; else
				await eval '((\$(grep -c \" $call(\" /tmp/trace) >= $when))'; fi
			pause 0.5
			$flush"
		now=$(guest_value EPOCHSECONDS)
		guest_power_cut
		guest_boot $((now + 60))
		guest "$JOB_STEPS"
		guest "
			daemon_start
			spawn runner alarmctl jobs \$jobs
			await grep -q 'running the jobs' /tmp/runner.out
			await eval 'alarmctl list | grep -q \"rtc/tea  *armed .* ok, \"'
			pause 1
			matches \"\$(echo \$(<\$log))\" '^($(IFS='|' && echo "${*:2}"))\$'
			tidy"
	done
}

@test "a cut before the start is recorded leaves the fire with the daemon" {
	cut_at pwrite64:1:enter 'begin 1 end'
}

@test "a cut before the record of the start is flushed costs no run" {
	cut_at fdatasync:1:enter 'begin 1 end'
}

@test "a cut after that flush, before the fire is collected, gives one run of one fire" {
	cut_at fdatasync:1:exit 'begin 1 end'
}

@test "a cut after the fire is collected, before the job starts, costs no run" {
	cut_at pipe2:1:enter 'begin 1 end'
}

@test "a cut in mid-job runs the job again" {
	cut_at none:1:enter 'begin 1 begin 1 end'
}

@test "a cut before the end is recorded runs the job again" {
	cut_at pwrite64:2:enter 'begin 1 end begin 1 end'
}

@test "a cut before the record of the end is flushed runs the job again at most once" {
	cut_at fdatasync:2:enter 'begin 1 end' 'begin 1 end begin 1 end'
}

@test "a cut after that flush repeats nothing, though the daemon has the fire again" {
	cut_at fdatasync:2:exit 'begin 1 end'
}
