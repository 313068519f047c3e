#!/usr/bin/env bats
# The checks that are shipped, each against what it reads, with the system's tools and with BusyBox's.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load helpers

CHECKS=$BATS_TEST_DIRNAME/../../conf/checks

# Each test has a machine of its own: namespaces for its network, mounts and terminals.
setup() {
	scratch_create
	mkdir "$SCRATCH"/{busybox,supplies,sys}
	busybox --install -s "$SCRATCH/busybox"
	export DBUS_SYSTEM_BUS_ADDRESS=unix:path=$SCRATCH/bus
	job_start machine unshare --net --mount sh -ec 'mount -t sysfs sysfs "$0/sys"
		mount -t tmpfs sys /sys; mkdir /sys/class
		ln -s "$0/sys/class/net" /sys/class/net; ln -s "$0/supplies" /sys/class/power_supply
		ip link set lo up; echo $$; exec sleep 600' "$SCRATCH"
	wait_until job_printed machine '[0-9]'
	INSIDE=(nsenter -t "$(<"$SCRATCH/machine.out")" --net --mount --root --wd)
}

inside() {
	limited "${INSIDE[@]}" "$@"
}

# answers STATUS TEXT WORD[=ARGUMENT]
answers() {
	local command=("$CHECKS/${3%%=*}")
	[[ $3 != *=* ]] || command+=("${3#*=}")
	run "-$1" inside "${command[@]}"
	contains "${lines[0]}" "$2"
	run "-$1" inside env PATH="$SCRATCH/busybox${MORE_PATH-}" sh "${command[@]}"
	contains "${lines[0]}" "$2"
}

