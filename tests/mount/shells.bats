#!/usr/bin/env bats
# The main job from each shell, with each common tool.

load helpers

WRITERS=('echo "$line" >"$file"' 'printf "%s\n" "$line" >"$file"' 'printf %s "$line" >"$file"'
	'env echo "$line" >"$file"' 'echo "$line" | env tee "$file" >/dev/null'
	'echo "$line" | busybox tee -a "$file" >/dev/null')
READERS=('env cat "$file"' 'busybox cat "$file"' 'read -r got <"$file"; echo "$got"'
	'env head -n 1 "$file"' 'busybox head -n 1 "$file"' 'env dd bs=1 status=none <"$file"'
	'busybox dd bs=1 if="$file" 2>/dev/null' 'echo "$(cat <"$file")"' 'busybox cat "$file" | cat')

# sets_and_waits SHELL...: every reader, with the writers in turn.
sets_and_waits() {
	local n
	for n in "${!READERS[@]}"; do
		run -0 in_shell "$@" <<<"file=rtc/$n line='+20ms label=tea $n'
			${WRITERS[n % ${#WRITERS[@]}]}
			stat \$file >/dev/null
			${READERS[n]}"
		fire_parse "$output"
		equal "$label" "tea $n"
	done
}

# sees_refusals SHELL...
sees_refusals() {
	local writer
	put rtc/a "@$FAR"
	for writer in "${WRITERS[@]}"; do
		run -0 in_shell "$@" <<<"file=rtc/a line=junk; if $writer; then exit 1; fi"
	done
	field_is rtc/a due "$FAR.000000000"
}

# uses_a_descriptor SHELL...
uses_a_descriptor() {
	prints $'1 one\n1 two' in_shell "$@" <<-'END'
		exec 3<>rtc/descriptor
		for word in one two; do
			echo "+10ms label=$word" >&3
			read -r due count late label <&3
			echo "$count $label"
		done
	END
}

@test "bash sets, waits and sees a refusal" {
	sets_and_waits bash
	sees_refusals bash
	uses_a_descriptor bash
}

@test "dash sets, waits and sees a refusal" {
	sets_and_waits dash
	sees_refusals dash
	uses_a_descriptor dash
}

@test "zsh sets, waits and sees a refusal" {
	sets_and_waits zsh -f
	sees_refusals zsh -f
	uses_a_descriptor zsh -f
}

@test "BusyBox ash sets, waits and sees a refusal" {
	sets_and_waits busybox ash
	sees_refusals busybox ash
	uses_a_descriptor busybox ash
}

# same_as_on_disk FILE COMMAND...: each prints the same for FILE and for a plain copy of it.
same_as_on_disk() {
	local command
	get "$1" >"$SCRATCH/plain"
	for command in "${@:2}"; do
		in_shell bash <<<"file=$1; $command" >"$SCRATCH/got" 2>&1
		bash -c "file=$SCRATCH/plain; $command" | cmp - "$SCRATCH/got" || fail "$1: $command"
	done
}

@test "tools that trust a file's size, splice it or seek in it read short and long files whole" {
	in_shell dash <<<'for i in $(seq 200); do echo "+${i}h" >"rtc/$i"; done'
	for file in list next status; do
		[[ $file != next ]] || put power_on/a "@$FAR"
		same_as_on_disk "$file" 'head -n 1 $file 2>/dev/null' 'tail -n 2 $file' \
			'tac $file' 'wc -c <$file' \
			'busybox cat $file | cat' 'busybox tail -n 2 $file' 'echo "$(<$file)"' \
			"cp \$file $SCRATCH/copy; cat $SCRATCH/copy" \
			'while IFS= read -r line; do echo "$line"; done <$file'
	done
}

@test "tools that trust a file's size, splice it or seek in it wait for the fire" {
	for command in 'tail -n 1 rtc/a' 'echo "$(<rtc/a)"' "cp rtc/a $SCRATCH; cat $SCRATCH/a" \
		"cat rtc/a >$SCRATCH/b; cat $SCRATCH/b" 'grep . rtc/a' 'busybox tail -n 1 rtc/a' \
		'tail -c 100 rtc/a' 'tac rtc/a' 'sed 1q rtc/a'; do
		run -0 in_shell bash <<<"echo +30ms >rtc/a; $command"
		fire_parse "$output"
	done
}
