#!/usr/bin/env bats
# The Makefile: flags, installing, the tarball and missing packages.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load ship

# make_installed TARGET VARIABLE...: with the binary under test, whatever flags it was built with.
make_installed() {
	make -s -C "$TOP" BUILD="$BUILD" --old-file=all "$@"
}

@test "make install puts everything under DESTDIR and PREFIX, and uninstall takes just that away" {
	stage="$SCRATCH/a stage"
	make_installed install DESTDIR="$stage" PREFIX=/opt/alarm
	prints '' find "$stage" -type f -not -path "$stage/opt/alarm/*"
	cd "$stage/opt/alarm"
	cmp bin/alarmfs "$ALARMFS"
	cmp bin/alarmctl "$BUILD/alarmctl"
	for page in "$TOP"/man/*; do cmp "$page" "share/man/man${page##*.}/${page##*/}"; done
	ls share/bash-completion/completions/alarmctl share/zsh/site-functions/_alarmctl
	diff --exclude=conf share/doc/alarmfs/examples "$TOP/examples"
	grep -x 'ExecStart=/opt/alarm/bin/alarmfs -f' lib/systemd/{system,user}/alarmfs.service
	grep -x 'ExecStart=/opt/alarm/bin/alarmctl jobs' lib/systemd/{system,user}/alarmfs-jobs.service
	not grep -rIF -e @BINDIR@ -e "$stage" .

	touch share/doc/alarmfs/notes
	make_installed uninstall DESTDIR="$stage" PREFIX=/opt/alarm
	prints ./share/doc/alarmfs/notes find . -type f
}

@test "systemd finds no fault in the installed units" {
	make_installed install PREFIX="$SCRATCH/usr"
	cd "$SCRATCH/usr/lib/systemd"
	run -0 systemd-analyze verify --man=no ./system/*.service
	lacks "$output" alarmfs
	XDG_RUNTIME_DIR=$SCRATCH run -0 systemd-analyze verify --man=no --user ./user/*.service
	lacks "$output" alarmfs.service
	lacks "$output" alarmfs-jobs
}

@test "the programs are hardened, and alarmctl needs no library but libc" {
	for program in "$ALARMFS" "$BUILD/alarmctl"; do
		run -0 readelf --wide --dynamic --program-headers --dyn-syms "$program"
		for mark in PIE BIND_NOW GNU_RELRO __stack_chk_fail printf_chk; do
			contains "$output" "$mark"
		done
	done
	prints 1 grep -c NEEDED <<<"$output"
}

@test "an object is built again when a flag changes, and only then" {
	object_make() {
		make --no-print-directory -C "$TOP" BUILD="$SCRATCH" "$SCRATCH/src/core/type.o" "$@"
	}
	contains "$(object_make CFLAGS=-O1)" ' -O1 '
	lacks "$(object_make CFLAGS=-O1)" type.c
	for change in "CFLAGS=-Os -DWORD='\"a b\"'" CPPFLAGS=-DNDEBUG LOGIND=none CC=clang; do
		contains "$(object_make CFLAGS=-O1 "$change")" type.c
		contains "$(object_make CFLAGS=-O1)" type.c
	done
}

@test "the tarball builds with clang, LDFLAGS and no libsystemd, and does the main job" {
	dist_unpack "$BOX_HOME"
	prints '' find "$BOX_HOME" -name '*.o' -o -name .git
	in_box <<-END
		rm -r /usr/include/systemd
		make -s -j"\$(nproc)" LOGIND=none CC=clang CFLAGS='-O0 -Werror' \
			LDFLAGS=-Wl,--build-id=0xa1a2a3a4
		build/alarmfs
		grep -x logind=no /run/alarm/status
		$(main_job)
	END
	run -0 readelf --dynamic --notes "$BOX_HOME/build/alarmfs"
	contains "$output" a1a2a3a4
	lacks "$output" libsystemd
}

@test "the demonstration shows a fire and a job, twice over, and leaves only the mount" {
	cp "$ALARMFS" "$BUILD/alarmctl" "$TOP/conf/demo.sh" "$BOX_HOME"
	in_box <<-'END'
		for _ in 1 2; do
			./demo.sh "$PWD/alarmfs" >shown
			grep -E '^[0-9.]+ 1 [0-9.]+ it works$' shown
			grep -x 'alarmctl: demo-job: a job works too' shown
			test "$(grep -c 'demo-job: warning' shown)" = 0
			grep -x alarms=0 /run/alarm/status
			test -z "$(ls /tmp; grep -sx alarmctl /proc/[0-9]*/comm)"
		done
		test ! -e /etc/alarm.d
		test ! -e /var/lib/alarmfs-jobs
	END
}

@test "make run installs just the missing packages, with sudo for a user who is not root" {
	dist_unpack "$BOX_HOME"
	run -2 in_box <<-'END'
		dpkg --no-triggers --force-depends --remove libinih-dev pkgconf 2>/dev/null
		printf '#!/bin/sh\necho "sudo $*"\nexit 1\n' | install /dev/stdin /usr/local/bin/sudo
		setpriv --reuid=65534 make run
	END
	matches "$output" $'sudo env [^\n]* install pkgconf libinih-dev\n'
	lacks "$output" 'not found'
}

@test "on another system make run names what is missing" {
	dist_unpack "$BOX_HOME"
	run -2 in_box <<-'END'
		rm /usr/bin/dpkg* /usr/bin/apt-get /usr/lib/*/pkgconfig/inih.pc /usr/bin/fusermount3
		make run
	END
	contains "$output" 'the library inih (on Debian: libinih-dev)'
	contains "$output" 'the command fusermount3'
	lacks "$output" sqlite
}

@test "the test runner fails a suite that fails, skips or is empty, and counts the rest" {
	mkdir -p "$SCRATCH"/tests/{good,bad,skipping,empty}
	cp "$TOP/tests/run.sh" "$SCRATCH/tests"
	for suite in good:true bad:false skipping:skip; do
		printf '@%s "it" { %s; }\n' test "${suite#*:}" >"$SCRATCH/tests/${suite%:*}/it.bats"
	done
	suites_run() {
		env -i PATH=/usr/local/bin:/usr/bin:/bin BUILD="$SCRATCH" "$SCRATCH/tests/run.sh" "$@"
	}
	run -0 suites_run good
	equal "${lines[-1]}" '1 passed, 0 failed'
	run -1 suites_run bad,good skipping,empty
	equal "${lines[-1]}" '1 passed, 3 failed'
}
