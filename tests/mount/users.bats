#!/usr/bin/env bats
# Who may do what, with real separate users that have no accounts.

load helpers

ANN=61001 BOB=61002 WAKERS=61100 TEAM=61101

setup() {
	scratch_create
	daemon_start "wake_group = $WAKERS"
}

# may_not UID SCRIPT: fails for want of permission.
may_not() {
	fails_with EACCES,EPERM as "$1" in_shell bash <<<"$2"
}

@test "type directories are sticky, and those that wake belong to the wake group" {
	for type in rtc elapsed_realtime systemtime; do
		prints '1777 0' stat -c '%a %u' "$MNT/$type"
	done
	for type in rtc_wakeup elapsed_realtime_wakeup power_on; do
		prints "1775 0 $WAKERS" stat -c '%a %u %g' "$MNT/$type"
	done
}

@test "any user sets and waits, and a new alarm is theirs with mode 0600 whatever the umask" {
	as $ANN in_shell dash <<<'umask 0; echo +10ms >rtc/a; cat rtc/a'
	prints "600 $ANN $ANN" stat -c '%a %u %g' "$MNT/rtc/a"
	field_is rtc/a owner $ANN
}

@test "wakeup types are for the wake group, also as a supplementary group" {
	for type in rtc_wakeup elapsed_realtime_wakeup power_on; do
		may_not $ANN "echo +1h >$type/a"
		as $ANN:$TEAM,$WAKERS put "$type/a" +1h
	done
}

@test "a user outside the wake group is told so in error" {
	may_not $ANN 'echo +1h >rtc_wakeup/a'
	contains "$(as $ANN get error)" $WAKERS
}

@test "a reload changes the wake group at once" {
	as $ANN:$WAKERS put rtc_wakeup/a +1h
	config_reload "wake_group = $TEAM"
	may_not $ANN:$WAKERS 'echo +1h >rtc_wakeup/b'
	may_not $ANN:$WAKERS 'echo +1m >rtc_wakeup/a'
	as $BOB:$TEAM put rtc_wakeup/c +1h
}

@test "a wake group that does not exist leaves wakeup types to root" {
	config_reload 'wake_group = no-such-group-here'
	may_not $ANN:$WAKERS,0 'echo +1h >rtc_wakeup/a'
	put rtc_wakeup/a +1h
}

@test "nobody reads, sets, removes, renames or takes over another's alarm" {
	as $ANN put rtc/a 'now label=secret'
	as $BOB put rtc/b +1h
	for script in 'cat rtc/a' 'echo cancel >rtc/a' 'echo +1h >>rtc/a' 'truncate -s 0 rtc/a' \
		'rm -f rtc/a' 'mv rtc/a rtc/c' 'mv -f rtc/b rtc/a' 'chmod 666 rtc/a' \
		"chown $BOB rtc/a" "chgrp $BOB rtc/a" 'touch rtc/a' 'ln rtc/a rtc/c'; do
		may_not $BOB "$script"
	done
	prints "600 $ANN $ANN" stat -c '%a %u %g' "$MNT/rtc/a"
	as $ANN collect rtc/a
	equal "$label" secret
}

@test "no file or attribute shows the name or label of another's alarm" {
	as $BOB reader_start events events
	as $ANN:$WAKERS put rtc_wakeup/private "@$FAR label=secret"
	as $ANN put rtc/private 'now label=secret'
	as $ANN not put rtc/private 'secret junk'
	put power suspend
	run -0 as $BOB in_shell bash <<<'cat list next error status stats
		ls -R || true; getfattr -Rd . || true; echo finished'
	put power resume
	contains "$output" can_wake=
	contains "$output" finished
	lacks "$output" private
	lacks "$output" secret
	as $BOB prints "$FAR" get next
	as $ANN prints "$FAR rtc_wakeup/private" get next
	fails_with EACCES as $BOB field rtc/private label
	as $BOB put rtc/own +1h
	wait_until job_printed events 'set rtc/own'
	not job_printed events private
}

@test "each user lists their own alarms, and root everyone's" {
	as $ANN put rtc/a +1h
	as $BOB put rtc/b +2h
	for _ in 1 2; do
		prints $'a\nb' ls "$MNT/rtc"
		prints a as $ANN ls "$MNT/rtc"
		prints b as $BOB ls "$MNT/rtc"
	done
	prints $'name\na' as $ANN cut -f 2 "$MNT/list"
	prints $'name\na\nb' cut -f 2 "$MNT/list"
	put rtc/a now
	collect rtc/a
	limited rm "$MNT/rtc/b"
}

@test "each user has an error of their own" {
	as $ANN not put rtc/a frobnicate
	as $BOB prints '' get error
	as $BOB not put rtc/b twiddle
	contains "$(as $ANN get error)" frobnicate
	prints '' get error
}

