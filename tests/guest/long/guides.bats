#!/usr/bin/env bats
# Each guide of alarmfs-guides(7), typed by a user with sudo, and the night that follows.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

# guide_add NAME HEADING: the blocks of INSTALLING and of that guide become /guest/guides/NAME.
guide_add() {
	local top=$GUEST_HOME/../.. blocks=$BATS_FILE_TMPDIR/$1
	mkdir "$blocks"
	awk -v heading=".Sh $2" '/^\.Sh/ { wanted = $0 == heading || $2 == "INSTALLING" } wanted' \
		"$top/man/alarmfs-guides.7" | awk -v out="$blocks" -f "$top/tests/ship/commands.awk"
	guest_add "$blocks" "/guest/guides/$1"
}

# tools_add PACKAGE...: these, and what the guest's disk lacks for them, become /guest/tools.
tools_add() {
	local tools=$BATS_FILE_TMPDIR/tools image
	image=$("$GUEST_HOME/make-image" disk debian-nas "$ALARMFS_DEB")
	mkdir -p "$tools/partial"
	/sbin/debugfs -R 'cat /var/lib/dpkg/status' "$image" >"$tools.status"
	apt-get -qq install --download-only --no-install-recommends -o Debug::NoLocking=1 \
		-o "APT::Sandbox::User=$(id -un)" -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= \
		-o "Dir::State::status=$tools.status" -o "Dir::Cache::archives=$tools" "$@"
	guest_add "$tools"
}

# at 'DAY TIME': prints that time of December 2026.
at() {
	date -u -d "2026-12-$1" +%s
}

setup_file() {
	guide_add laptop 'A LAPTOP'
	guide_add nas 'A NAS'
	guide_add logger 'A BATTERY LOGGER'
	tools_add apt sudo rsync kmod
	guest_add_module fake_power
	guest_prepare debian-nas
	# Every test starts from a copy of this machine, which has no alarmfs yet.
	guest_disks_make
	guest_boot "$(at '21 12:00')"
	guest 'source /guest/guides.bash; machine_ready'
	guest_send 'systemctl poweroff; pause 600'
	guest_await_state shutdown
	guest_power_cut
	GUEST_IMAGE=$GUEST_DIR/machine
	mv "$GUEST_DIR/a.img" "$GUEST_IMAGE"
}

setup() {
	: >"$GUEST_DIR/console"
	guest_power_cut
	guest_disks_make
	/sbin/mke2fs -q -t ext4 "$GUEST_DIR/b.img"
}

cmos_set() {
	guest_monitor human-monitor-command "{\"command-line\": \"o /b 0x70 $1\"}" >/dev/null
	guest_monitor human-monitor-command "{\"command-line\": \"o /b 0x71 $2\"}" >/dev/null
}

