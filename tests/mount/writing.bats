#!/usr/bin/env bats
# Setting alarms, and what a refused write leaves behind.

load helpers

# refused ERRNO FILE LINE...: the write fails, `error` names the file, and no alarm changes.
refused() {
	local before
	before=$(get list)
	fails_with "$1" put "${@:2}"
	matches "$(get error)" "^$2: [^"$'\n'"]{10,}$"
	prints "$before" get list
}

@test "each way of writing an instant sets the same alarm" {
	for text in "$FAR" "@$FAR" "$FAR,0" "${FAR}000" "${FAR}000000" "${FAR}000000000" \
		2200-01-01T00:00:00Z '2200-01-01 02:00 +02:00' '1 Jan 2200 1:00 Europe/Berlin' \
		'Jan 1, 2200 12:00 AM' '2199/12/31 24:00' "$(date -d "@$FAR")" \
		"$(date -Rd "@$FAR")" "$(date -Ins -d "@$FAR")"; do
		put rtc/a "@$((FAR + 1))" "$text"
		field_is rtc/a due "$FAR.000000000"
	done
}

@test "a relative time counts from the write, on the type's own clock" {
	set -- +5400 +1h30m '+1.5 hours' 'in 90 minutes' 'now + 90 minutes' PT1H30M
	for type in "${TYPES[@]}"; do
		before=$(clock_now "$type")
		put "$type/a" "$1"
		ordered "$before" $(($(due_ns "$type/a") - 5400 * 10 ** 9)) "$(clock_now "$type")"
		shift
	done
}

@test "a timestamp on a boot clock is on that clock, and a time of day is refused there" {
	for type in "${BOOT_TYPES[@]}"; do
		put "$type/a" 900000000.5
		field_is "$type/a" due 900000000.500000000
		refused EINVAL "$type/a" 07:30
	done
}

@test "case, blanks, CR, a byte order mark, quotes and comments do not matter" {
	for text in "  @$FAR  " "@$FAR"$'\r' $'\xef\xbb\xbf'"@$FAR" $'\xc2\xa0'"@$FAR" "\"@$FAR\"" \
		"'@$FAR'" $'# tea\n\n'"@$FAR"$'\n\n# done' '1 JAN 2200 0:00 utc WINDOW=0'; do
		put rtc/a CANCEL
		put rtc/a "$text"
		field_is rtc/a due "$FAR.000000000"
	done
}

@test "a time in the past fires at once, and says how late it is" {
	put rtc/a @1000.5
	fire_parse "$(get_now rtc/a)"
	equal "$due $count" '1000.500000000 1'
	ordered $((EPOCHSECONDS - 1002 - PATIENCE)) "${late%.*}" $(($(date +%s) - 1000))
}

@test "a label is the rest of the line, kept as it was written" {
	put rtc/a 'now label=Thé #1: "Earl Grey"  %s window=5s'
	collect rtc/a
	equal "$label" 'Thé #1: "Earl Grey"  %s window=5s'
	put rtc/a now
	collect rtc/a
	equal "$label" ''
}

@test "a new schedule replaces the old one and drops its uncollected fire" {
	put rtc/a 'now every 1h label=old'
	field_is rtc/a state pending
	put rtc/a "@$FAR"
	fails_with EAGAIN get_now rtc/a
	field_is rtc/a repeat -
}

@test "without ensure, the same line sets the alarm anew" {
	put rtc/a "@$FAR every 1h" skip
	put rtc/a "@$FAR every 1h"
	field_is rtc/a due "$FAR.000000000"
}

@test "readers keep waiting through a new schedule, now for the new time" {
	put rtc/a +1h
	reader_start reader rtc/a
	put rtc/a +2h
	field_is rtc/a waiters 1
	put rtc/a '+20ms label=new'
	job_succeeds reader
	fire_parse "$job_output"
	equal "$label" new
}

@test "what is ambiguous or impossible is refused with EINVAL and a reason" {
	put rtc/a "@$FAR label=kept"
	for text in soon 03/04/2027 'Feb 30' 'Mon 2200-01-01' '2200-01-01 07:30 IST' 25:00 \
		'+1h colour=red' '+1h window=' '+1h lead=1m' 'every 0' 'every *-02-30' skip 60; do
		refused EINVAL rtc/a "$text"
	done
	contains "$(get error)" +60
	contains "$(get error)" @60
}

@test "a time beyond the year 2261 is refused with ERANGE" {
	put rtc/a '2261-12-31 23:59:59'
	for text in 2262-01-01 +300y @99999999999999999999999; do
		refused ERANGE rtc/a "$text"
	done
	refused ERANGE rtc/a 'snooze 290y'
	refused ERANGE systemtime/a +9999y
}

@test "a line may be 1024 bytes and no more" {
	local line
	printf -v line '+1h label=%01014d' 0
	put rtc/a "$line"
	field_is rtc/a label "${line#*=}"
	refused EMSGSIZE rtc/a "${line}0"
}

