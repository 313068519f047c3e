#!/usr/bin/env bats
# Starting and stopping the daemon.

load helpers

setup() {
	scratch_create
}

# start_fails ARGUMENT...: exits 1 and mounts nothing. Sets output.
start_fails() {
	run -1 limited "${DAEMON_WRAPPER[@]}" "$ALARMFS" "$@" 3>&-
	not mounted
}

# Stops a daemon that went to the background, whose exit status nobody can collect.
background_stop() {
	local pid
	pid=$(status_of pid)
	kill -TERM "$pid"
	wait_until process_gone "$pid"
	not mounted
}

# datagrams_print JOB: prints what is sent to the socket $SCRATCH/JOB.
datagrams_print() {
	job_start "$1" perl -MSocket -e '
		socket my $socket, AF_UNIX, SOCK_DGRAM, 0 or die $!;
		bind $socket, pack_sockaddr_un $ARGV[0] or die $!;
		$| = 1;
		print "$_\n" while sysread $socket, $_, 4096' "$SCRATCH/$1"
	wait_until test -S "$SCRATCH/$1"
}

@test "--help and --version answer on standard output and exit 0" {
	run -0 --separate-stderr "$ALARMFS" --help
	for word in --check-config --explain --state-dir MOUNTPOINT; do
		contains "$output" "$word"
	done
	run -0 --separate-stderr "$ALARMFS" --version
	matches "$output" '^alarmfs [0-9]+\.[0-9]+\.[0-9]+$'
	local version=${output#* }
	daemon_start
	status_is version "$version"
	prints "$("$ALARMFS" --help)" "$ALARMFS" -h
	prints "alarmfs $version" "$ALARMFS" -V
}

@test "a wrong command line exits 2 and says so on standard error" {
	for words in --no-such-option -c --explain "-c $CONF --state-dir $STATE source $MNT" \
		"-c $CONF --state-dir $STATE -o rw a b $MNT"; do
		# shellcheck disable=SC2086
		run -2 --separate-stderr limited "$ALARMFS" $words
		equal "$output" ''
		[[ -n $stderr ]]
	done
}

@test "a missing mount point and state directory are made, parents too" {
	MNT=$SCRATCH/a/b/mnt STATE=$SCRATCH/c/d/state
	daemon_start
	mounted
	[[ -f $STATE/alarms.db ]]
	status_is pid "$DAEMON_PID"
	prints fuse.alarmfs findmnt -no FSTYPE "$MNT"
}

@test "the config file can name the mount point and the state directory" {
	config_write "mount_point = $MNT" "state_dir = $STATE"
	daemon_launch --foreground --config "$CONF"
	put rtc/a +1h
	[[ -f $STATE/alarms.db ]]
}

@test "the command line wins over the config file" {
	daemon_start "mount_point = $SCRATCH/other" "state_dir = $SCRATCH/other-state"
	mounted
	[[ ! -e $SCRATCH/other && ! -e $SCRATCH/other-state ]]
}

@test "without -f it returns once the mount answers, and holds no pipe open" {
	run -0 limited "$ALARMFS" -c "$CONF" --state-dir "$STATE" "$MNT" 3>&-
	put rtc/a '+10ms label=tea'
	collect rtc/a
	equal "$label" tea
	status_is freeze_guard yes
	background_stop
}

@test "without -f it logs to syslog" {
	datagrams_print syslog
	# shellcheck disable=SC2016
	limited unshare --mount sh -ec 'mount -t tmpfs tmpfs /dev; mkdir /dev/shm
		mknod -m 666 /dev/null c 1 3; mknod /dev/fuse c 10 229; ln -s "$0/syslog" /dev/log
		"$@"; umount "$0/mnt"' \
		"$SCRATCH" "$ALARMFS" -c "$CONF" --state-dir "$STATE" "$MNT" 3>&-
	wait_until job_printed syslog 'alarmfs\[[0-9]+\]: ready on '
}

@test "ps shows the supervisor and the server by their names" {
	daemon_start
	prints alarmfs ps -o comm= "$DAEMON_PID"
	prints alarmfs-server ps -o comm= "$(status_of server_pid)"
}

@test "relative paths still mean the same in the background, at a reload too" {
	limited env -C "$SCRATCH" "$ALARMFS" -c ../"${SCRATCH##*/}"/alarmfs.conf --state-dir state \
		"$SCRATCH/./mnt/" 3>&-
	[[ -f $STATE/alarms.db ]]
	config_write 'max_hold = 10s'
	kill -HUP "$(status_of pid)"
	wait_until not put rtc_wakeup/a '+1h hold=11s'
	background_stop
}

@test "it takes the arguments that mount(8) gives a helper" {
	limited "$ALARMFS" alarmfs "$MNT" -o "rw,noatime,nodev,config=$CONF,state_dir=$STATE" 3>&-
	contains "$(findmnt -no OPTIONS "$MNT")" noatime
	put rtc/a +1h
	[[ -f $STATE/alarms.db ]]
	background_stop
}

@test "it works with its standard descriptors closed" {
	limited sh -c '"$@" <&- >&- 2>&- 3>&-' sh "$ALARMFS" -c "$CONF" --state-dir "$STATE" "$MNT"
	put rtc/a +10ms
	collect rtc/a
	background_stop
}

@test "SIGINT stops it cleanly" {
	DAEMON_WRAPPER=(env --default-signal=INT)
	daemon_start
	kill -INT "$DAEMON_PID"
	daemon_wait 0
	not mounted
}

@test "fusermount3 -u and umount stop it cleanly, and it keeps its alarms" {
	daemon_start
	put rtc/a "@$FAR"
	limited fusermount3 -u "$MNT"
	daemon_wait 0
	daemon_start
	limited umount "$MNT"
	daemon_wait 0
	daemon_start
	field_is rtc/a due "$FAR.000000000"
}

@test "SIGTERM unmounts even while a process has its directory in the mount" {
	daemon_start
	job_start sitter env -C "$MNT/rtc" sh -c 'exec 4<../status; echo in; exec sleep 1000'
	wait_until job_printed sitter in
	daemon_restart
	put rtc/a +1h
}

@test "a dead mount is cleared at the next start" {
	daemon_start
	put rtc/a "@$FAR"
	local pid
	# A service manager kills the helpers as well, so that none of them can tidy up.
	for pid in $(daemon_processes); do kill -STOP "$pid"; done
	for pid in $(pgrep -P "$DAEMON_PID"); do kill -KILL "$pid"; done
	daemon_kill
	wait_until not daemon_processes
	mounted
	daemon_start
	field_is rtc/a state armed
	prints 1 grep -cF " $MNT " /proc/self/mounts
}

@test "a second daemon on a live mount is refused, and the first goes on" {
	daemon_start
	reader_start reader time_changed
	run -1 limited "$ALARMFS" -f -c "$CONF" --state-dir "$SCRATCH/second" "$MNT"
	contains "$output" "$MNT"
	prints 1 grep -cF " $MNT " /proc/self/mounts
	status_is pid "$DAEMON_PID"
	job_running reader
}

@test "a second daemon on a state directory in use is refused, and harms nothing" {
	daemon_start
	put rtc/a "@$FAR"
	MNT=$SCRATCH/second start_fails -c "$CONF" --state-dir "$STATE" "$SCRATCH/second"
	contains "$output" "$STATE"
	put rtc/b "@$FAR"
	daemon_restart
	prints $'a\nb' ls "$MNT/rtc"
	status_is store_damaged ''
}

@test "a mount point that is a file, has files in it or is mounted on is refused by name" {
	touch "$MNT"
	start_fails -c "$CONF" --state-dir "$STATE" "$MNT"
	contains "$output" "$MNT"
	rm "$MNT"
	mkdir "$MNT"
	touch "$MNT/precious"
	start_fails -c "$CONF" --state-dir "$STATE" "$MNT"
	contains "$output" "$MNT"
	contains "$output" empty
	mount -t tmpfs tmpfs "$MNT"
	run -1 limited "$ALARMFS" -f -c "$CONF" --state-dir "$STATE" "$MNT"
	contains "$output" "$MNT"
	prints tmpfs findmnt -no FSTYPE "$MNT"
}

@test "without /dev/fuse it says how to get one" {
	DAEMON_WRAPPER=(unshare --mount sh -c
		'mount -t tmpfs tmpfs /dev && mknod -m 666 /dev/null c 1 3 && exec "$@"' sh)
	start_fails -c "$CONF" --state-dir "$STATE" "$MNT"
	contains "$output" /dev/fuse
	contains "$output" modprobe
}

@test "a user who may not mount there is told which path is at fault" {
	cp "$ALARMFS" "$SCRATCH/alarmfs"
	install -d -o 61001 "$STATE"
	run -1 as 61001 "$SCRATCH/alarmfs" -f -c "$CONF" --state-dir "$STATE" "$MNT"
	matches "$output" "permission to open /dev/fuse; .+|$MNT.*${ERRNO_TEXT[EACCES]}"
}

@test "a state directory that leads into the mount is refused" {
	ln -s mnt/rtc "$SCRATCH/link"
	for directory in "$MNT" "$MNT/state" "$SCRATCH/link" "$SCRATCH/x/../mnt/rtc"; do
		start_fails -f -c "$CONF" --state-dir "$directory" "$MNT"
		contains "$output" mount
	done
}

@test "a config file inside the mount point is refused" {
	mkdir "$MNT"
	cp "$CONF" "$MNT/alarmfs.conf"
	start_fails -f -c "$MNT/alarmfs.conf" --state-dir "$STATE" "$MNT"
	matches "$output" 'config file .* leads into the mount'
}

@test "another user's mount point and state directory are where the XDG variables say" {
	cp "$ALARMFS" "$SCRATCH/alarmfs"
	# The one inside the other is refused by name, before anything needs /dev/fuse.
	run -1 as 61001 env "XDG_RUNTIME_DIR=$SCRATCH" "XDG_STATE_HOME=$SCRATCH/alarm" \
		"$SCRATCH/alarmfs" -f -c "$CONF"
	contains "$output" "$SCRATCH/alarm/alarmfs leads into the mount"
}

@test "it tells a service manager when it is ready, reloading and stopping" {
	datagrams_print notify
	DAEMON_WRAPPER=(env "NOTIFY_SOCKET=$SCRATCH/notify")
	daemon_start
	config_reload
	daemon_stop
	wait_until job_printed notify STOPPING=1
	prints $'READY=1\nRELOADING=1\nREADY=1\nSTOPPING=1' grep 'READY\|ING=' "$SCRATCH/notify.out"
}
