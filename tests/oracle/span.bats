#!/usr/bin/env bats
# Spans against systemd-analyze, which counts whole microseconds.

load compare

UNITS='us usec µs ms msec s sec second seconds m min minute minutes h hr hour hours d day days
	w week weeks month months y year years'

# spans SEED COUNT: one to four terms each, spaced at random, some with a fraction.
spans() {
	numbers "$1" $(($2 * 4)) 0 999999999 | awk -v names="${UNITS//$'\n'/}" '
		BEGIN { count = split(names, units) }
		function take(choices,  taken) {
			taken = bits % choices
			bits = int(bits / choices)
			return taken
		}
		{
			bits = $1
			unit = take(count) + 1
			amount = take(70)
			if (unit > 3 && take(2))
				amount = amount "." take(1000)
			if (span == "" || take(2))
				span = span (span != "" && take(2) ? " " : "") amount \
					(take(2) ? " " : "") units[unit]
		}
		NR % 4 == 0 { print span; span = "" }'
}

systemd_seconds() {
	xargs -d '\n' systemd-analyze timespan -- |
		sed -nE 's/^ *(μ|u)s: /0000000/p' |
		sed -E 's/([0-9]{6})$/.\1/; s/^0+([0-9])/\1/' | trim_decimals
}

# agrees_with_systemd PREFIX SPANS: from the epoch, a relative time is its own length.
# The type is no wall type, since there months and years are those of the calendar.
agrees_with_systemd() {
	agree "$2" "$(systemd_seconds <<<"$2")" \
		"$(awk -v prefix="$1" '{ print prefix $0 }' <<<"$2" | epochs_of --type systemtime --from @0)"
}

@test "every unit is as long as systemd has it" {
	agrees_with_systemd + "$(tr -s '[:space:]' '\n' <<<"$UNITS" | sed 's/^/3/')"
}

@test "generated spans agree with systemd after a plus sign" {
	agrees_with_systemd + "$(spans 1 120)"
}

@test "generated spans agree with systemd bare, and after in, now and every" {
	agrees_with_systemd '' "$(spans 2 20)"
	agrees_with_systemd 'in ' "$(spans 3 20)"
	agrees_with_systemd 'now + ' "$(spans 4 20)"
	agrees_with_systemd 'every ' "$(spans 5 20 | sed 's/$/ 1s/')"
}

@test "bare seconds, odd fractions and months written M agree with systemd" {
	agrees_with_systemd + "$(printf '%s\n' 0 90 1.5 .5s 0.000001 '5min 30' '1h 30' '1y 2M' '2M 3d')"
}

@test "a span that systemd refuses is refused" {
	for text in '' 5x 5.s 1.2.3s -5s 'min' '5 mi' 1e3; do
		run -1 systemd-analyze timespan -- "$text"
		run -1 "$ALARMFS" --explain "+$text"
	done
}
