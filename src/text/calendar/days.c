#include "text/calendar/days.h"

#include <string.h>

#include "text/scan.h"

enum {
	WEEKEND = 1 << SATURDAY | 1 << SUNDAY,
	WORKING_WEEK = (1 << SATURDAY) - 1,
};

/* Takes three or more letters of a day's name or its plural, and an abbreviation's full stop. */
static bool scan_day(const char **cursor, enum weekday *day)
{
	static const char *const names[] = {"mondays", "tuesdays",  "wednesdays", "thursdays",
					    "fridays", "saturdays", "sundays"};
	const size_t length = scan_count_letters(*cursor);

	for (*day = MONDAY; length >= 3 && *day < WEEKDAY_COUNT; ++*day) {
		if (scan_begins(*cursor, length, names[*day])) {
			*cursor += length;
			if (strncmp(*cursor, "..", 2) != 0)
				scan_char(cursor, '.');
			return true;
		}
	}
	return false;
}

static bool scan_range_end(const char **cursor, enum weekday *last)
{
	static const char *const marks[] = {"..", "-", "\u2013", "\u2014"};
	const char *at = scan_past_spaces(*cursor);
	bool marked = scan_word(&at, "to") || scan_word(&at, "through") || scan_word(&at, "thru");

	for (size_t i = 0; !marked && i < sizeof(marks) / sizeof(*marks); i++) {
		marked = strncmp(at, marks[i], strlen(marks[i])) == 0;
		if (marked)
			at += strlen(marks[i]);
	}
	at = scan_past_spaces(at);
	if (!marked || !scan_day(&at, last))
		return false;
	*cursor = at;
	return true;
}

static bool scan_group(const char **cursor, uint8_t *days)
{
	static const struct {
		const char *word;
		uint8_t days;
	} groups[] = {
		{"weekday", WORKING_WEEK},  {"weekdays", WORKING_WEEK}, {"workday", WORKING_WEEK},
		{"workdays", WORKING_WEEK}, {"weekend", WEEKEND},       {"weekends", WEEKEND},
	};

	for (size_t i = 0; i < sizeof(groups) / sizeof(*groups); i++) {
		if (scan_word(cursor, groups[i].word)) {
			*days = groups[i].days;
			return true;
		}
	}
	return false;
}

bool calendar_days_scan(const char **cursor, uint8_t *days)
{
	enum weekday day;
	enum weekday last;

	if (!scan_day(cursor, &day))
		return scan_group(cursor, days);
	if (!scan_range_end(cursor, &last))
		last = day;
	for (*days = (uint8_t)(1 << last); day != last; day = (day + 1) % WEEKDAY_COUNT)
		*days |= (uint8_t)(1 << day);
	return true;
}
