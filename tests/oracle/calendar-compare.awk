# Compares the first `count` occurrences of each calendar, in whole seconds. It reads:
#
#     change FROM TO    the seconds around a zone change, where the rules differ on purpose
#     calendar TEXT     a new case, followed by the output of alarmfs and of systemd-analyze
#
# It fails if alarmfs leaves out one of systemd's times, or if fewer than `least` are in common.
# For each time that only alarmfs gives, it prints `JUST_BEFORE TIME TEXT`.

function epoch(date, time,    d, t, year, days) {
	split(date, d, "-")
	split(time, t, ":")
	year = d[1] - (d[2] < 3)
	days = 365 * year + int(year / 4) - int(year / 100) + int(year / 400)
	days += int((153 * ((d[2] + 9) % 12) + 2) / 5) + d[3] - 719469
	return sprintf("%.0f", days * 86400 + t[1] * 3600 + t[2] * 60 + t[3])
}

function is_comparable(time, horizon,    i) {
	for (i = 1; i <= changes; i++)
		if (time >= change_from[i] && time < change_to[i])
			return 0
	return time <= horizon
}

function complain(message) {
	print message >"/dev/stderr"
	failed = 1
}

function compare(    horizon, time) {
	horizon = SYSTEMD_END
	if (our_count == count && our_last < horizon)
		horizon = our_last
	if (their_count == count && their_last < horizon)
		horizon = their_last
	for (time in theirs)
		if (time in ours)
			common++
		else if (is_comparable(time + 0, horizon))
			complain("alarmfs leaves out @" time " of " text)
	for (time in ours)
		if (!(time in theirs) && is_comparable(time + 0, horizon))
			print ours[time], time, text
	split("", ours)
	split("", theirs)
	our_count = their_count = 0
}

BEGIN {
	SYSTEMD_END = epoch("2199-12-30", "0:0:0") + 0
}

$1 == "change" {
	change_from[++changes] = $2 + 0
	change_to[changes] = $3 + 0
}

$1 == "calendar" {
	compare()
	text = substr($0, length("calendar ") + 1)
}

/^alarmfs:/ && !/never matches/ || /^Failed to parse/ {
	complain($0)
}

/^[0-9]/ {
	is_fractional = split($1, parts, ".") > 1
	ours[parts[1]] = sprintf("%.0f", parts[1] - !is_fractional)
	our_last = parts[1] + 0
	our_count++
}

/: ... [-0-9]+ [:0-9]+ UTC$/ {
	time = epoch($(NF - 2), $(NF - 1))
	theirs[time] = 1
	their_last = time + 0
	their_count++
}

END {
	compare()
	if (common < least)
		complain("only " common + 0 " occurrences are in common")
	exit failed
}
