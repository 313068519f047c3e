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

REFERENCE=$TOP/man/alarmfs-files.7

@test "the commands in the README work in a clone of a git URL" {
	dist_unpack "$SCRATCH/origin"
	git -C "$SCRATCH/origin" init --quiet
	git -C "$SCRATCH/origin" add .
	git -C "$SCRATCH/origin" -c user.name=test -c user.email= -c commit.gpgSign=false \
		commit --quiet --message=test
	git clone --quiet "file://$SCRATCH/origin" "$BOX_HOME/clone"
	# The package under test is what `make deb` would build again.
	install -D -t "$BOX_HOME/clone/build" "$ALARMFS_DEB"
	# The README shows an alarm and a job before it shows how to install.
	run -0 commands_run "$TOP/README.md" \
		'cd clone; export CFLAGS=-O0; mv ~/commands/{001,003a}.sh; mv ~/commands/{002,004a}.sh'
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

# PAGES chooses some of them.
@test "the commands in every page of the manual work" {
	failed=
	for page in ${PAGES:-"$TOP"/man/*}; do
		grep -q '^\$ ' "$page" || continue
		# Its commands put the machine to sleep, so tests/guest/long/guides.bats runs them.
		[[ $page != */alarmfs-guides.7 ]] || continue
		rm -rf "$BOX_HOME"
		install -D "$ALARMFS_DEB" "$BOX_HOME/alarmfs.deb"
		run commands_run "$page" 'dpkg --no-triggers --install alarmfs.deb'
		((status == 0)) || failed+="--- $page"$'\n'$(tail -n 25 <<<"$output")$'\n'
	done
	[[ -z $failed ]] || fail "$failed"
}

@test "alarmfs(7) and the README lead to every page, and no document to one that is missing" {
	for page in "$TOP"/man/*; do
		page=${page##*/}
		grep -qF "(man/$page)" "$TOP/README.md" || fail "not in the README: $page"
		[[ $page == alarmfs.7 ]] || grep -qx ".It Xr ${page%.*} ${page##*.}" "$TOP/man/alarmfs.7" ||
			fail "not in alarmfs(7): $page"
	done
	cd "$TOP"
	sed -En 's,.*Xr (alarm(fs|ctl)[a-z.-]*) ([0-9]).*,man/\1.\3,p' man/* | sort -u | xargs ls
	grep -Eo '\]\([^):#]+' README.md | cut -c 3- | xargs ls -d
}

@test "a document fails its test if a command fails or prints something else" {
	for block in '$ false && true\n$ true' '$ echo 1 fire\n2 fires'; do
		printf '.Bd -literal\n%b\n.Ed\n' "$block" >"$SCRATCH/page.7"
		run -1 commands_run "$SCRATCH/page.7"
		rm -r "$BOX_HOME/commands"
	done
}

@test "every line in the table for people coming from other tools sets an alarm" {
	daemon_start
	rows=$(sed -En '/^\.Sh COMING FROM/,/^\.El/s/^\.It .* Ta Pa ([a-z_]+) Ta Li "(.*)"$/\1 \2/p' \
		"$REFERENCE" | grep .)
	while read -r type line; do
		put "$type/row" "$line" || fail "refused: $line" "$(get error)"
	done <<<"$rows"
}

@test "the reference names every file, status key and column of a mount" {
	daemon_start
	names=$(ls "$MNT" && get status | cut -d = -f 1 && get list | head -n 1 &&
		get stats | head -n 1)
	missing=
	for name in $names; do
		grep -Eq "^\\.It (Pa|Li) $name\\b" "$REFERENCE" || missing+=" $name"
	done
	equal "$missing" ''
}

@test "the reference names every attribute of an alarm, and no other" {
	daemon_start
	put power_on/tea 'every 1h'
	real=$(getfattr --absolute-names "$MNT/power_on/tea" | sed -n 's/^user\.alarm\.//p' | sort)
	documented=$(sed -n '/^\.Sh ATTRIBUTES/,/^\.El/s/^\.It Li //p' "$REFERENCE" |
		grep -Eo '[a-z_]+' | sort)
	equal "$documented" "$real"
}

@test "alarmfs(8) names every option that --help does" {
	options=$("$ALARMFS" --help | grep -Eo -- '(^|[[ ])--?[a-z][a-z-]*' | tr -d '[ ')
	for option in $options; do
		grep -Eq "Fl ${option#-}( |\$)" "$TOP/man/alarmfs.8" || fail "not in the manual: $option"
	done
}
