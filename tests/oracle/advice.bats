#!/usr/bin/env bats
# Whatever a reason or a warning tells the user to write is accepted.

load compare

NOW=@1799146020

setup_file() {
	local line type
	export TZ=Europe/Berlin REASONS=$BATS_FILE_TMPDIR/reasons
	grep -Ev '^(#|$)' "$BATS_TEST_DIRNAME/refused.txt" | while IFS= read -r line; do
		type=rtc
		[[ $line != *$'\t'* ]] || type=${line%%$'\t'*}
		"$ALARMFS" --explain "${line#*$'\t'}" --type "$type" --from $NOW 2>&1 >/dev/null |
			grep . || echo "no reason for: $line"
	done >"$REASONS"
}

@test "each text in the list gets a reason or a warning that says what to write" {
	run -1 grep -v '; write ' "$REASONS"
}

@test "the list brings out every message about a time, a span or a calendar" {
	strings "${ALARMFS%/*}"/src/text/{when,span,date,datetime,reason,calendar*}.o |
		grep '; write ' >"$BATS_TEST_TMPDIR/formats"
	(($(wc -l <"$BATS_TEST_TMPDIR/formats") > 50))
	run -0 "$BATS_TEST_DIRNAME/advice.pl" unused "$BATS_TEST_TMPDIR/formats" <"$REASONS"
	[[ -z $output ]]
}

@test "every suggestion is accepted, with no warning" {
	suggestions=$("$BATS_TEST_DIRNAME/advice.pl" suggestions <"$REASONS" | sort -u)
	(($(wc -l <<<"$suggestions") > 80))
	run -1 grep -Ev '^[0-9.]+ [A-Z]' < <(explain_each --type rtc_wakeup --from $NOW <<<"$suggestions")
}
