#!/bin/bash
# usage: BUILD=DIR ALARMFS_DEB=FILE tests/run.sh STAGE...
#
# Runs suites that make has built, one stage after another, and counts their TAP lines. Within a
# stage, a comma means side by side and a plus means one after another: `a,b+c` runs b and then c
# while a runs. A suite that skips a test, runs none or dies has failed.
set -uo pipefail
cd "$(dirname "$0")/.." || exit

if [[ $EUID != 0 && $* =~ mount|race|ship|guest|upgrade|released|matrix ]]; then
	echo 'These tests mount file systems and act as several users, so they run under sudo.'
	sudo env BUILD="$BUILD" ALARMFS_DEB="$ALARMFS_DEB" tests/run.sh "$@"
	status=$?
	sudo chown -R "$(id -u):$(id -g)" "$BUILD"
	exit "$status"
fi

# Tests that call make must not inherit the settings of the make that called them.
unset MAKEFLAGS MAKELEVEL MFLAGS
export BUILD ALARMFS_DEB ALARMFS=$BUILD/alarmfs
results=$BUILD/results

run_unit() {
	local source
	for source in tests/unit/*_test.c; do
		CMOCKA_MESSAGE_OUTPUT=TAP "$BUILD/asan/${source%.c}" ||
			echo "not ok - $source exits with status $?"
	done
}

# A fixed number of seeded runs, or FUZZ_SECONDS of unseeded ones on a corpus that is kept.
run_fuzz() {
	local source name work options
	for source in tests/fuzz/*_fuzz.c; do
		name=$(basename "$source" _fuzz.c)
		if [[ -n ${FUZZ_SECONDS:-} ]]; then
			work=$BUILD/fuzz/corpus/$name
			options=(-max_total_time="$FUZZ_SECONDS")
		else
			work=$results/corpus/$name
			options=(-seed=1 -runs=20000)
		fi
		[[ ! -e tests/fuzz/$name.dict ]] || options+=(-dict="tests/fuzz/$name.dict")
		mkdir -p "$work"
		if "$BUILD/fuzz/${source%.c}" "${options[@]}" -timeout=60 -artifact_prefix="$work-" \
			"$work" "tests/fuzz/seeds/$name" >"$work.log" 2>&1; then
			echo "ok - fuzzing finds no fault in $name: $(tail -n 1 "$work.log")"
		else
			echo "not ok - fuzzing finds no fault in $name"
			tail -n 60 "$work.log" | sed 's/^/# /'
		fi
	done
}

# These use the processor time that the tests, which mostly wait, leave over.
run_checks() {
	local target
	for target in typecheck lint; do
		if nice -n 19 make --keep-going "$target" >"$results/$target.log" 2>&1; then
			echo "ok - make $target finds no fault"
		else
			echo "not ok - make $target finds no fault"
			sed 's/^/# /' "$results/$target.log"
		fi
	done
}

run_suite() {
	case $1 in
	unit) run_unit ;;
	fuzz) run_fuzz ;;
	checks) run_checks ;;
	matrix-all-*) tests/matrix/run all "${1#matrix-all-}" ;;
	matrix-slice-*) tests/matrix/run slice "${1#matrix-slice-}" ;;
	mount-asan) ALARMFS=$BUILD/asan/alarmfs run_suite mount ;;
	race) ALARMFS=$BUILD/asan/alarmfs bats --tap --print-output-on-failure tests/race ;;
	mount-storm)
		STORM_KILLS=1000 bats --tap --filter '^a storm' tests/mount/{takeover,job-runs}.bats
		;;
	upgrade) bats --tap --print-output-on-failure tests/released/upgrade.bats ;;
	released-mount-*) tests/released/mount-tests "${1#released-mount-}" ;;
	released-*)
		RELEASE=${1#released-} bats --tap --print-output-on-failure \
			tests/released/{stored,text}.bats
		;;
	guest | guest-long)
		bats --tap --print-output-on-failure --jobs 2 --no-parallelize-within-files "tests/${1/-//}"
		;;
	*) bats --tap --print-output-on-failure "tests/$1" ;;
	esac
}

record_suite() {
	local suite=$1 log=$results/$1.tap start=$SECONDS status
	run_suite "$suite" </dev/null 2>&1 | tee "$log" | sed -u "s/^/$suite: /"
	status=$?
	if ! grep -q '^not ok' "$log"; then
		((status == 0)) || echo "not ok - the suite exits with status $status" >>"$log"
		grep -q '^ok' "$log" || echo 'not ok - the suite runs no test' >>"$log"
	fi
	echo "$suite: took $((SECONDS - start)) s"
}

record_lane() {
	local suite
	for suite in ${1//+/ }; do record_suite "$suite"; done
}

rm -rf "$results"
mkdir -p "$results"
for stage in "$@"; do
	# A pipeline, unlike background jobs, leaves Ctrl-C working, and tests that send SIGINT too.
	pipeline=true
	for lane in ${stage//,/ }; do
		pipeline+=" | record_lane $lane >&3"
	done
	eval "$pipeline" 3>&1
done

# What each failed test printed is repeated here, where the end of a long log shows it.
cd "$results" || exit
awk '
	/^not ok/ || /^ok.* # ([Ss]kip|SKIP)/ {
		failed++; room = 60; print "FAILED " FILENAME ": " $0; next
	}
	/^ok/ || FNR == 1 { room = 0 }
	/^ok/ { passed++ }
	/^#/ && room-- > 0
	END { printf "%d passed, %d failed\n", passed, failed; exit failed > 0 }
' ./*.tap | tee summary