# time_passes EPOCH: puts the RTC of a suspended guest forward. Its kernel takes that for time asleep.
time_passes() {
	local control field
	control=0x$(guest_cmos 11)
	# The top bit stops the chip while it is set.
	cmos_set 11 $((control | 0x80))
	for field in 0=%S 2=%M 4=%H 7=%d 8=%m 9=%y; do
		cmos_set "${field%=*}" "0x$(date -u -d "@$1" "+${field#*=}")"
	done
	cmos_set 11 "$control"
}

# wakes_itself 'DAY TIME': the guest suspends, and its RTC wakes it within a minute of that time.
wakes_itself() {
	GUEST_TIMEOUT=400 guest_await_state suspended
	guest_rtc_rings $(($(at "$1") - 5)) $(($(at "$1") + 60))
	time_passes $((${rings:?} - 3))
	guest_await_state running
}

# is_woken 'DAY TIME' 'DAY TIME': the guest suspends until the second time, and a key wakes it at the first.
is_woken() {
	guest_await_state suspended
	guest_rtc_rings $(($(at "$2") - 5)) $(($(at "$2") + 60))
	time_passes "$(at "$1")"
	guest_press_key
}

@test "the laptop backs up at night after a reboot, tries again after a failure, and waits for mains" {
	guest_boot "$(at '21 22:01')"
	guest <<-'EOF'
		source /guest/guides.bash; guide_open laptop
		mount /dev/vdb /mnt/backup
		echo Sunday >/home/reader/letter
		step 'apt install'
		step 'check --suspend'
		matches "$said" 'verdict +YES'
		step /etc/alarm.d/backup
		step 'run backup'
		same "$(</mnt/backup/reader/letter)" Sunday
	EOF
	guest_send 'systemctl reboot; pause 600'
	guest_wait ready
	guest <<-'EOF'
		source /guest/guides.bash
		insmod /guest/fake_power.ko
		mount -o ro /dev/vdb /mnt/backup
		await job_waits rtc_wakeup/backup
		await inhibits delay
		echo 'Monday night' >/home/reader/letter
		before_each_sleep '[ $(date +%H) != 03 ] || mount -o remount,rw /mnt/backup'
	EOF
	guest_send 'step "systemctl suspend"; sleeps_until "2026-12-22 07:00"'
	wakes_itself '22 03:00'
	wakes_itself '22 04:00'
	is_woken '22 07:10' '23 03:00'
	guest <<-'EOF'
		same "$(</mnt/backup/reader/letter)" 'Monday night'
		step timeline
		step 'log backup'
		matches "$said" 'failed \(exit 23\).*Read-only file system.* ok'
		echo Tuesday >/home/reader/letter
		plug 0
	EOF
	guest_send 'systemctl suspend; sleeps_until "2026-12-23 07:00"'
	# It looks for mains again after each span of alarm-retry.
	wakes_itself '23 03:00'
	wakes_itself '23 04:00'
	wakes_itself '23 06:00'
	is_woken '23 07:10' '24 03:00'
	guest <<-'EOF'
		step status
		matches "$said" 'waiting +backup: for ac'
		same "$(</mnt/backup/reader/letter)" 'Monday night'
		plug 1
		await grep -qx Tuesday /mnt/backup/reader/letter
		guide_is_done
	EOF
}

@test "the NAS sleeps by itself after a power cut, backs up at night, and is up for the evening and for a client" {
	guest_boot "$(at '21 23:01')"
	guest <<-'EOF'
		source /guest/guides.bash; guide_open nas
		step 'apt install'
		step 'check --suspend'
		matches "$said" 'verdict +YES'
		step /etc/alarm.d/evening
		step /etc/alarmfs.conf
		sync
	EOF
	guest_power_cut
	guest_boot "$(at '21 23:10')"
	guest 'source /guest/guides.bash; mount /dev/vdb /mnt/backup; echo film >/srv/films/new'
	guest_send 'sleeps_until "2026-12-22 07:00"'
	wakes_itself '22 03:00'
	is_woken '22 07:10' '22 18:00'
	guest <<-'EOF'
		same "$(</mnt/backup/films/new)" film
		daemon_said 'suspending after 2min of idleness'
		step timeline
		systemctl start smbd
	EOF
	guest_send 'systemctl suspend; sleeps_until "2026-12-22 17:59"'
	wakes_itself '22 18:00'
	guest_wait ok
	guest <<-'EOF'
		await daemon_said 'putting the sleep off: check hours'
		step status
		matches "$said" 'kept up by check hours: it is 18:0'
		mkfifo /run/commands
		spawn client sh -c 'exec smbclient -N //localhost/films <>/run/commands'
		await /usr/share/alarmfs/checks/smb
		date -s 23:00 && hwclock -uw
		AWAIT_SECONDS=90 await status_is kept_awake_by 'check smb: an SMB client is connected'
		guide_is_done
	EOF
	guest_send 'reader_kill client; sleeps_until "2026-12-23 02:59"'
	wakes_itself '23 03:00'
	guest_power_cut
}

@test "the logger powers on for each reading and off again, also after one that fails and after a start by hand" {
	guest_boot "$(at '21 22:01')"
	guest <<-'EOF'
		source /guest/guides.bash; guide_open logger
		# The battery loses 1% in three hours, and its driver is missing at three.
		install /dev/stdin /usr/local/bin/battery <<-'END'
			#!/bin/sh
			hour=$(date +%-H)
			[ $hour = 3 ] || insmod /guest/fake_power.ko online=0 capacity=$((80 - (hour + 3) % 24 / 3))
		END
		printf '%s\n' '[Unit]' 'Before=alarmfs.service' '[Service]' 'Type=oneshot' 'ExecStart=/usr/local/bin/battery' \
			'[Install]' 'WantedBy=multi-user.target' >/etc/systemd/system/battery.service
		systemctl enable --now battery
		step 'apt install'
	EOF
	now=$(guest_value EPOCHSECONDS)
	guest_send 'step "check --poweroff"; pause 600'
	guest_comes_on $((now + 115)) $((now + 180))
	guest_wait ready
	guest <<-'EOF'
		source /guest/guides.bash
		step 'alarmctl check'
		matches "$said" 'verdict +YES: the alarm woke this machine'
		step /etc/alarm.d/sample
		step /etc/alarmfs.conf
	EOF
	guest_send 'step "systemctl poweroff"; pause 600'
	for time in 00:00 03:00 06:00; do
		guest_comes_on $(($(at "22 $time") - 5)) $(($(at "22 $time") + 5))
	done
	guest_await_state shutdown
	guest_power_cut
	guest_boot "$(at '22 07:10')"
	guest <<-'EOF'
		source /guest/guides.bash
		step timeline
		step /var/log/samples
		guide_is_done
	EOF
	guest_await_state shutdown
	guest_rtc_rings $(($(at '22 09:00') - 5)) $(($(at '22 09:00') + 5))
	guest_power_cut
}
