# What the tests of the build, the package and the documents share.
# shellcheck shell=bash
# shellcheck disable=SC2034 # Variables are shared with the tests.

# A whole build has to fit, on a busy machine.
PATIENCE=${PATIENCE:-600}
load ../mount/helpers

TOP=$(realpath "$BATS_TEST_DIRNAME/../..")

setup() {
	scratch_create
	BOX_HOME=$SCRATCH/home
	mkdir "$BOX_HOME"
}

# in_box <<SCRIPT: in box.sh, from BOX_HOME. It stops at the first command that fails.
in_box() {
	limited "$TOP/tests/ship/box.sh" "$BOX_HOME" bash -exo pipefail -c "$(cat)" </dev/null 3>&-
}

# Unpacks the output of `make dist` to DIR.
dist_unpack() {
	make -s -C "$TOP" BUILD="$SCRATCH/dist" dist
	mkdir -p "$1"
	tar -xzf "$SCRATCH"/dist/alarmfs-*.tar.gz -C "$1" --strip-components=1
}

# Prints a script that does the main job on /run/alarm, with each Android type.
main_job() {
	cat <<-'END'
		for type in rtc_wakeup rtc elapsed_realtime_wakeup elapsed_realtime systemtime; do
			echo '+50ms label=ready' >"/run/alarm/$type/tea"
			grep -E '^[0-9.]+ 1 [0-9.]+ ready$' "/run/alarm/$type/tea"
		done
	END
}
