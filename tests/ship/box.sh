#!/bin/bash
# usage: box.sh [--root ROOT] HOME COMMAND...
#
# Runs COMMAND as root in a throw-away copy of this system, where it may install, mount and start
# what it likes. Only HOME, which it sees as /root, outlives it. The box has an empty /sys, no RTC,
# no bus, no network and no right to set the clock or to reboot, and its processes end with COMMAND.
#
# With --root it runs in that system, not in a copy, and has the network, to install packages with,
# and the loop devices.
set -euo pipefail

if [[ $$ != 1 ]]; then
	network=(--net)
	[[ $1 != --root ]] || network=()
	exec unshare --mount --pid --kill-child "${network[@]}" "$0" "$@"
fi

copy_system() {
	local path layer
	mount -t tmpfs -o mode=755 box "$root"
	for path in /bin /sbin /lib* /etc /usr /var; do
		layer=$root/.layers$path
		if [[ -L $path ]]; then
			cp -P "$path" "$root"
		else
			mkdir -p "$root$path" "$layer"/{upper,work}
			mount -t overlay -o "lowerdir=$path,upperdir=$layer/upper,workdir=$layer/work" \
				box "$root$path"
		fi
	done
	# The machine may itself run alarmfs.
	[[ ! -e /var/lib/dpkg/info/alarmfs.list ]] || forget='dpkg --purge alarmfs >/dev/null;'
	forget+='rm -rf /var/lib/alarmfs /etc/alarmfs.conf /usr/local/bin/alarmfs;'
}

forget=
own_root=
if [[ $1 == --root ]]; then
	root=$2
	own_root=yes
	shift 2
	mount --bind "$root" "$root"
else
	root=$1.box
	mkdir -p "$root"
	copy_system
fi

mkdir -p "$root"/{dev,proc,root,run,sys,tmp}
chmod 1777 "$root/tmp"
mount --bind "$1" "$root/root"
mount -t proc proc "$root/proc"
mount -t tmpfs -o mode=755 box "$root/sys"
mount -t tmpfs -o mode=755 box "$root/dev"
for device in full fuse null random tty urandom zero; do
	touch "$root/dev/$device"
	mount --bind "/dev/$device" "$root/dev/$device"
done
if [[ -n $own_root ]]; then
	# For the tests that mount a disk image.
	cp -a /dev/loop* "$root/dev"
fi
mkdir "$root"/dev/{pts,shm}
mount -t devpts -o ptmxmode=666 box "$root/dev/pts"
ln -s pts/ptmx /proc/self/fd "$root/dev"
ln -s fd/0 "$root/dev/stdin"
ln -s fd/1 "$root/dev/stdout"
ln -s fd/2 "$root/dev/stderr"

# This shell stays as process 1, to reap the daemons that COMMAND leaves behind.
setpriv --bounding-set=-sys_time,-sys_boot --inh-caps=-all chroot "$root" \
	env -i -C /root HOME=/root USER=root LC_ALL=C.UTF-8 \
	PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
	sh -c "$forget"' exec "$@"' sh "${@:2}" || exit
