# Prints `count` calendars in systemd's syntax. The same `seed` gives the same ones in any awk.

function between(low, high) {
	seed = seed * 48271 % 2147483647
	return low + seed % (high - low + 1)
}

function term(low, high,    first, last, form) {
	first = between(low, high)
	form = between(1, 6)
	if (form <= 3 || first == high)
		return first
	last = between(first + 1, high)
	if (form == 4)
		return first ".." last
	return first (form == 5 ? ".." last : "") "/" between(1, last - first)
}

# `*` in `any` cases out of ten.
function field(low, high, any,    list) {
	if (between(1, 10) <= any)
		return "*"
	list = term(low, high)
	while (between(1, 4) == 1)
		list = list "," term(low, high)
	return list
}

function weekdays(    first, list) {
	first = between(1, 7)
	list = DAYS[first]
	if (first < 7 && between(0, 1))
		list = list ".." DAYS[between(first + 1, 7)]
	return between(1, 3) == 1 ? list "," weekdays() : list
}

function days_from_end(    first) {
	first = between(2, 20)
	return between(0, 1) ? first "/" between(1, first - 1) : first ".." between(first + 1, 25)
}

function date(    text) {
	text = between(0, 1) ? field(2026, 2060, 7) "-" : ""
	text = text field(1, 12, 5)
	if (between(1, 4) > 1)
		return text "-" field(1, 31, 3)
	return text "~" (between(0, 1) ? between(1, 9) : days_from_end())
}

function time(    text, form) {
	text = field(0, between(0, 1) ? 3 : 23, 2)
	text = text ":" field(0, 59, 0)
	form = between(1, 8)
	if (form == 1)
		return text ":" field(0, 59, 1)
	return form == 2 ? text ":" between(0, 20) ".25/" between(10, 30) ".5" : text
}

function calendar(    text) {
	if (between(1, 15) == 1)
		return SHORTHANDS[between(1, 8)]
	text = between(1, 3) == 1 ? weekdays() " " : ""
	if (between(0, 1))
		text = text date() " "
	return text time()
}

BEGIN {
	split("Mon tue WED Thursday Fri saturday Sun", DAYS)
	split("minutely hourly daily weekly monthly quarterly semiannually yearly", SHORTHANDS)
	while (count-- > 0)
		print calendar()
}
