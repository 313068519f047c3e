/*
 * Reads the parts of a calendar that are lists of numbers. A list has values, ranges and steps,
 * which systemd.time(7) and crontab(5) spell and limit differently:
 *
 *   *-*-01   2027-01..06-15   12-24       systemd's date: [YEAR-]MONTH-DAY
 *   *-02~1..3                             the same, with days counted from the end of the month
 *   07:30   9..17:0/15   8,20:00:30.5     systemd's time: HOUR:MINUTE[:SECOND]
 *   0,30 9-17/2 * jan-mar mon-fri         cron's minute, hour, day, month and weekday
 *   @hourly   @daily                      cron's words
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "calendar_parser.h"
#include "text/format.h"
#include "text/scan.h"

enum {
	USEC_PER_SEC = 1000000,
	CRON_FIELD_COUNT = 5,
	CRON_SUNDAY = 7, /* as well as 0 */
};

enum field {
	FIELD_YEAR,
	FIELD_MONTH,
	FIELD_DAY,
	FIELD_DAY_FROM_END,
	FIELD_HOUR,
	FIELD_MINUTE,
	FIELD_SECOND,
	FIELD_CRON_WEEKDAY,
	FIELD_COUNT,
};

static const struct field_kind {
	const char *name;
	int low;
	int high;
	int unit;   /* a written 1 is held as this: seconds are held in microseconds */
	int origin; /* the value that bit 0 of the set stands for */
} kinds[FIELD_COUNT] = {
	[FIELD_YEAR] = {"year", 1970, DATE_LAST_YEAR, 1, PATTERN_FIRST_YEAR},
	[FIELD_MONTH] = {"month", 1, 12, 1, 0},
	[FIELD_DAY] = {"day", 1, 31, 1, 0},
	[FIELD_DAY_FROM_END] = {"day", 1, 31, 1, 0},
	[FIELD_HOUR] = {"hour", 0, 23, 1, 0},
	[FIELD_MINUTE] = {"minute", 0, 59, 1, 0},
	[FIELD_SECOND] = {"second", 0, 59, USEC_PER_SEC, 0},
	[FIELD_CRON_WEEKDAY] = {"weekday", 0, CRON_SUNDAY, 1, 0},
};

void fields_init(struct pattern *pattern)
{
	*pattern = (struct pattern){
		.minutes = 1,
		.hours = 1,
		.days = ALL_DAYS,
		.months = ALL_MONTHS,
		.weekdays = ALL_WEEKDAYS,
		.seconds = {.count = 1, .step = 1},
	};
	memset(pattern->years, 0xff, sizeof(pattern->years));
}

void fields_set_time(struct pattern *pattern, nsec_t time)
{
	pattern->hours = UINT32_C(1) << time / NSEC_PER_HOUR;
	pattern->minutes = UINT64_C(1) << time / NSEC_PER_MIN % 60;
	pattern->seconds = (struct second_set){
		.count = 1, .first = (uint32_t)(time % NSEC_PER_MIN / NSEC_PER_USEC), .step = 1};
}

/* systemd's dates and times. */

/* One item of a list: `first`, and every `step` after it up to `last`. */
struct term {
	int64_t first;
	int64_t last;
	int64_t step;
};

/* Reads one word. */
struct reader {
	const char *at;
	struct formatted word; /* quoted, for reasons */
	struct reason *reason;
	const char *example; /* what a reason advises to write */
};

static int refuse_syntax(const struct reader *reader, enum field field)
{
	return reason_set(reader->reason, EINVAL, "cannot read the %s in %s; write %s",
			  kinds[field].name, reader->word.text, reader->example);
}

static int64_t highest_value(enum field field)
{
	return (int64_t)(kinds[field].high + 1) * kinds[field].unit - 1;
}

/*
 * Reads a number in the field's unit. A huge one is clamped, so it is out of range but cannot
 * overflow.
 */
static bool read_number(struct reader *reader, enum field field, int64_t *number)
{
	nsec_t fraction = 0;

	if (!scan_whole(&reader->at, number))
		return false;
	if (field == FIELD_SECOND && reader->at[0] == '.')
		scan_fraction(&reader->at, NSEC_PER_SEC, &fraction);
	*number = nsec_min(*number, INT32_MAX) * kinds[field].unit +
		  (fraction + NSEC_PER_USEC / 2) / NSEC_PER_USEC;
	return true;
}

