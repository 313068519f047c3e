#!/usr/bin/env bats
# history, alarmctl status and alarmctl timeline, after real sleeps.
# shellcheck disable=SC2016 # The commands are for the guest.

load ../guest

setup_file() {
	guest_add_module fake_power
	guest_prepare debian
}

@test "a night of jobs, a failure, a key, a hibernation and a power-off is told as it happened, and as it was planned" {
	guest <<-'EOF'
		source /guest/debian.bash; source /guest/jobs.bash; package_ready; night_ready; swap_ready
		plug 0
		t=$((EPOCHSECONDS + 25))
		job_add mail "rtc_wakeup @$t every 25s count=2 hold=0 window=8s then=sleep" 'sleep 2'
		job_add backup "rtc_wakeup @$((t + 30)) hold=0 then=sleep" 'sleep 4; false' 'notify: never'
		alarmctl timeline --json | sed -n 's/^{"time":\([0-9]*\).*"alarms":\[\(.*\)\].*/\1 \2/p' | tr -d ']}' >/var/plan
		same "$(</var/plan)" "$t \"rtc_wakeup/mail\""$'\n'"$((t + 30)) \"rtc_wakeup/mail\",\"rtc_wakeup/backup\""
		night_begins 'echo 79 >/sys/module/fake_power/parameters/capacity' : :
		await_sleep $((sleeps + 1))
		await job_result rtc_wakeup/backup failed
	EOF
	guest_send 'await_sleep $((sleeps + 2)); await_resume; status_is last_wake_source LNXPWRBN:00; server_replace'
	guest_await_state suspended
	sleep 3
	guest_press_key
	now=$(guest_value EPOCHSECONDS)
	guest_send 'systemctl hibernate; start=$EPOCHSECONDS; until ((EPOCHSECONDS > start + 1000)); do pause 1; done; await_resume'
	guest_await_state shutdown
	guest_power_cut
	guest_power_on $((now + 3600))
	guest_wait ok
	guest_send 'echo +2h >$A/power_on/morning; systemctl poweroff; pause 600'
	guest_await_state shutdown
	guest_rtc_rings $((now + 10800)) $((now + 11000))
	guest_power_cut
	guest_boot "${rings:?}"
	guest <<-'EOF'
		await status_is logind yes
		cat $A/history
		same "$(cut -f 3,4 $A/history | xargs)" \
			'kind cause suspend rtc_wakeup/mail suspend rtc_wakeup/backup suspend LNXPWRBN:00 hibernate other off power_on/morning'
		same "$(sed -n 2,3p $A/history | cut -f 6-8 | xargs)" 'rtc_wakeup/mail 80 79 rtc_wakeup/backup 79 79'
		# Each wake came when the plan said, and each sleep began when the time awake was over.
		paste /var/plan <(sed -n 2,3p $A/history) | while read -r planned _ _ end _; do between end-planned -2 2; done
		tail -n +2 $A/history | while IFS=$'\t' read -r start end _ _ awake _; do
			between "start - ${until:-start}" -2 2
			[[ $awake == - ]] || until=$((end + awake))
		done
		not alarmctl status >said
		grep 'last wake .* by power_on/morning' said
		grep '^problem  *backup: failed (exit 1)' said
		alarmctl timeline | tee said
		matches "$(<said)" '!.*_.*\|'
		matches "$(<said)" '1 wake +the power button'
		same "$(alarmctl timeline --json | grep -c '"kind"')" 5
		same "$(alarmctl timeline --json | grep -c '"job"')" 3
	EOF
}

@test "history has a sleep that came with no notice, and its spans are right across a step of the clock" {
	guest <<-'EOF'
		source /guest/debian.bash; package_ready
		echo +5s >$A/elapsed_realtime_wakeup/first
		to_ram
		pause 2
		date -s '+ 1 day' >/dev/null
		pause 1
		echo +5s >$A/elapsed_realtime_wakeup/second
		to_ram
		tail -n 2 $A/history >said
		{ read -r start end kind cause awake _ && read -r start2 end2 _ cause2 _; } <said
		same "$kind $cause $cause2" 'suspend elapsed_realtime_wakeup/first elapsed_realtime_wakeup/second'
		between end-start 3 7
		between end2-start2 3 7
		between awake 3 8
		between EPOCHSECONDS-end2 -1 5
	EOF
}