@test "chmod and chgrp share an alarm, for reading or for setting too" {
	as $ANN:$TEAM in_shell dash <<<"echo now label=ours >rtc/a; chgrp $TEAM rtc/a; chmod 640 rtc/a"
	may_not $BOB 'cat rtc/a'
	contains "$(as $BOB:$TEAM get list)" ours
	as $BOB:$TEAM field_is rtc/a label ours
	as $BOB:$TEAM collect rtc/a
	may_not $BOB:$TEAM 'echo +1h >>rtc/a'
	as $ANN chmod 660 "$MNT/rtc/a"
	as $BOB:$TEAM in_shell dash <<<'echo +1h | dd conv=nocreat of=rtc/a'
	field_is rtc/a state armed
	may_not $BOB:$TEAM 'rm -f rtc/a'
	as $ANN chmod 600 "$MNT/rtc/a"
	may_not $BOB:$TEAM 'cat rtc/a'
	lacks "$(as $BOB:$TEAM get list)" rtc
}

@test "next and events name an alarm to the group that shares it, and status to its owner" {
	as $ANN:$WAKERS,$TEAM in_shell dash <<<"touch power_on/a; chgrp $TEAM power_on/a; chmod 640 power_on/a"
	as $BOB:$TEAM reader_start events events
	put power_on/a "@$FAR"
	wait_until job_printed events ' set power_on/a '
	as $BOB:$TEAM prints "$FAR power_on/a" get next
	put power poweroff
	contains "$(as $ANN get status)" slept_for=power_on/a
}

@test "sharing a wakeup alarm lets nobody outside the wake group wake the machine" {
	put rtc_wakeup/a "@$FAR"
	limited chmod 666 "$MNT/rtc_wakeup/a"
	for line in +1h snooze 'every 1h'; do
		may_not $ANN "echo $line | dd conv=nocreat of=rtc_wakeup/a"
	done
	as $ANN put rtc/b +1h
	as $ANN not limited mv "$MNT/rtc/b" "$MNT/rtc_wakeup/b"
	prints "$FAR rtc_wakeup/a" get next
	put rtc_wakeup/a pause
	may_not $ANN 'echo resume | dd conv=nocreat of=rtc_wakeup/a'
	field_is rtc_wakeup/a state paused
}

@test "only root gives an alarm away, and only to a group of one's own" {
	as $ANN put rtc/a +1h
	may_not $ANN "chown $BOB rtc/a"
	may_not $ANN "chgrp $TEAM rtc/a"
	limited chown $BOB "$MNT/rtc/a"
	may_not $ANN 'echo now >rtc/a'
	as $BOB put rtc/a now
}

@test "a descriptor opened read-only cannot set, nor one opened write-only collect" {
	put rtc/a now
	run -1 in_shell bash <<<'exec 4<rtc/a; echo cancel >&4'
	run -1 in_shell bash <<<'exec 4>rtc/a; cat <&4'
	limited chmod 644 "$MNT/rtc/a"
	may_not $ANN 'exec 4<rtc/a; echo cancel >/proc/self/fd/4'
	field_is rtc/a state pending
}

@test "a name that another user took first makes a script fail, not obey them" {
	as $BOB put rtc/backup now
	may_not $ANN 'echo +1h >rtc/backup'
	as $BOB chmod 666 "$MNT/rtc/backup"
	run -1 as $ANN in_shell bash <<<'set -C; echo +1h >rtc/backup'
	field_is rtc/backup state pending
}

@test "only root may open the clock, the zone and power for writing" {
	for file in time/rtc timezone power; do
		may_not $ANN:$WAKERS ": >>$file"
		as $ANN get "$file"
	done
}

@test "the stored alarms are root's to read alone" {
	as $ANN put rtc/a '+1h label=secret'
	for file in "$STATE"/*; do
		fails_with EACCES as $BOB cat "$file"
	done
	prints $'700\n600' stat -c %a "$STATE" "$STATE/alarms.db"
}

@test "after mounting, each thread of the server and the guard keep three capabilities at most" {
	local allowed=$((1 << 25 | 1 << 35 | 1 << 36)) # SYS_TIME, WAKE_ALARM, BLOCK_SUSPEND
	put power_on/a +1h
	reader_start reader power_on/a
	wait_until not status_is freeze_guard_pid ''
	wait_until cat "/proc/$(status_of server_pid)/task/"*/status "/proc/$(status_of freeze_guard_pid)/status" \
		>"$SCRATCH/sets"
	while read -r name set; do
		equal "$name $((16#$set & ~allowed))" "$name 0"
	done < <(grep -E '^Cap(Inh|Prm|Eff|Amb)' "$SCRATCH/sets")
	not grep -E '^NoNewPrivs:\s0' "$SCRATCH/sets"
}

@test "the supervisor keeps the server's capabilities, and four more" {
	# DAC_OVERRIDE, DAC_READ_SEARCH, SETPCAP and SYS_ADMIN.
	local allowed=$((1 << 25 | 1 << 35 | 1 << 36 | 1 << 1 | 1 << 2 | 1 << 8 | 1 << 21))
	while read -r name set; do
		equal "$name $((16#$set & ~allowed))" "$name 0"
	done < <(grep ^Cap "/proc/$DAEMON_PID/status")
}