@test "a refused write keeps an uncollected fire and a waiting reader" {
	put rtc/pending 'now label=kept'
	put rtc/armed +1h
	reader_start reader rtc/armed
	refused EINVAL rtc/pending junk
	refused EINVAL rtc/armed junk
	collect rtc/pending
	equal "$label" kept
	job_running reader
}

@test "a write of several lines is taken whole or not at all" {
	put rtc/a "@$FAR every 1h" skip skip
	field_is rtc/a due $((FAR + 7200)).000000000
	reader_start reader rtc/a
	refused EINVAL rtc/a now junk
	refused EINVAL rtc/a cancel skip
	refused EINVAL rtc/a +1h skip
	local many
	mapfile -t many < <(yes now | head -n 65)
	refused EMSGSIZE rtc/a "${many[@]}"
	job_running reader
}

@test "a file made by a refused write goes away, so that cat fails rather than hangs" {
	refused EINVAL rtc/new junk
	fails_with ENOENT get rtc/new
	prints '' ls "$MNT/rtc"
	daemon_restart
	fails_with ENOENT get rtc/new
}

@test "a refused write removes no file that was there before, or that it has since set" {
	limited touch "$MNT/rtc/idle"
	refused EINVAL rtc/idle junk
	run -1 in_shell bash <<<'{ echo +1h; echo junk; } >rtc/new'
	field_is rtc/new state armed
}

@test "a refused write does not remove a new file that someone else has set meanwhile" {
	run -1 in_shell bash <<<'exec 4>rtc/a; echo +1h >rtc/a; echo junk >&4'
	field_is rtc/a state armed
}

@test "a good write after a refused one on the same descriptor is either kept or refused" {
	if in_shell bash <<<'exec 4>rtc/a; echo junk >&4 || true; echo +1h >&4'; then
		field_is rtc/a state armed
	else
		[[ ! -e $MNT/rtc/a ]]
	fi
}

@test "a blank first write is refused, and a comment is not" {
	put rtc/a "@$FAR"
	refused EINVAL rtc/a ''
	refused EINVAL rtc/a $' \t\r'
	refused EINVAL rtc/new ''
	put rtc/a '# nothing'
	field_is rtc/a due "$FAR.000000000"
}

@test "truncating, touching and appending cancel nothing" {
	put rtc/a now
	put rtc/b "@$FAR"
	in_shell bash <<<'for f in rtc/a rtc/b; do : >$f; : >>$f; truncate -s 0 $f; touch $f; done'
	field_is rtc/a state pending
	prints "$FAR" date -r "$MNT/rtc/b" +%s
	in_shell bash <<<"echo @$((FAR + 1)) >>rtc/b"
	field_is rtc/b due $((FAR + 1)).000000000
}

@test "a write with no newline takes effect by the time close returns" {
	prints "$FAR" in_shell bash <<<"printf @$FAR >rtc/a; date -r rtc/a +%s"
	field_is rtc/a state armed
}

@test "a write with no newline takes effect at the next read on that descriptor" {
	run -0 limited perl -e 'open my $file, "+>", $ARGV[0] or die $!;
		syswrite $file, "+10ms label=x" or die $!;
		sysread $file, $_, 100 or die $!;
		print' "$MNT/rtc/a"
	fire_parse "$output"
	equal "$label" x
}

@test "a line may come in pieces, and takes effect at its newline" {
	prints "idle armed $FAR" limited perl -e 'open my $file, ">", $ARGV[0] or die $!;
		open my $list, "<", $ARGV[1] or die $!;
		syswrite $file, "\@$ARGV[2]" or die $!;
		print +(split /\t/, (<$list>)[1])[2];
		syswrite $file, " label=x\n" or die $!;
		open $list, "<", $ARGV[1] or die $!;
		printf " %s %d", (split /\t/, (<$list>)[1])[2, 3]' "$MNT/rtc/a" "$MNT/list" "$FAR"
	field_is rtc/a label x
}

@test "a shell may write a line in pieces, though it closes a copy of the descriptor after each" {
	in_shell bash <<<"exec 3>rtc/a; printf @${FAR:0:3} >&3; printf '${FAR:3} label=x' >&3; echo >&3"
	field_is rtc/a due "$FAR.000000000"
	field_is rtc/a label x
}

@test "two whole commands with no newline between them are not run together" {
	in_shell bash <<<'exec 3>rtc/a; printf +100h >&3; printf +1h >&3'
	ordered "$(due_ns rtc/a)" $((($(date +%s) + 3601) * 10 ** 9))
}

@test "a bad write with no newline fails at the write, and takes its first piece with it" {
	put rtc/a "@$FAR"
	fails_with EINVAL in_shell bash <<<'printf junk >rtc/a'
	fails_with EINVAL limited perl -e 'open my $file, ">", $ARGV[0] or die $!;
		syswrite $file, "+1h" or exit;
		syswrite $file, " junk" or die $!' "$MNT/rtc/a"
	field_is rtc/a due "$FAR.000000000"
}

@test "error is empty until a refusal, and a later success leaves it" {
	prints '' get error
	refused EINVAL rtc/a frobnicate
	put rtc/a +1h
	contains "$(get error)" frobnicate
}
