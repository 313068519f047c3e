#!/usr/bin/env bats
# The commands and spellings that the documents show, taken from the documents themselves.

load ship

# commands_run DOCUMENT [SCRIPT]: in a box, after SCRIPT.
commands_run() {
	mkdir "$BOX_HOME/commands"
	awk -v out="$BOX_HOME/commands" -f "$TOP/tests/ship/commands.awk" "$1"
	cp "$TOP/tests/ship/run-commands.sh" "$BOX_HOME"
	in_box <<<"${2:-true}; ~/run-commands.sh ~/commands"
}

manual_commands_run() {
	cp "$ALARMFS_DEB" "$BOX_HOME/alarmfs.deb"
	commands_run "$TOP/man/$1" 'dpkg --no-triggers --install alarmfs.deb'
}

# section_text HEADING: of alarmfs(7), with the escapes undone.
section_text() {
	sed -n "/^\.S[hs] $1\$/,/^\.S[hs] /p" "$TOP/man/alarmfs.7" | sed 's/\\&//g; s/\\(ti/~/g'
}

# spellings HEADING: what that section quotes.
spellings() {
	section_text "$1" | sed -En 's/^\.Ql "([^"]*)".*/\1/p' | grep .
}

@test "the commands in the README work in a clone of a git URL" {
	dist_unpack "$SCRATCH/origin"
	git -C "$SCRATCH/origin" init --quiet
	git -C "$SCRATCH/origin" add .
	git -C "$SCRATCH/origin" -c user.name=test -c user.email= -c commit.gpgSign=false \
		commit --quiet --message=test
	git clone --quiet "file://$SCRATCH/origin" "$BOX_HOME/clone"
	# The package under test is what `make deb` would build again.
	install -D -t "$BOX_HOME/clone/build" "$ALARMFS_DEB"
	# The README shows an alarm before it shows how to get a mount.
	run -0 commands_run "$TOP/README.md" \
		'cd clone; export CFLAGS=-O0; mv ~/commands/{001,002a}.sh'
	matches "$output" '[0-9] 1 [0-9.]+ it works'
	contains "$output" 'fusermount3 -u /run/alarm'
	prints '' git -C "$BOX_HOME/clone" status --porcelain

	in_box <<-END
		make -C clone CFLAGS=-O0 install
		rm -r clone
		/usr/local/bin/alarmfs
		$(main_job)
	END
}

@test "the commands in alarmfs(7) work" {
	manual_commands_run alarmfs.7
}

@test "the commands in alarmfs(8) work" {
	manual_commands_run alarmfs.8
}

@test "a document fails its test if a command fails or prints something else" {
	for block in '$ false && true\n$ true' '$ echo 1 fire\n2 fires'; do
		printf '.Bd -literal\n%b\n.Ed\n' "$block" >"$SCRATCH/page.7"
		run -1 commands_run "$SCRATCH/page.7"
		rm -r "$BOX_HOME/commands"
	done
}

@test "every time and calendar that alarmfs(7) shows is understood" {
	times=$(spellings Times)
	series=$(spellings Spans | sed 's/^/every /' && spellings Calendars | sed 's/^/every /')
	while read -r text; do
		TZ=Europe/Berlin "$ALARMFS" --explain "$text" || fail "refused: $text"
	done <<<"$times"$'\n'"$series"
}

@test "every time that alarmfs(7) calls refused is refused" {
	times=$(spellings 'Refused times')
	while read -r text; do
		TZ=Europe/Berlin run -1 "$ALARMFS" --explain "$text"
	done <<<"$times"
}

@test "every line in the table for people coming from other tools sets an alarm" {
	daemon_start
	rows=$(section_text 'COMING FROM OTHER TOOLS' |
		sed -En 's/^\.It .* Ta Pa ([a-z_]+) Ta Li "(.*)"$/\1 \2/p' | grep .)
	while read -r type line; do
		put "$type/row" "$line" || fail "refused: $line" "$(get error)"
	done <<<"$rows"
}

@test "alarmfs(7) names every file, status key and attribute of a mount" {
	daemon_start
	put rtc/tea +1h
	names=$(ls "$MNT" && get status | cut -d = -f 1 && get list | head -n 1 &&
		get stats | head -n 1)
	for name in $names; do
		grep -Eq "(Pa|Li|Cm|Va) $name\\b" "$TOP/man/alarmfs.7" || fail "not in the manual: $name"
	done
}

@test "alarmfs(8) names every option that --help does" {
	options=$("$ALARMFS" --help | grep -Eo -- '(^|[[ ])--?[a-z][a-z-]*' | tr -d '[ ')
	for option in $options; do
		grep -Eq "Fl ${option#-}( |\$)" "$TOP/man/alarmfs.8" || fail "not in the manual: $option"
	done
}