static int read_value(struct reader *reader, enum field field, int64_t *value)
{
	const struct field_kind *kind = &kinds[field];

	if (!read_number(reader, field, value))
		return refuse_syntax(reader, field);
	if (field == FIELD_YEAR && *value < 100)
		*value += *value < 70 ? 2000 : 1900;
	if (*value >= kind->low && *value <= highest_value(field))
		return 0;
	return reason_set(reader->reason,
			  field == FIELD_YEAR && *value > DATE_LAST_YEAR ? ERANGE : EINVAL,
			  "the %s in %s is out of range; write one from %d to %d", kind->name,
			  reader->word.text, kind->low, kind->high);
}

/*
 * Reads the step after a `/`. With no range it runs to the highest value, or after `~` down to the
 * last day of the month.
 */
static int read_step(struct reader *reader, enum field field, bool has_end, struct term *term)
{
	if (!read_number(reader, field, &term->step))
		return refuse_syntax(reader, field);
	if (term->step == 0)
		return reason_set(reader->reason, EINVAL,
				  "a step in %s is zero; write a larger one, as in 'every *:0/15'",
				  reader->word.text);
	if (!has_end && field == FIELD_DAY_FROM_END)
		term->first = (term->first - 1) % term->step + 1;
	else if (!has_end)
		term->last = highest_value(field);
	if (has_end || term->first + term->step <= term->last)
		return 0;
	return reason_set(reader->reason, EINVAL,
			  "the step in %s never reaches a second %s; write a smaller one, or a "
			  "span, as in 'every 90min'",
			  reader->word.text, kinds[field].name);
}

/* Reads `*`, `N` or `N..M`, and a step if one follows. */
static int read_term(struct reader *reader, enum field field, struct term *term)
{
	bool has_end = false;

	*term = (struct term){kinds[field].low, highest_value(field), kinds[field].unit};
	if (!scan_char(&reader->at, '*')) {
		int result = read_value(reader, field, &term->first);

		term->last = term->first;
		has_end = result == 0 && scan_text(&reader->at, "..");
		if (has_end)
			result = read_value(reader, field, &term->last);
		if (result < 0)
			return result;
	} else if (field == FIELD_YEAR && reader->at[0] != '/') {
		*term = (struct term){PATTERN_FIRST_YEAR, PATTERN_LAST_YEAR, 1};
	}
	if (term->last < term->first)
		return reason_set(
			reader->reason, EINVAL,
			"a range of %ss in %s runs backward; write the lower end first, or two "
			"ranges, as in 'every 22..23,0..6:00'",
			kinds[field].name, reader->word.text);
	return scan_char(&reader->at, '/') ? read_step(reader, field, has_end, term) : 0;
}

/* Takes a comma if another item follows it. Any other comma is punctuation, and is left. */
static bool list_goes_on(struct reader *reader)
{
	return reader->at[0] == ',' && (scan_is_digit(reader->at[1]) || reader->at[1] == '*') &&
	       scan_char(&reader->at, ',');
}

/* Adds the values of a list to the bit set `set`, which has enough words for the field. */
static int read_set(struct reader *reader, enum field field, uint64_t *set)
{
	do {
		struct term term;
		const int result = read_term(reader, field, &term);

		if (result < 0)
			return result;
		for (int64_t value = term.first; value <= term.last; value += term.step) {
			const int64_t bit = value - kinds[field].origin;

			set[bit / 64] |= UINT64_C(1) << bit % 64;
		}
	} while (list_goes_on(reader));
	return 0;
}

static int compare_seconds(const void *a, const void *b)
{
	/* Each is less than a minute of microseconds, so the difference fits. */
	return (int)*(const uint32_t *)a - (int)*(const uint32_t *)b;
}

