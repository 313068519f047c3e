# Seeded cases, and what alarmfs makes of them. Each helper handles a whole list, one case a line.

bats_require_minimum_version 1.5.0
: "${ALARMFS:?set it to the path of the binary}"
export LC_ALL=C

# numbers SEED COUNT LOW HIGH: the same numbers with any awk.
numbers() {
	awk -v state="$1" -v count="$2" -v low="$3" -v high="$4" 'BEGIN {
		for (i = -3; i < count; i++) {
			state = state * 48271 % 2147483647
			if (i >= 0)
				printf "%.0f\n", low + int(state / 2147483647 * (high - low + 1))
		}
	}'
}

# explain_each [OPTION...]: one line for each text on stdin, be it a time or a reason.
explain_each() {
	xargs -d '\n' -I '{}' "$ALARMFS" --explain '{}' "$@" 2>&1
}

# epochs_of [OPTION...]: the same, with only the epoch of each time.
epochs_of() {
	explain_each "$@" | sed -E 's/^(-?[0-9.]+) .*/\1/'
}

# trim_decimals: drops the zeros that end a fraction, as alarmfs does.
trim_decimals() {
	sed -E 's/(\.[0-9]*[1-9])0+$/\1/; s/\.0+$//'
}

# agree TEXTS EXPECTED ACTUAL: there are cases, and the two lists of answers are the same.
agree() {
	[[ -n $1 && -n $2 ]] || return
	diff <(paste <(echo "$1") <(echo "$2")) <(paste <(echo "$1") <(echo "$3"))
}