# supplies 'NAME KEY=VALUE...'...: these are all of /sys/class/power_supply.
supplies() {
	local supply words pair
	rm -rf "$SCRATCH"/supplies/*
	for supply; do
		read -ra words <<<"$supply"
		for pair in "${words[@]:1}"; do
			echo "${pair#*=}" | tr '~' ' ' | install -D /dev/stdin "$SCRATCH/supplies/${words[0]}/${pair%%=*}"
		done
	done
}

MOUSE='hidpp_battery_0 type=Battery scope=Device status=Discharging online=1 capacity=5'

@test "ac and battery on a desktop, with a wireless mouse or an empty battery bay" {
	answers 0 'no battery' ac
	supplies "$MOUSE" 'BAT0 type=Battery present=0 status=Unknown' 'ucsi-source-psy-USBC000:001 type=USB online=0'
	answers 0 'no battery' ac
	answers 0 'on mains' battery=100
}

@test "ac and battery on a laptop: charging, at its threshold, with two batteries, and feeding a phone" {
	supplies 'AC type=Mains online=1' 'BAT0 type=Battery status=Not~charging capacity=10'
	answers 0 'on mains (AC)' ac
	answers 0 'on mains' battery=50
	supplies "$MOUSE" 'AC type=Mains online=0' \
		'BAT0 type=Battery present=1 status=Unknown capacity=100 energy_full=20000000' \
		'BAT1 type=Battery present=1 status=Discharging capacity=20 energy_full=60000000' \
		'ucsi type=USB online=1 device/typec/port0/power_role=[source]~sink'
	answers 1 'on battery' ac
	answers 0 '40% is left' battery=40
	answers 1 '40% is left' battery=41%
	echo 'source [sink]' >"$SCRATCH/supplies/ucsi/device/typec/port0/power_role"
	answers 0 'on mains (ucsi)' ac
}

@test "ac and battery on a phone or a board, whose charger may have no driver" {
	supplies 'usb type=USB_DCP online=0' 'wireless type=Wireless online=0' 'battery type=Battery status=Full capacity=100'
	answers 1 'on battery' ac
	echo 2 >"$SCRATCH/supplies/usb/online"
	answers 0 'on mains (usb)' ac
	supplies 'gauge type=Battery status=Charging'
	answers 0 'on mains' ac
	supplies 'gauge type=Battery status=Discharging charge_now=750000 charge_full=3000000'
	answers 1 'on battery' ac
	answers 0 '25% is left' battery=25
	supplies 'gauge type=Battery status=Discharging capacity_level=Normal'
	answers 1 'not known' battery=1
}

@test "ac and battery behind a UPS" {
	supplies 'ups type=UPS online=1 status=Full capacity=100'
	answers 0 'on mains' ac
	supplies 'ups type=UPS online=0 capacity=60'
	answers 1 'on battery' ac
	answers 1 '60% is left' battery=80
}

cable_add() {
	inside sh -ec 'ip link add cable type veth peer name far; ip link set cable up; ip link set far up
		ip address add 192.0.2.2/24 dev cable'
}

@test "online needs a default route of either family, on a link that is up" {
	answers 1 'no default route' online
	cable_add
	inside ip route add unreachable default metric 9
	answers 1 'no default route' online
	inside ip route add default via 192.0.2.1
	answers 0 'by cable' online
	inside ip link set far down
	answers 1 'no default route' online
	inside sh -ec 'ip link set far up; ip route del default via 192.0.2.1; ip -6 route add default dev cable'
	answers 0 'by cable' online
}

# serve PORT [connect]: listens there on both families, and may be its own client.
serve() {
	job_start "server$1" "${INSIDE[@]}" python3 -uc 'import socket, sys, time
port = int(sys.argv[1])
server = socket.create_server(("::", port), family=socket.AF_INET6, dualstack_ipv6=True)
client = sys.argv[2:] and socket.create_connection((sys.argv[2], port))
print("ready")
time.sleep(600)' "$@"
	wait_until job_printed "server$1" ready
}

@test "online=HOST needs a name that resolves, and with a port one that accepts" {
	printf '127.0.0.1 localhost nas # gone\n' >"$SCRATCH/hosts"
	echo 'nameserver 127.0.0.1' >"$SCRATCH/resolv.conf"
	inside sh -ec 'mount --bind "$0/hosts" /etc/hosts; mount --bind "$0/resolv.conf" /etc/resolv.conf' "$SCRATCH"
	answers 0 'nas resolves' online=nas
	answers 1 'gone does not resolve' online=gone:22
	answers 1 'accepts no connection' online=nas:2222
	serve 2222
	answers 0 'accepts a connection' online=nas:2222
	answers 0 'accepts a connection' 'online=[::1]:2222'
}

@test "port, smb and nfs need a client that is connected, and not just a server" {
	serve 139
	answers 1 'no SMB client' smb
	answers 1 'no NFS client' nfs
	answers 1 'no client' port=139
	serve 445 127.0.0.1
	serve 2049 ::1
	answers 0 'an SMB client' smb
	answers 0 'an NFS client' nfs
	answers 0 'a client' port=445
	answers 1 'no client' port=189
}

@test "mounted needs a mount at that very place, however the path is spelled" {
	mkdir -p "$SCRATCH/my disk"
	ln -s 'my disk' "$SCRATCH/link"
	answers 1 'nothing is mounted' "mounted=$SCRATCH/my disk"
	answers 1 'nothing is mounted' "mounted=$SCRATCH/no/such"
	inside sh -ec 'mount -t tmpfs disk "$0"; mkdir "$0/below"' "$SCRATCH/my disk"
	answers 0 'is mounted' "mounted=$SCRATCH/my disk/"
	answers 0 'is mounted' "mounted=$SCRATCH/link"
	answers 1 'nothing is mounted' "mounted=$SCRATCH/link/below"
}

@test "load, traffic and process" {
	echo '1.50 0.10 0.10 1/100 1' >"$SCRATCH/loadavg"
	inside mount --bind "$SCRATCH/loadavg" /proc/loadavg
	answers 0 'the load is 1.50' load=1.4
	answers 1 'the load is 1.50' load=10
	cable_add
	answers 1 'the traffic is' traffic=20
	inside ip neighbour add 192.0.2.1 lladdr 02:00:00:00:00:01 dev cable
	job_start flood "${INSIDE[@]}" python3 -uc 'import socket, time
out = socket.socket(type=socket.SOCK_DGRAM)
while print(out.sendto(bytes(1000), ("192.0.2.1", 9))) or True:
    time.sleep(0.002)'
	wait_until job_printed flood 1000
	answers 0 'the traffic is' traffic=20
	answers 1 'the traffic is' traffic=1000
	local name="a long) name $RANDOM"
	cp "$(command -v sleep)" "$SCRATCH/$name"
	answers 1 'does not run' "process=$name"
	job_start sleeper "$SCRATCH/$name" 600
	wait_until "$CHECKS/process" "$name"
	answers 0 runs "process=$name"
	answers 1 'does not run' 'process=a*'
	answers 1 'does not run' process=process
}

@test "hours is true from its first hour until its second, also past midnight" {
	local row hour code span east
	for row in '17 1 18-23' '18 0 18-23' '22 0 18-23' '23 1 18-23' '21 1 22-6' '23 0 22-6' '00 0 22-6' \
		'06 1 22-6' '08 0 08-09' '09 1 08-09' '00 0 0-24' '23 0 0-24' '00 1 20-24' '23 0 20-0' '06 0 7-7'; do
		read -r hour code span <<<"$row"
		# In a zone so many minutes east, it is now half past that hour.
		east=$(((10#$hour * 60 + 30 - EPOCHSECONDS / 60 % 1440 + 1440) % 1440))
		TZ=ZONE-$((east / 60)):$((east % 60)) answers "$code" "it is $hour:3" "hours=$span"
	done
}

@test "hours takes two hours of the day, and anything else is a fault of the job" {
	local span
	hours_job() {
		printf '%s\n' '#!/bin/sh' '# alarm: rtc daily' "# alarm-needs: hours$1" | install /dev/stdin "$SCRATCH/job"
		limited "${ALARMFS%/*}/alarmctl" jobs --check "$SCRATCH/job"
	}
	for span in =18-23 =22-06 =0-24; do run -0 hours_job $span; done
	for span in '' =18 =18- =18-25 =24-6 =18:30-23 =6pm-11pm =1-2-3; do
		run -1 hours_job "$span"
		contains "$output" "write it as in 'hours=18-23'"
	done
}

# mock TEMPLATE NAME: a system bus of the test's own, with that service on it.
mock() {
	job_start bus dbus-daemon --session --nofork --address "$DBUS_SYSTEM_BUS_ADDRESS"
	wait_until test -S "$SCRATCH/bus"
	job_start mock /usr/bin/python3 -m dbusmock --system --template "$1"
	wait_until dbus-send --system --print-reply --dest="$2" / org.freedesktop.DBus.Peer.Ping
}

@test "unmetered follows NetworkManager, and is true without it" {
	mkdir "$SCRATCH/dbus"
	ln -s "$(command -v dbus-send)" "$SCRATCH/dbus"
	MORE_PATH=:$SCRATCH/dbus
	answers 0 'is not there' unmetered
	mock networkmanager org.freedesktop.NetworkManager
	metered() {
		/usr/bin/python3 -c 'import dbus, sys
name = "org.freedesktop.NetworkManager"
manager = dbus.SystemBus().get_object(name, "/org/freedesktop/NetworkManager")
call = manager.Set if "Metered" in manager.GetAll(name) else manager.AddProperty
call(name, "Metered", dbus.UInt32(sys.argv[1]))' "$1"
	}
	for value in 0 2 4; do metered $value && answers 0 'is not metered' unmetered; done
	for value in 1 3; do metered $value && answers 1 'is metered' unmetered; done
}

@test "idle follows the input at a terminal" {
	inside sh -ec 'mount -t tmpfs dev /mnt; mkdir /mnt/pts; mknod -m 666 /mnt/null c 1 3; mount --move /mnt /dev
		mount -t devpts -o newinstance pts /dev/pts; ln -s pts/ptmx /dev/ptmx'
	answers 0 'nobody has been active for 5min' idle
	mkfifo "$SCRATCH/keys"
	job_start terminal "${INSIDE[@]}" python3 -uc 'import os, sys, time
keyboard, terminal = os.openpty()
os.utime(terminal, (time.time() - 4000,) * 2)
print("open")
os.write(keyboard, open(sys.argv[1], "rb").read())
print(os.read(terminal, 9))
time.sleep(600)' "$SCRATCH/keys"
	wait_until job_printed terminal open
	answers 0 nobody idle=1h
	answers 1 'somebody has typed at /dev/pts/0' idle=1h10min
	echo ls >"$SCRATCH/keys"
	wait_until job_printed terminal ls
	answers 1 'somebody has typed' idle
	answers 2 'no span' idle=5parsecs
}
