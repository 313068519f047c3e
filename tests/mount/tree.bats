#!/usr/bin/env bats
# The tree: names, metadata, and the files that only report.

load helpers

@test "the root holds the type directories and the control files" {
	prints "$(printf '%s\n' "${TYPES[@]}" error events history list next power stats status time \
		time_changed time_tick timezone | sort)" ls "$MNT"
	prints "$(printf '%s\n' "${TYPES[@]}" | sort)" ls "$MNT/time"
}

@test "time/TYPE gives that type's clock" {
	for type in "${TYPES[@]}"; do
		before=$(clock_now "$type")
		seconds=$(get "time/$type")
		matches "$seconds" '^[0-9]+\.[0-9]{9}$'
		ordered "$before" "$(nanoseconds "$seconds")" "$(clock_now "$type")"
	done
}

@test "list has a header and nine fields for each alarm, soonest first across clocks" {
	put rtc/last "@$FAR every 90m label=two words"
	put rtc_wakeup/second +2h
	put systemtime/third +3h
	put elapsed_realtime/first +1h
	limited touch "$MNT/rtc/idle"
	reader_start reader rtc/last
	run -0 get list
	equal "${lines[0]//$'\t'/|}" 'type|name|state|due|next|repeat|waiters|owner|label'
	equal "$(cut -f 2 <<<"$output" | paste -sd ' ')" 'name first second third last idle'
	equal "${lines[4]//$'\t'/|}" \
		"rtc|last|armed|$FAR.000000000|Wed 2200-01-01 00:00:00 UTC|1h30min|1|root|two words"
	equal "${lines[5]//$'\t'/|}" 'rtc|idle|idle|-|-|-|0|root|'
}

@test "the next fire of an alarm on another clock is shown as wall time" {
	local before=$EPOCHSECONDS
	put systemtime/a +1h
	ordered $((before - 1)) $(($(date -d "$(field systemtime/a next)" +%s) - 3600)) $((EPOCHSECONDS + 1))
}

@test "a tab in a label adds no field to list" {
	if put rtc/a $'+1h label=one\ttwo'; then
		prints 9 awk -F '\t' 'NR == 2 { print NF }' "$MNT/list"
	else
		[[ ! -e $MNT/rtc/a ]]
	fi
}

@test "the fields of list are extended attributes too, and cannot be set" {
	put rtc/a "@$FAR every 1h label=tea"
	local names values i
	{ read -ra names && IFS=$'\t' read -ra values; } < <(get list)
	run -0 limited getfattr --absolute-names -d "$MNT/rtc/a"
	for i in {0..8}; do
		contains "$output" "user.alarm.${names[i]}=\"${values[i]}\""
	done
	not field rtc/a colour
	not limited setfattr -n user.alarm.state -v idle "$MNT/rtc/a"
	field_is rtc/a state armed
}

@test "a listing read in pieces is one snapshot" {
	put rtc/a "@$FAR label=old"
	prints "$(get list)" in_shell bash <<-'END'
		exec 4<list
		dd bs=7 count=1 status=none <&4
		echo +1h label=new >rtc/a
		echo +1m >rtc/b
		cat <&4
	END
}

@test "ls and list show each of 3,000 alarms once, and rm -r takes them all" {
	in_shell dash <<<'for i in $(seq 3000); do echo "+${i}h" >"rtc/alarm-$i"; done'
	prints "$(seq -f 'alarm-%g' 3000 | sort)" ls "$MNT/rtc"
	equal "$(get list | cut -f 2 | tail -n +2)" "$(seq -f 'alarm-%g' 3000)"
	status_is alarms 3000
	limited find "$MNT/rtc" -type f -delete
	status_is alarms 0
}

@test "next is the soonest wakeup alarm, and empty when there is none" {
	put rtc/quiet +1m
	prints '' get next
	put rtc_wakeup/a "@$FAR"
	prints "$FAR rtc_wakeup/a" get next
	put power_on/b "@$((FAR - 1))"
	prints "$((FAR - 1)) power_on/b" get next
	local before=$EPOCHSECONDS
	put elapsed_realtime_wakeup/c +1h
	read -r epoch name < <(get next)
	equal "$name" elapsed_realtime_wakeup/c
	ordered $((before - 1)) $((epoch - 3600)) $((EPOCHSECONDS + 1))
	put elapsed_realtime_wakeup/c cancel
	limited rm "$MNT/power_on/b"
	prints "$FAR rtc_wakeup/a" get next
}

@test "status is key=value lines, and says why this daemon cannot wake the machine" {
	not grep -Ev '^[a-z_]+=' "$MNT/status"
	status_is can_wake no
	contains "$(status_of wake_problem)" rtc
	log_has wake
	for pair in rtc=none logind=no power=awake holds=0 last_wake= store=ok store_damaged=; do
		status_is "${pair%=*}" "${pair#*=}"
	done
}

