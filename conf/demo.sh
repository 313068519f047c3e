#!/bin/sh
# usage: demo.sh ALARMFS
#
# For `make run`: mounts alarmfs unless it is mounted, sets an alarm and waits for it, and runs a
# job. The job and its runner are gone afterwards; the mount stays.
set -eu

alarmfs=$1
alarmctl=${alarmfs%/*}/alarmctl
if [ "$(id -u)" = 0 ]; then
	dir=/run/alarm
else
	dir=${XDG_RUNTIME_DIR:-${alarmfs%/*}}/alarm
fi

show_and_run() {
	printf '$ %s\n' "$1"
	eval "$1"
}

# In a subshell, whose end stops the runner and clears the job away.
show_job() (
	scratch=$(mktemp -d)
	runner=
	trap '[ -z "$runner" ] || kill "$runner"; wait; rm -rf "$scratch" "$job_alarm"' EXIT
	trap 'exit 130' INT TERM
	job_alarm=$dir/rtc_wakeup/demo-job
	[ "$(id -u)" = 0 ] || job_alarm=$dir/rtc_wakeup/$(id -un 2>/dev/null || true).demo-job
	mkdir -m 700 "$scratch/alarm.d"
	cat >"$scratch/alarm.d/demo-job" <<-'END'
		#!/bin/sh
		# alarm: rtc_wakeup now label=a job works too
		echo "$ALARM_LABEL"
	END
	chmod 700 "$scratch/alarm.d/demo-job"
	echo
	show_and_run "cat $scratch/alarm.d/demo-job"
	echo "\$ $alarmctl jobs $scratch/alarm.d"
	mkfifo "$scratch/log"
	ALARM_DIR=$dir ALARM_JOBS_STATE=$scratch/state timeout 30 "$alarmctl" jobs "$scratch/alarm.d" \
		2>"$scratch/log" &
	runner=$!
	while IFS= read -r line; do
		printf '%s\n' "$line"
		case $line in *': exited with status 0 '*) return ;; esac
	done <"$scratch/log"
	runner=
	echo 'The job did not run.' >&2
	return 1
)

if [ -r "$dir/status" ]; then
	echo "alarmfs is already mounted on $dir."
else
	show_and_run "$alarmfs $dir"
fi
show_and_run "echo '+2s label=it works' > $dir/rtc_wakeup/demo"
show_and_run "cat $dir/rtc_wakeup/demo"
show_and_run "rm $dir/rtc_wakeup/demo"
show_job

problem=$(sed -n 's/^wake_problem=//p' "$dir/status")
[ -z "$problem" ] || printf '\nAlarms fire here, but cannot wake the machine: %s\n' "$problem"

cat <<END

alarmfs is running. To go on:
    echo 'in 3 minutes' > $dir/rtc_wakeup/tea
    $alarmctl list
    cat $dir/rtc_wakeup/tea && echo ready
    man -l man/alarmfs.7 man/alarmfs-jobs.7
To stop:
    fusermount3 -u $dir
END
