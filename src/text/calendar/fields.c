#include "text/calendar/fields.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"

enum {
	USEC_PER_SEC = 1000000,
	LAST_YEAR = 2261,
};

enum field {
	FIELD_YEAR,
	FIELD_MONTH,
	FIELD_DAY,
	FIELD_DAY_FROM_END,
	FIELD_HOUR,
	FIELD_MINUTE,
	FIELD_SECOND,
};

static const struct field_kind {
	const char *name;
	int low;
	int high;
	int unit;   /* what 1 stands for */
	int origin; /* the value of bit 0 */
} kinds[] = {
	[FIELD_YEAR] = {"year", 1970, LAST_YEAR, 1, PATTERN_FIRST_YEAR},
	[FIELD_MONTH] = {"month", 1, 12, 1, 0},
	[FIELD_DAY] = {"day", 1, 31, 1, 0},
	[FIELD_DAY_FROM_END] = {"day", 1, 31, 1, 0},
	[FIELD_HOUR] = {"hour", 0, 23, 1, 0},
	[FIELD_MINUTE] = {"minute", 0, 59, 1, 0},
	[FIELD_SECOND] = {"second", 0, 59, USEC_PER_SEC, 0},
};

/* One item of a list: `first`, and every `step` after it up to `last`. */
struct term {
	int64_t first;
	int64_t last;
	int64_t step;
};

struct reader {
	const char *at;
	struct formatted word; /* quoted, for reasons */
	const char *example;
	struct reason *reason;
};

static struct reader reader_start(const char *word, const char *example, struct reason *reason)
{
	return (struct reader){word, format_quote_word(word), example, reason};
}

static int refuse_syntax(const struct reader *reader, enum field field)
{
	return reason_set(reader->reason, EINVAL, "cannot read the %s in %s; write %s",
			  kinds[field].name, reader->word.text, reader->example);
}

static int64_t highest_value(enum field field)
{
	return (int64_t)(kinds[field].high + 1) * kinds[field].unit - 1;
}

static int64_t round_to_usec(nsec_t time)
{
	return (time + NSEC_PER_USEC / 2) / NSEC_PER_USEC;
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
	*number = nsec_min(*number, INT32_MAX) * kinds[field].unit + round_to_usec(fraction);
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
			  field == FIELD_YEAR && *value > LAST_YEAR ? ERANGE : EINVAL,
			  "the %s in %s is out of range; write one from %d to %d", kind->name,
			  reader->word.text, kind->low, kind->high);
}

static int read_range_end(struct reader *reader, enum field field, struct term *term)
{
	const int result = read_value(reader, field, &term->last);

	if (result < 0 || term->last >= term->first)
		return result;
	return reason_set(reader->reason, EINVAL,
			  "a range of %ss in %s runs backward; write the lower end first, or two "
			  "ranges, as in 'every 22..23,0..6:00'",
			  kinds[field].name, reader->word.text);
}

/* A step with no range runs to the end, which after `~` means counting down to the last day. */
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

static int read_term(struct reader *reader, enum field field, struct term *term)
{
	const bool any = scan_char(&reader->at, '*');
	int result = 0;

	*term = (struct term){kinds[field].low, highest_value(field), kinds[field].unit};
	if (any && field == FIELD_YEAR && reader->at[0] != '/')
		*term = (struct term){PATTERN_FIRST_YEAR, PATTERN_LAST_YEAR, 1};
	if (!any) {
		result = read_value(reader, field, &term->first);
		term->last = term->first;
	}

	const bool has_end = result == 0 && !any && strncmp(reader->at, "..", 2) == 0;

	if (has_end) {
		reader->at += 2;
		result = read_range_end(reader, field, term);
	}
	if (result == 0 && scan_char(&reader->at, '/'))
		result = read_step(reader, field, has_end, term);
	return result;
}

/* Takes a comma if another item follows it. Any other comma is punctuation, and is left. */
static bool list_goes_on(struct reader *reader)
{
	return reader->at[0] == ',' && (scan_is_digit(reader->at[1]) || reader->at[1] == '*') &&
	       scan_char(&reader->at, ',');
}

/* Adds a list to `set`, which is as many words as the field needs. */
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
	const uint32_t left = *(const uint32_t *)a;
	const uint32_t right = *(const uint32_t *)b;

	return (left > right) - (left < right);
}

static struct second_set sort_seconds(uint32_t *list, uint32_t count)
{
	uint32_t kept = 1;

	qsort(list, count, sizeof(*list), compare_seconds);
	for (uint32_t i = 1; i < count; i++)
		if (list[i] != list[kept - 1])
			list[kept++] = list[i];
	return (struct second_set){.list = list, .count = kept};
}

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
		if (size > CALENDAR_LISTED_SECONDS_MAX - count)
			return reason_set(reader->reason, EINVAL,
					  "the list of seconds in %s names more than %d times a "
					  "minute; write a single range, as in 'every *:*:0/0.05'",
					  reader->word.text, CALENDAR_LISTED_SECONDS_MAX);
		for (int64_t value = term.first; value <= term.last; value += term.step)
			list[count++] = (uint32_t)value;
	}
	*seconds = sort_seconds(list, count);
	return 0;
}

void calendar_fields_init(struct pattern *pattern)
{
	*pattern = (struct pattern){
		.minutes = 1,
		.hours = 1,
		.days = UINT32_MAX - 1,
		.months = (1 << 13) - 2,
		.weekdays = (1 << WEEKDAY_COUNT) - 1,
		.seconds = {.count = 1, .step = 1},
	};
	memset(pattern->years, 0xff, sizeof(pattern->years));
}

void calendar_fields_set_time(struct pattern *pattern, nsec_t time)
{
	pattern->hours = UINT32_C(1) << time / NSEC_PER_HOUR;
	pattern->minutes = UINT64_C(1) << time / NSEC_PER_MIN % 60;
	pattern->seconds = (struct second_set){
		.count = 1, .first = (uint32_t)(time % NSEC_PER_MIN / NSEC_PER_USEC), .step = 1};
}

static bool begins_with_year(const char *date)
{
	const char *const field_characters = "0123456789*,./";
	const char *first = date + strspn(date, field_characters);

	if (*first != '-')
		return false;

	const char *second = first + 1 + strspn(first + 1, field_characters);

	return *second == '-' || *second == '~';
}

int calendar_fields_date(const char **cursor, struct pattern *pattern, struct reason *reason)
{
	struct reader reader = reader_start(
		*cursor, "a date as in 'every *-*-01', 'every *-01..06-15' or 'every *-*~01'",
		reason);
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

int calendar_fields_time(const char **cursor, struct pattern *pattern,
			 uint32_t list[CALENDAR_LISTED_SECONDS_MAX], struct reason *reason)
{
	struct reader reader = reader_start(
		*cursor, "a time as in 'every day 07:30', 'every 9..17:00' or 'every *:0/15'",
		reason);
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