/* A single term is held as a range. Several are listed in `list`, in order and once each. */
static int read_seconds(struct reader *reader, struct second_set *seconds, uint32_t *list)
{
	uint32_t count = 0;

	for (bool more = true; more;) {
		struct term term;
		const int result = read_term(reader, FIELD_SECOND, &term);

		if (result < 0)
			return result;

		const uint32_t size = (uint32_t)((term.last - term.first) / term.step + 1);

		more = list_goes_on(reader);
		if (count == 0 && !more) {
			*seconds = (struct second_set){NULL, size, (uint32_t)term.first,
						       size > 1 ? (uint32_t)term.step : 1};
			return 0;
		}
		if (size > LISTED_SECONDS_MAX - count)
			return reason_set(reader->reason, EINVAL,
					  "the list of seconds in %s names more than %d times a "
					  "minute; write a single range, as in 'every *:*:0/0.05'",
					  reader->word.text, LISTED_SECONDS_MAX);
		for (int64_t value = term.first; value <= term.last; value += term.step)
			list[count++] = (uint32_t)value;
	}
	qsort(list, count, sizeof(*list), compare_seconds);
	*seconds = (struct second_set){.list = list, .count = 1};
	for (uint32_t i = 1; i < count; i++)
		if (list[i] != list[seconds->count - 1])
			list[seconds->count++] = list[i];
	return 0;
}

/* Whether the date has three fields, rather than only a month and a day. */
static bool begins_with_year(const char *date)
{
	const char *const field_characters = "0123456789*,./";
	const char *first = date + strspn(date, field_characters);

	if (*first != '-')
		return false;

	const char *second = first + 1 + strspn(first + 1, field_characters);

	return *second == '-' || *second == '~';
}

int fields_read_date(const char **cursor, struct pattern *pattern, struct reason *reason)
{
	struct reader reader = {
		*cursor, format_quote_word(*cursor), reason,
		"a date as in 'every *-*-01', 'every *-01..06-15' or 'every *-*~01'"};
	uint64_t months = 0;
	uint64_t days = 0;
	int result = 0;

	if (begins_with_year(*cursor)) {
		memset(pattern->years, 0, sizeof(pattern->years));
		result = read_set(&reader, FIELD_YEAR, pattern->years);
		if (result == 0 && !scan_char(&reader.at, '-'))
			return refuse_syntax(&reader, FIELD_YEAR);
	}
	if (result == 0)
		result = read_set(&reader, FIELD_MONTH, &months);
	if (result < 0)
		return result;
	pattern->days_from_end = scan_char(&reader.at, '~');
	if (!pattern->days_from_end && !scan_char(&reader.at, '-'))
		return refuse_syntax(&reader, FIELD_MONTH);
	result = read_set(&reader, pattern->days_from_end ? FIELD_DAY_FROM_END : FIELD_DAY, &days);
	pattern->months = (uint16_t)months;
	pattern->days = (uint32_t)days;
	*cursor = reader.at;
	return result;
}

int fields_read_time(const char **cursor, struct pattern *pattern,
		     uint32_t list[LISTED_SECONDS_MAX], struct reason *reason)
{
	struct reader reader = {
		*cursor, format_quote_word(*cursor), reason,
		"a time as in 'every day 07:30', 'every 9..17:00' or 'every *:0/15'"};
	uint64_t hours = 0;
	int result = read_set(&reader, FIELD_HOUR, &hours);

	if (result < 0)
		return result;
	if (!scan_char(&reader.at, ':'))
		return refuse_syntax(&reader, FIELD_HOUR);
	pattern->hours = (uint32_t)hours;
	pattern->minutes = 0;
	result = read_set(&reader, FIELD_MINUTE, &pattern->minutes);
	if (result == 0 && scan_char(&reader.at, ':'))
		result = read_seconds(&reader, &pattern->seconds, list);
	*cursor = reader.at;
	return result;
}

/* cron's schedules. */

static const enum field cron_fields[CRON_FIELD_COUNT] = {
	FIELD_MINUTE, FIELD_HOUR, FIELD_DAY, FIELD_MONTH, FIELD_CRON_WEEKDAY,
};

static const struct {
	const char *word;
	const char *fields;
} cron_words[] = {
	{"@yearly", "0 0 1 1 *"}, {"@annually", "0 0 1 1 *"}, {"@monthly", "0 0 1 * *"},
	{"@weekly", "0 0 * * 0"}, {"@daily", "0 0 * * *"},    {"@midnight", "0 0 * * *"},
	{"@hourly", "0 * * * *"},
};

static const char *next_word(const char *word)
{
	return scan_past_spaces(word + strcspn(word, " "));
}

/* `?`, `L` and `W` belong to other crons. They count here so that the reason can be about cron. */
static bool is_numeric_cron_field(const char *word)
{
	return *word && strchr("0123456789*?L", *word) &&
	       strspn(word, "0123456789*,/-?LW") == strcspn(word, " ");
}

