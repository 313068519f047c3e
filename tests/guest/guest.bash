# shellcheck shell=bash
# The host's side of a guest: starts QEMU, sends it scripts, and plays its power switch.
# A .bats file loads this and calls guest_prepare in setup_file.

GUEST_HOME=$(dirname "$(realpath "${BASH_SOURCE[0]}")")

# guest_add FILE [PATH]: before guest_prepare, gives the guest a file or a directory of the host,
# by default as /guest/NAME. Of a guest that boots from a disk, only /guest can be added to.
guest_add() {
	local target=${GUEST_DIR:-$BATS_FILE_TMPDIR}/added${2:-/guest/${1##*/}}
	mkdir -p "${target%/*}"
	cp -rLT "$1" "$target"
}

# guest_add_module NAME: builds module/NAME.c for the usual kernel, and adds it as /guest/NAME.ko.
guest_add_module() {
	local kernel module
	kernel=$("$GUEST_HOME/make-image" kernel linux-image-amd64)
	module=$("$GUEST_HOME/module/build" "$1" "$kernel")
	guest_add "$module"
}

# guest_add_release VERSION: adds the package of that release as /guest/released.deb.
guest_add_release() {
	local package=${BUILD:-$GUEST_HOME/../../build}/released-$1/alarmfs.deb
	if [[ ! -f $package ]]; then
		echo "no package at '$package': run make released-deb"
		return 1
	fi
	guest_add "$package" /guest/released.deb
}

# guest_add_program FILE...: the same for programs, which go to /usr/bin of a `bare` or `disk`
# guest with their libraries.
guest_add_program() {
	local file
	for file; do
		"$GUEST_HOME/make-image" program "${GUEST_DIR:-$BATS_FILE_TMPDIR}/added" "$file"
	done
}

# guest_prepare SYSTEM [CPUS [KERNEL_PACKAGE]]
# SYSTEM is `bare` (an initramfs), `disk` (the same, with a state disk and a swap disk), or a whole
# system on a disk, with a swap disk: `debian` (the host's release, with systemd and logind),
# `debian-nas` (the same with ssh, Samba and autosuspend), `debian13` (with udev) or `openrc` (Debian 13 with OpenRC and elogind).
guest_prepare() {
	export BATS_NO_PARALLELIZE_WITHIN_FILE=true
	export GUEST_DIR=${GUEST_DIR:-$BATS_FILE_TMPDIR} GUEST_SYSTEM=$1 GUEST_CPUS=${2:-1}
	export GUEST_KERNEL GUEST_IMAGE=''
	if ! command -v qemu-system-x86_64 >/dev/null; then
		echo "no qemu-system-x86_64: install what $GUEST_HOME/packages lists"
		return 1
	fi
	GUEST_KERNEL=$("$GUEST_HOME/make-image" kernel "${3:-linux-image-amd64}")
	[[ $1 == bare || $1 == disk ]] ||
		GUEST_IMAGE=$("$GUEST_HOME/make-image" disk "$1" "${ALARMFS_DEB:-}")
	"$GUEST_HOME/make-image" initramfs "$GUEST_KERNEL" "$GUEST_DIR"
}

# Prints the guest's memory in megabytes.
guest_memory() {
	if [[ -n $GUEST_IMAGE ]]; then echo 512; else echo 256; fi
}

guest_disks_make() {
	local PATH=$PATH:/usr/sbin:/sbin
	rm -f "$GUEST_DIR"/*.img
	case $GUEST_SYSTEM in
	bare) return ;;
	disk) mke2fs -q -t ext4 "$GUEST_DIR/a.img" 32M >/dev/null ;;
	*) cp --sparse=always "$GUEST_IMAGE" "$GUEST_DIR/a.img" ;;
	esac
	truncate -s "$(guest_memory)M" "$GUEST_DIR/b.img"
}

guest_is_on() {
	[[ -f $GUEST_DIR/pid ]] && kill -0 "$(<"$GUEST_DIR/pid")" 2>/dev/null
}

# guest_power_on [EPOCH]: starts the emulator on the disks as they are, with its RTC at EPOCH.
guest_power_on() {
	local dir=$GUEST_DIR base=utc held disk disks=()
	local options=(
		console=ttyS0 loglevel=4 no_console_suspend suspend.pm_test_delay=0
		"GUEST_SYSTEM=$GUEST_SYSTEM"
		# A busy host upsets the calibration of the TSC, and the check of the timer.
		clocksource=hpet no_timer_check
		# These only save time.
		mitigations=off cryptomgr.notests init_on_alloc=0 audit=0
		"${GUEST_KERNEL_OPTIONS:-}"
	)
	[[ -z ${1:-} ]] || base=$(date -u -d "@$1" +%FT%T)
	if [[ $GUEST_SYSTEM == debian* ]]; then
		options+=(systemd.wants=agent.service systemd.mask=getty.target systemd.show_status=0)
		# Nothing needs udev to go through the devices that are there at boot, which is slow.
		options+=(systemd.mask=systemd-udev-trigger.service)
	fi
	for disk in "$dir"/*.img; do
		[[ ! -f $disk ]] || disks+=(-drive "file=$disk,format=raw,if=virtio,cache=unsafe")
	done
	rm -f "$dir"/{agent,monitor}.{in,out}
	mkfifo "$dir"/{agent,monitor}.{in,out}
	# A FIFO keeps what is written only while it is open, and QEMU takes a moment to open it.
	exec {held}<>"$dir/monitor.in"
	# The time limit ends an emulator whose test run was killed.
	timeout 3600 qemu-system-x86_64 -M pc -accel tcg -smp "$GUEST_CPUS" -m "$(guest_memory)" \
		-nodefaults -display none -no-shutdown -rtc "base=$base" -pidfile "$dir/pid" \
		-kernel "$GUEST_KERNEL/vmlinuz" -initrd "$dir/initramfs" -append "${options[*]}" \
		-chardev "file,id=console,path=$dir/console,append=on" -serial chardev:console \
		-serial "pipe:$dir/agent" -qmp "pipe:$dir/monitor" "${disks[@]}" \
		</dev/null >>"$dir/console" 2>&1 3>&- 4>&- &
	disown
	guest_monitor qmp_capabilities >/dev/null
	exec {held}>&-
}

# A power cut: the guest has no chance to write anything.
guest_power_cut() {
	local pid
	guest_is_on || return 0
	pid=$(<"$GUEST_DIR/pid")
	rm "$GUEST_DIR/pid"
	kill -KILL "$pid"
	timeout 30 tail -s 0.02 --pid "$pid" -f /dev/null
}

# guest_boot [EPOCH]: powers on and waits for the agent.
# shellcheck disable=SC2120 # tests pass it
guest_boot() {
	guest_power_on "$@"
	GUEST_TIMEOUT=${GUEST_TIMEOUT:-400} guest_wait ready
}

# guest_wait [ANSWER]: prints what the guest says, until the agent answers.
guest_wait() {
	local expected=${1:-ok} limit=${GUEST_TIMEOUT:-240}
	timeout "$limit" sed -u -e '/^$/d' -e "/^@@ $expected\$/Q0" -e '/^@@ /q1' \
		<>"$GUEST_DIR/agent.out" | tail -n 150
	case ${PIPESTATUS[0]} in
	0) return 0 ;;
	124) echo "FAILED: no answer in $limit s from a guest that is $(guest_state)" ;;
	esac
	return 1
}

# guest_send [SCRIPT]: starts a bash script in the guest, by default the standard input.
guest_send() {
	printf '%s\0' "${1:-$(cat)}" 1<>"$GUEST_DIR/agent.in"
}

# guest [SCRIPT]: runs it to its end. Any command that fails in it fails the test.
guest() {
	guest_send "$@"
	guest_wait ok
}

# guest_value EXPRESSION: prints the value of an arithmetic expression in the guest.
guest_value() {
	guest "echo \$(($1))" | tail -n 1
}

# guest_monitor COMMAND [JSON_ARGUMENTS]: prints QEMU's answer.
guest_monitor() {
	echo "{\"execute\": \"$1\", \"arguments\": ${2:-{\}}}" 1<>"$GUEST_DIR/monitor.in"
	timeout 30 sed -un -e '/^{"return"/{p;q0}' -e '/^{"error"/{p;q1}' <>"$GUEST_DIR/monitor.out"
}

# Prints `running`, `suspended`, `shutdown` or `gone`.
guest_state() {
	if guest_is_on; then
		guest_monitor query-status | sed 's/.*"status": "\([a-z-]*\)".*/\1/'
	else
		echo gone
	fi
}

# guest_await_state STATE
guest_await_state() {
	local deadline=$((SECONDS + ${GUEST_TIMEOUT:-240}))
	until [[ $(guest_state) == "$1" ]]; do
		if ((SECONDS > deadline)); then
			echo "FAILED: the guest is $(guest_state), not $1"
			GUEST_TIMEOUT=1 guest_wait ok
			return 1
		fi
		sleep 0.1
	done
}

# Wakes a suspended guest, as a key would, and waits for the end of its script.
guest_press_key() {
	guest_monitor system_wakeup >/dev/null
	guest_wait ok
}

# guest_cmos REGISTER: prints it as two hexadecimal digits, which the RTC uses as decimal ones.
guest_cmos() {
	guest_monitor human-monitor-command "{\"command-line\": \"o /b 0x70 $1\"}" >/dev/null
	guest_monitor human-monitor-command '{"command-line": "i /b 0x71"}' | sed 's/.*= 0x\(..\).*/\1/'
}

# Prints when the RTC of a suspended or powered-off guest will ring, on the RTC's own clock,
# or `never`. This reads the chip itself, whose alarm is a time of day.
guest_rtc_alarm() {
	local minute=none day now alarm
	if (((0x$(guest_cmos 11) & 0x20) == 0)); then
		echo never
		return
	fi
	# The registers are read one by one, so a minute that ends meanwhile means starting over.
	until [[ $minute == "$(guest_cmos 2)" ]]; do
		minute=$(guest_cmos 2)
		day=20$(guest_cmos 9)-$(guest_cmos 8)-$(guest_cmos 7)
		now=$(date -u -d "$day $(guest_cmos 4):$minute:$(guest_cmos 0)" +%s)
	done
	alarm=$(date -u -d "$day $(guest_cmos 5):$(guest_cmos 3):$(guest_cmos 1)" +%s)
	echo $((alarm < now ? alarm + 86400 : alarm))
}

# guest_rtc_rings LOW HIGH: checks guest_rtc_alarm, and leaves it in $rings.
guest_rtc_rings() {
	rings=$(guest_rtc_alarm)
	echo "the RTC rings at $rings, expected $1 to $2"
	[[ $rings != never ]] && ((rings >= $1 && rings <= $2))
}

# The tests of a file share a guest. One that fails takes its guest with it, so that the
# next starts on a new one.
guest_setup() {
	: >"$GUEST_DIR/console"
	guest_is_on && return
	guest_disks_make
	guest_boot
}

guest_teardown() {
	local result=0
	if [[ -n ${BATS_TEST_COMPLETED:-} ]]; then
		guest_is_on || return 0
		guest tidy && return
		result=1
	fi
	echo "--- the console, with the daemon's log"
	tail -n 100 "$GUEST_DIR/console"
	guest_power_cut
	return $result
}

setup() {
	guest_setup
}

teardown() {
	guest_teardown
}

teardown_file() {
	guest_power_cut
}

# guest_comes_on FROM UNTIL: the guest hibernates or powers off, and comes on when its RTC rings,
# which is between those times.
guest_comes_on() {
	guest_await_state shutdown
	guest_rtc_rings "$@"
	guest_power_cut
	guest_power_on "${rings:?}"
}

# guest_off_for SECONDS: systemd powers the guest off, and it boots that much later by its clock.
guest_off_for() {
	local now
	now=$(guest_value EPOCHSECONDS)
	guest_send 'systemctl poweroff; pause 600'
	guest_await_state shutdown
	guest_power_cut
	guest_boot $((now + $1))
}
