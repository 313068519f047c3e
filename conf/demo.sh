#!/bin/sh
# usage: demo.sh ALARMFS
#
# For `make run`: mounts alarmfs unless it is mounted, sets an alarm and waits for it.
set -eu

alarmfs=$1
if [ "$(id -u)" = 0 ]; then
	dir=/run/alarm
else
	dir=${XDG_RUNTIME_DIR:-${alarmfs%/*}}/alarm
fi

show_and_run() {
	printf '$ %s\n' "$1"
	eval "$1"
}

if [ -r "$dir/status" ]; then
	echo "alarmfs is already mounted on $dir."
else
	show_and_run "$alarmfs $dir"
fi
show_and_run "echo '+2s label=it works' > $dir/rtc_wakeup/demo"
show_and_run "cat $dir/rtc_wakeup/demo"
show_and_run "rm $dir/rtc_wakeup/demo"

problem=$(sed -n 's/^wake_problem=//p' "$dir/status")
[ -z "$problem" ] || printf '\nAlarms fire here, but cannot wake the machine: %s\n' "$problem"

cat <<END

alarmfs is running. To go on:
    echo 'in 3 minutes' > $dir/rtc_wakeup/tea
    cat $dir/list
    cat $dir/rtc_wakeup/tea && echo ready
    man -l man/alarmfs.7
To stop:
    fusermount3 -u $dir
END
