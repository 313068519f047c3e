# shellcheck shell=bash disable=SC2034,SC2154 # shares its variables with steps.bash and the tests
# Inside the guest: plays the chips of fake_rtc.c, which are numbered 0 and 1.

CHIP=/sys/devices/platform/fake-rtc
CHIP_DRIVER=/sys/bus/platform/drivers/fake-rtc
[[ -e $CHIP.0 ]] || insmod /guest/fake_rtc.ko

# chip_set N TIME
chip_set() {
	echo "$2" >"$CHIP.$1/time"
}

# chip_plug N [QUIRK...]: gives the chip those quirks, and its driver if it has none. The kernel's
# timers take the first chip that comes without no-wakeup, and keep it until the next boot.
chip_plug() {
	echo "${*:2} " >"$CHIP.$1/quirks"
	[[ -e $CHIP.$1/driver ]] || echo "fake-rtc.$1" >$CHIP_DRIVER/bind
	echo enabled >"$CHIP.$1/power/wakeup"
}

chip_unplug() {
	echo "fake-rtc.$1" >$CHIP_DRIVER/unbind
}

# chip_driver NAME: what both chips' driver is called.
chip_driver() {
	printf %s "$1" >/sys/module/fake_rtc/parameters/driver
}

# chip_get N: sets $rings to when the chip will really ring, on its own clock; empty for never.
chip_get() {
	read -r rings <"$CHIP.$1/rings"
}

# chip_rings N TIME: on the chip's own clock, to the second.
chip_rings() {
	chip_get "$1"
	[[ $rings == $(($2)) ]]
}

# chip_rings_near N EPOCH: when the wall clock shows about EPOCH. The chip must be rtcN.
chip_rings_near() {
	local RTC=/sys/class/rtc/rtc$1
	chip_get "$1"
	rtc_get
	[[ -n $rings ]] && ((rings - rtc_ahead >= $2 - 3 && rings - rtc_ahead <= $2 + 3))
}

chip_is_off() {
	chip_get "$1"
	[[ -z $rings ]]
}

# at_second N: sets chip 0 and the wall clock to second N of a minute, which begins at $minute.
at_second() {
	minute=$((EPOCHSECONDS / 60 * 60 + 60))
	date -s "@$((minute + $1))" >/dev/null
	chip_set 0 "$EPOCHSECONDS"
}

# Ends a test: leaves both chips plain and silent, and unplugged unless the kernel's timers have one.
chips_tidy() {
	local rtc chip
	[[ -z ${daemon:-} ]] || daemon_stop
	chip_driver fake-rtc
	for chip in 1 0; do
		chip_set $chip "$EPOCHSECONDS"
		for rtc in "$CHIP.$chip"/rtc/rtc*; do
			[[ ! -e $rtc ]] || echo 0 >"$rtc/wakealarm"
			[[ ! -e $rtc ]] || compgen -G "$rtc/alarmtimer*" >/dev/null || chip_unplug $chip
		done
	done
	for rtc in "${!readers[@]}"; do reader_kill "$rtc"; done
	rm -rf /tmp/* /var/lib/alarmfs/* /etc/adjtime
}