@test "a wake's source is the kernel's interrupt or its one device, and is never guessed" {
	guest <<-'EOF'
		source /guest/debian.bash; source /guest/jobs.bash; package_ready
		echo 0 >/run/irq
		mount --bind /run/irq /sys/power/pm_wakeup_irq
		mount -t tmpfs none /sys/class/wakeup
		cd /sys/class/wakeup
		mkdir -p wakeup{0,1,2}/device wakeup3
		ln -s ../../class/power_supply wakeup2/device/subsystem
		number=0
		for name in PNP0C0D:00 0000:00:1f.6 BAT0 wake-lock; do
			echo "$name" >wakeup$number/name
			echo 0 >wakeup$((number++))/event_count
		done
		cd /
		# woken_by IRQ SOURCES NAME: the kernel tells of that interrupt, and of events of those sources.
		woken_by() {
			echo "$1" >/run/irq
			before_each_sleep "for n in $2; do echo $EPOCHSECONDS >/sys/class/wakeup/wakeup\$n/event_count; done"
			echo +8s >$A/elapsed_realtime_wakeup/up
			sleeps_mark
			systemctl suspend
			await_sleep "$sleeps"
			await_resume
			status_is last_wake_source "$3"
		}
		acpi=$(awk '$NF == "acpi" { print $1 + 0 }' /proc/interrupts)
		keyboard=$(awk '$NF == "i8042" { print $1 + 0; exit }' /proc/interrupts)
		woken_by "$keyboard" 1 i8042
		woken_by "$acpi" '0 2 3' PNP0C0D:00
		woken_by '' 1 0000:00:1f.6
		woken_by '' '0 1' ''
		woken_by '' '' ''
		umount /sys/class/wakeup /sys/power/pm_wakeup_irq
	EOF
}

@test "the README's timeline is what two nights of hibernation print" {
	guest_power_cut
	guest_disks_make
	guest_boot "$(date -u -d '2026-12-21 21:10' +%s)"
	guest <<-'EOF'
		source /guest/debian.bash; source /guest/jobs.bash; package_ready; night_ready; swap_ready
		plug 0
		job_add backup 'rtc_wakeup every day 03:00 then=sleep' 'sleep 9; [ -e /run/tried ] || ! touch /run/tried' \
			'retry: 2h' 'notify: never'
		job_add mail 'rtc_wakeup every 12:00 and 18:00 then=sleep'
		capacity=/sys/module/fake_power/parameters/capacity
		before_each_sleep "echo \$((\$(cat $capacity) - 1)) >$capacity"
	EOF
	guest_send 'systemctl hibernate; await_time $(date -d "2026-12-23 09:00" +%s); await_resume'
	for time in '22 03:00' '22 05:00' '22 12:00' '22 18:00' '23 03:00'; do
		time=$(date -u -d "2026-12-$time" +%s)
		guest_comes_on $((time - 5)) $((time + 60))
	done
	guest_await_state shutdown
	guest_power_cut
	guest_power_on "$(date -u -d '2026-12-23 09:10' +%s)"
	guest_wait ok
	guest 'alarmctl timeline --from "2 days ago" >said'
	guest 'sed "s/^/:/" said' | sed -n 's/^://p' | tee "$BATS_TEST_TMPDIR/printed"
	# The seconds differ from run to run, and with them the order of the causes.
	steady() { sed -E 's/[0-9]+(min|s)+([0-9]+s)? in/N in/; s/[0-9]+m$//; s/, kept up by.*//; s/  +/ /g' | sort; }
	diff <(sed -n '/^```text$/,/^```$/p' "$GUEST_HOME/../../README.md" | sed '1,2d; $d' | steady) \
		<(steady <"$BATS_TEST_TMPDIR/printed")
	guest_power_cut
}