@test "mtime is the next due time as wall time, and follows every change at once" {
	put rtc/a "@$FAR.25"
	prints "$FAR.250000000" date -r "$MNT/rtc/a" +%s.%N
	put rtc/a "@$((FAR + 60)) every 1h"
	prints $((FAR + 60)) date -r "$MNT/rtc/a" +%s
	put rtc/a skip
	prints $((FAR + 3660)) date -r "$MNT/rtc/a" +%s
	local before=$EPOCHSECONDS
	put systemtime/b +1h
	ordered $((before - 1)) $(($(date -r "$MNT/systemtime/b" +%s) - 3600)) $((EPOCHSECONDS + 1))
}

@test "mtime moves on when a series fires" {
	put rtc/a '+200ms every 1h'
	limited stat "$MNT/rtc/a"
	collect rtc/a
	prints $((${due%.*} + 3600)) date -r "$MNT/rtc/a" +%s
}

@test "the mtime of an alarm that all may read, which the kernel keeps, moves on at a fire too" {
	put rtc/a "@$((EPOCHSECONDS + 3600))" 'snooze 200ms'
	limited chmod 644 "$MNT/rtc/a"
	limited stat "$MNT/rtc/a"
	wait_until field_is rtc/a state pending
	prints $(($(due_ns rtc/a) / 10 ** 9)) date -r "$MNT/rtc/a" +%s
}

@test "mtime that was looked at while a reader waited moves on at the fire" {
	put rtc/later +30m
	local first=$((EPOCHSECONDS - 1))
	put rtc/a "@$first every 1d window=1h"
	reader_start reader rtc/a
	prints "$first" date -r "$MNT/rtc/a" +%s
	put rtc/later now
	job_succeeds reader
	prints $((first + 86400)) date -r "$MNT/rtc/a" +%s
}

@test "ls, stat, find, du, df and completion neither block nor consume" {
	put rtc/pending now
	put rtc/armed +1h
	run -0 in_shell bash <<-'END'
		ls -laR
		stat -- * */*
		find . -ls
		du -a
		df .
		compgen -f rtc/p
		: <rtc/pending
	END
	equal "${lines[-1]}" rtc/pending
	field_is rtc/pending state pending
	field_is rtc/armed state armed
}

@test "a name may be 255 bytes of anything but control characters" {
	local long
	printf -v long 'n%.0s' {1..255}
	for name in "$long" 'with space' 'thé ☕' '-n' '.hidden' 'back\slash' "%s%n'\"" $'\xff'; do
		put "rtc/$name" "@$FAR"
		field_is "rtc/$name" name "$name"
	done
	fails_with ENAMETOOLONG put "rtc/n$long" +1h
	for name in $'new\nline' $'a\ttab' $'\e[2J' $'del\x7f'; do
		fails_with EINVAL put "rtc/$name" +1h
		not mv "$MNT/rtc/-n" "$MNT/rtc/$name"
	done
	daemon_restart
	status_is alarms 8
	field_is $'rtc/\xff' state armed
}

@test "names differ by letter case and by type" {
	put rtc/a "@$FAR label=1"
	put rtc/A "@$FAR label=2"
	put rtc_wakeup/a "@$FAR label=3"
	equal "$(field rtc/a label)$(field rtc/A label)$(field rtc_wakeup/a label)" 123
}

@test "only alarms can be made, and the fixed tree cannot be changed" {
	put rtc/a +1h
	local before
	before=$(find "$MNT" -printf '%p %m %U %G\n')
	for command in 'touch new' 'touch time/new' 'mkdir new' 'mkdir rtc/new' 'mkfifo rtc/new' \
		'ln -s a rtc/new' 'ln rtc/a rtc/new' 'rm list' 'rmdir systemtime' 'mv list lost' \
		'mv rtc clock' 'mv rtc/a a' 'mv -f rtc/a list' 'mv list rtc/new' 'chmod 666 power'; do
		run -1 in_shell dash <<<"$command"
	done
	prints "$before" find "$MNT" -printf '%p %m %U %G\n'
}

@test "a link, a directory or a special file fails with EPERM" {
	put rtc/a +1h
	for command in 'mkdir rtc/new' 'mkfifo rtc/new' 'ln -s a rtc/new' 'ln rtc/a rtc/new'; do
		fails_with EPERM in_shell dash <<<"$command"
	done
}

@test "files that only report refuse a write, from root too" {
	for file in list next error status stats events time_changed time_tick time/systemtime \
		time/elapsed_realtime; do
		fails_with EACCES,EPERM put "$file" junk
	done
}
