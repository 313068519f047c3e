#include "text/calendar/cron.h"

#include <errno.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"
#include "text/time/date.h"

/* In the order of the line. */
enum field {
	FIELD_MINUTE,
	FIELD_HOUR,
	FIELD_DAY,
	FIELD_MONTH,
	FIELD_WEEKDAY,
	FIELD_COUNT,
};

enum {
	CRON_SUNDAY = 7 /* as well as 0 */
};

static const struct field_kind {
	const char *name;
	int low;
	int high;
} kinds[FIELD_COUNT] = {
	[FIELD_MINUTE] = {"minute", 0, 59},
	[FIELD_HOUR] = {"hour", 0, 23},
	[FIELD_DAY] = {"day", 1, 31},
	[FIELD_MONTH] = {"month", 1, 12},
	[FIELD_WEEKDAY] = {"weekday", 0, CRON_SUNDAY},
};

static const struct {
	const char *word;
	const char *fields;
} words[] = {
	{"@yearly", "0 0 1 1 *"}, {"@annually", "0 0 1 1 *"}, {"@monthly", "0 0 1 * *"},
	{"@weekly", "0 0 * * 0"}, {"@daily", "0 0 * * *"},    {"@midnight", "0 0 * * *"},
	{"@hourly", "0 * * * *"},
};

static const char *next_word(const char *word)
{
	return scan_past_spaces(word + strcspn(word, " "));
}

/* `?` and `L` belong to other crons. They count here so that the reason can be about cron. */
static bool is_numeric_field(const char *word)
{
	return *word && strchr("0123456789*?L", *word) &&
	       strspn(word, "0123456789*,/-?LW") == strcspn(word, " ");
}

static bool is_field(const char *word)
{
	int unused;

	return (*word && strchr("0123456789*?", *word)) || is_numeric_field(word) ||
	       date_scan_month(&word, &unused) || date_scan_weekday(&word, &unused);
}

bool cron_is_next(const char *text)
{
	if (*text == '@')
		return scan_is_letter(text[1]);
	return is_numeric_field(text) && is_numeric_field(next_word(text)) &&
	       is_numeric_field(next_word(next_word(text)));
}

static bool scan_value(const char **cursor, enum field field, int *value)
{
	if (field == FIELD_MONTH && date_scan_month(cursor, value))
		return true;
	if (field == FIELD_WEEKDAY && date_scan_weekday(cursor, value)) {
		*value = (*value + 1) % WEEKDAY_COUNT;
		return true;
	}
	return scan_number(cursor, 1, 9, value);
}

/* Adds one item of a list to `set`. Returns the rest of a reason, or NULL on success. */
static const char *read_item(const char **cursor, enum field field, uint64_t *set)
{
	static const char unreadable[] =
		"cannot be read; write numbers, ranges and steps, as in '0,30 9-17/2 * * mon-fri', "
		"or words, as in 'every last Friday of the month 17:00'";
	const struct field_kind *kind = &kinds[field];
	int first = kind->low;
	int last = kind->high;
	int step = 1;

	if (!scan_char(cursor, '*')) {
		if (!scan_value(cursor, field, &first))
			return unreadable;
		if (scan_char(cursor, '-')) {
			if (!scan_value(cursor, field, &last))
				return unreadable;
			if (field == FIELD_WEEKDAY && last == 0 && first > 0)
				last = CRON_SUNDAY;
		} else if (**cursor != '/') {
			last = first;
		}
	}
	if ((scan_char(cursor, '/') && !scan_number(cursor, 1, 9, &step)) ||
	    !strchr(", ", **cursor))
		return unreadable;
	if (first < kind->low || first > kind->high || last > kind->high)
		return "is out of range; write minute, hour, day, month and weekday within '0-59 "
		       "0-23 1-31 1-12 0-7'";
	if (last < first)
		return "has a range that runs backward; write two ranges, as in '0 22-23,0-6 * * "
		       "*'";
	if (step == 0)
		return "has a step of zero; write a larger one, as in '*/15 * * * *'";
	for (int value = first; value <= last; value += step)
		*set |= UINT64_C(1) << value;
	return NULL;
}

static int check_field_count(const char *text, struct reason *reason)
{
	int count = 0;

	for (const char *word = text; is_field(word); word = next_word(word))
		count++;
	if (count > FIELD_COUNT)
		return reason_set(reason, EINVAL,
				  "%s is ambiguous, since a sixth field is seconds to some crons "
				  "and a year to others; write five fields, as in '30 7 * * 1-5', "
				  "or a calendar with seconds, as in 'every Mon..Fri 07:30:15'",
				  format_quote(text).text);
	if (count < FIELD_COUNT)
		return reason_set(reason, EINVAL,
				  "%s has only %d of cron's five fields; write minute, hour, day, "
				  "month and weekday, as in '30 7 * * 1-5'",
				  format_quote(text).text, count);
	return 0;
}

static int read_fields(const char **cursor, struct pattern *pattern, bool *either_day,
		       struct reason *reason)
{
	uint64_t sets[FIELD_COUNT] = {0};
	const int result = check_field_count(*cursor, reason);

	if (result < 0)
		return result;
	*either_day = true;
	for (enum field field = 0; field < FIELD_COUNT; field++) {
		const char *word = *cursor = scan_past_spaces(*cursor);
		const char *fault;

		do
			fault = read_item(cursor, field, &sets[field]);
		while (!fault && scan_char(cursor, ','));
		if (fault)
			return reason_set(reason, EINVAL, "cron's %s field %s %s",
					  kinds[field].name, format_quote_word(word).text, fault);
		/* cron looks at the first character only, so a star with a step counts as well. */
		if ((field == FIELD_DAY || field == FIELD_WEEKDAY) && *word == '*')
			*either_day = false;
	}
	pattern->minutes = sets[FIELD_MINUTE];
	pattern->hours = (uint32_t)sets[FIELD_HOUR];
	pattern->days = (uint32_t)sets[FIELD_DAY];
	pattern->months = (uint16_t)sets[FIELD_MONTH];
	pattern->weekdays =
		(uint8_t)(sets[FIELD_WEEKDAY] >> 1 | (sets[FIELD_WEEKDAY] & 1) << SUNDAY);
	return 0;
}

int cron_read(const char **cursor, struct pattern *pattern, bool *either_day, struct reason *reason)
{
	if (**cursor != '@')
		return read_fields(cursor, pattern, either_day, reason);
	for (size_t i = 0; i < sizeof(words) / sizeof(*words); i++) {
		const char *fields = words[i].fields;

		if (scan_word(cursor, words[i].word))
			return read_fields(&fields, pattern, either_day, reason);
	}
	if (scan_word(cursor, "@reboot"))
		return reason_set(
			reason, EINVAL,
			"'@reboot' is not a time, and no alarm is set again by a boot; write 'now' "
			"or '+5min' from a script or service that runs at boot");
	return reason_set(reason, EINVAL,
			  "%s is neither a timestamp nor a word of cron; write one such as "
			  "@1798761600, @hourly, @daily, @weekly, @monthly or @yearly",
			  format_quote_word(*cursor).text);
}
