# A state directory on a disk of its own, which a test can freeze, fail or copy. Load helpers first.
# shellcheck shell=bash

setup() {
	scratch_create
	mkdir "$STATE"
}

teardown() {
	[[ ! -e $SCRATCH/frozen ]] || disk_resume || true
	scratch_finish
}

disk_stallable() {
	truncate -s 16m "$SCRATCH/image"
	mkfs.ext4 -q "$SCRATCH/image"
	mount -o loop "$SCRATCH/image" "$STATE"
}

disk_stall() {
	fsfreeze --freeze "$STATE"
	# No signal ends what waits for this disk, so a test that fails must not be left to thaw it.
	perl -e 'sleep shift; exec @ARGV' $((3 * PATIENCE)) fsfreeze --unfreeze "$STATE" \
		&>/dev/null 3>&- &
	echo $! >"$SCRATCH/frozen"
	disown $!
}

disk_resume() {
	local watchdog
	watchdog=$(<"$SCRATCH/frozen")
	rm "$SCRATCH/frozen"
	kill -KILL "$watchdog" && fsfreeze --unfreeze "$STATE"
}

# Prints the database from a copy of the device, which lacks what is only in the cache.
after_power_cut() {
	cp --sparse=always "$SCRATCH/image" "$SCRATCH/cut"
	mkdir -p "$SCRATCH/after"
	mount -o loop "$SCRATCH/cut" "$SCRATCH/after"
	sqlite3 "$SCRATCH/after/alarms.db" .dump
	umount "$SCRATCH/after"
	rm "$SCRATCH/cut"
}

survives_power_cut() {
	contains "$(after_power_cut)" "$1"
}

# Whether a thread of the daemon is stuck in the frozen file system.
daemon_stalled() {
	grep -qs '^State:.D' "/proc/$(status_of server_pid)/task/"*/status
}

# From now on the file system fails what it is asked with EIO (EXT4_IOC_SHUTDOWN).
disk_fail() {
	perl -e 'open my $disk, "<", $ARGV[0] or die $!;
		ioctl $disk, 0x8004587d, my $flags = pack "L", 1 or die $!' "$STATE"
}
