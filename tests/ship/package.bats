#!/usr/bin/env bats
# The Debian package, without systemd. The guest tests cover its service.

load ship

@test "lintian has no error or warning for the package" {
	limited lintian --fail-on error,warning --show-overrides "$ALARMFS_DEB"
}

@test "the package has the daemon's version" {
	contains "$("$ALARMFS" --version)" "$(dpkg-deb --field "$ALARMFS_DEB" Version)"
}

@test "the package makes the group, enables the services, does the main job and purges cleanly" {
	cp "$ALARMFS_DEB" "$BOX_HOME/alarmfs.deb"
	in_box <<-END
		dpkg --no-triggers --install alarmfs.deb
		test -L /etc/systemd/system/multi-user.target.wants/alarmfs.service
		test -L /etc/systemd/system/multi-user.target.wants/alarmfs-jobs.service
		test ! -L /etc/systemd/user/default.target.wants/alarmfs-jobs.service
		test ! -L /etc/systemd/user/default.target.wants/alarmfs.service
		alarmfs --check-config -c /etc/alarmfs.conf
		alarmfs
		test "\$(stat -c %G /run/alarm/rtc_wakeup)" = alarm
		$(main_job)
		printf '#!/bin/sh\n# alarm: rtc now\nkill \$(cat runner)\n' | install /dev/stdin /etc/alarm.d/job
		sh -c 'echo \$\$ >runner; exec alarmctl jobs' 2>&1 | grep 'job: exited with status 0'
		rm /etc/alarm.d/job
		dpkg --no-triggers --purge alarmfs
		test "\$(grep -c fuse.alarmfs /proc/mounts)" = 0
		for path in /run/alarm /var/lib/alarmfs{,-jobs} /etc/alarm{fs.conf,.d} /usr/bin/alarm{fs,ctl}; do
			test ! -e \$path
		done
	END
}

@test "the line in conf/fstab mounts alarmfs, and umount stops it with its alarms kept" {
	dpkg-deb --extract "$ALARMFS_DEB" "$BOX_HOME"
	in_box <<-END
		cp usr/bin/alarmfs /usr/bin
		cp usr/share/doc/alarmfs/examples/conf/fstab /etc/fstab
		mount --all
		$(main_job)
		echo +1h >/run/alarm/rtc/kept
		pid=\$(sed -n 's/^pid=//p' /run/alarm/status)
		umount /run/alarm
		tail --sleep-interval=0.02 --pid="\$pid" -f /dev/null
		mount /run/alarm
		grep kept /run/alarm/list
	END
}