static bool is_cron_field(const char *word)
{
	int unused;

	return (*word && strchr("0123456789*?", *word)) || is_numeric_cron_field(word) ||
	       date_scan_month(&word, &unused) || date_scan_weekday(&word, &unused);
}

bool cron_is_next(const char *text)
{
	if (*text == '@')
		return scan_is_letter(text[1]);
	return is_numeric_cron_field(text) && is_numeric_cron_field(next_word(text)) &&
	       is_numeric_cron_field(next_word(next_word(text)));
}

static bool scan_cron_value(const char **cursor, enum field field, int *value)
{
	if (field == FIELD_MONTH && date_scan_month(cursor, value))
		return true;
	if (field == FIELD_CRON_WEEKDAY && date_scan_weekday(cursor, value)) {
		*value = (*value + 1) % WEEKDAY_COUNT;
		return true;
	}
	return scan_number(cursor, 1, 9, value);
}

/* Adds one item of a list to `set`. Returns NULL, or the fault, to follow the field in a reason. */
static const char *read_cron_item(const char **cursor, enum field field, uint64_t *set)
{
	static const char unreadable[] =
		"cannot be read; write numbers, ranges and steps, as in '0,30 9-17/2 * * mon-fri', "
		"or words, as in 'every last Friday of the month 17:00'";
	const struct field_kind *kind = &kinds[field];
	int first = kind->low;
	int last = kind->high;
	int step = 1;

	if (!scan_char(cursor, '*')) {
		if (!scan_cron_value(cursor, field, &first))
			return unreadable;
		if (scan_char(cursor, '-')) {
			if (!scan_cron_value(cursor, field, &last))
				return unreadable;
			if (field == FIELD_CRON_WEEKDAY && last == 0 && first > 0)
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

static int read_cron_fields(const char **cursor, struct pattern *pattern, bool *either_day,
			    struct reason *reason)
{
	uint64_t sets[FIELD_COUNT] = {0};
	int count = 0;

	for (const char *word = *cursor; is_cron_field(word); word = next_word(word))
		count++;
	if (count > CRON_FIELD_COUNT)
		return reason_refuse(
			reason, *cursor,
			"is ambiguous, since a sixth field is seconds to some crons and a year to "
			"others; write five fields, as in '30 7 * * 1-5', or a calendar with "
			"seconds, as in 'every Mon..Fri 07:30:15'");
	if (count < CRON_FIELD_COUNT)
		return reason_refuse(reason, *cursor,
				     "has only %d of cron's five fields; write minute, hour, day, "
				     "month and weekday, as in '30 7 * * 1-5'",
				     count);
	*either_day = true;
	for (size_t i = 0; i < CRON_FIELD_COUNT; i++) {
		const enum field field = cron_fields[i];
		const char *word = *cursor = scan_past_spaces(*cursor);
		const char *fault;

		do
			fault = read_cron_item(cursor, field, &sets[field]);
		while (!fault && scan_char(cursor, ','));
		if (fault)
			return reason_set(reason, EINVAL, "cron's %s field %s %s",
					  kinds[field].name, format_quote_word(word).text, fault);
		/*
		 * If both the day and the weekday are restricted, cron needs only one to match. It
		 * takes any field that begins with a star as unrestricted, even one with a step.
		 */
		if ((field == FIELD_DAY || field == FIELD_CRON_WEEKDAY) && *word == '*')
			*either_day = false;
	}
	pattern->minutes = sets[FIELD_MINUTE];
	pattern->hours = (uint32_t)sets[FIELD_HOUR];
	pattern->days = (uint32_t)sets[FIELD_DAY];
	pattern->months = (uint16_t)sets[FIELD_MONTH];
	/* cron counts weekdays from Sunday, and a pattern from Monday. */
	pattern->weekdays =
		(uint8_t)(sets[FIELD_CRON_WEEKDAY] >> 1 | (sets[FIELD_CRON_WEEKDAY] & 1) << SUNDAY);
	return 0;
}

int cron_read(const char **cursor, struct pattern *pattern, bool *either_day, struct reason *reason)
{
	if (**cursor != '@')
		return read_cron_fields(cursor, pattern, either_day, reason);
	for (size_t i = 0; i < sizeof(cron_words) / sizeof(*cron_words); i++) {
		const char *fields = cron_words[i].fields;

		if (scan_word(cursor, cron_words[i].word))
			return read_cron_fields(&fields, pattern, either_day, reason);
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
