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
	ls share/man/man5/alarmfs.conf.5 share/man/man7/alarmfs.7 share/man/man8/alarmfs.8
	diff --exclude=conf share/doc/alarmfs/examples "$TOP/examples"
	grep -x 'ExecStart=/opt/alarm/bin/alarmfs -f' lib/systemd/{system,user}/alarmfs.service
	not grep -rIF -e @BINDIR@ -e "$stage" .

	touch share/doc/alarmfs/notes
	make_installed uninstall DESTDIR="$stage" PREFIX=/opt/alarm
	prints ./share/doc/alarmfs/notes find . -type f
}

@test "systemd finds no fault in the installed units" {
	make_installed install PREFIX="$SCRATCH/usr"
	cd "$SCRATCH/usr/lib/systemd"
	run -0 systemd-analyze verify --man=no ./system/alarmfs.service
	lacks "$output" alarmfs
	XDG_RUNTIME_DIR=$SCRATCH run -0 systemd-analyze verify --man=no --user ./user/alarmfs.service
	lacks "$output" alarmfs.service
}

@test "the binary is hardened" {
	run -0 readelf --wide --dynamic --program-headers --dyn-syms "$ALARMFS"
	for mark in PIE BIND_NOW GNU_RELRO __stack_chk_fail printf_chk; do
		contains "$output" "$mark"
	done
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
