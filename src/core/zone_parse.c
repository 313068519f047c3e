/* Reads a zone's rules: from a POSIX TZ string, or from a TZif file, which ends with one. */
#include "core/zone.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

/* POSIX TZ rules. */

enum {
	/* The years whose first instant fits an nsec_t. */
	FIRST_YEAR = 1678,
	LAST_YEAR = 2262,
	SECONDS_PER_HOUR = 3600,
	SECONDS_PER_DAY = 86400,
	OFFSET_HOURS_MAX = 24,
	SWITCH_HOURS_MAX = 167,
};

#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
/* What libc assumes when a rule names a summer time and no dates. */
#define DEFAULT_SWITCHES ",M3.2.0,M11.1.0"

enum day_form {
	DAY_OF_YEAR,        /* `59`: from 0 */
	DAY_OF_COMMON_YEAR, /* `J60`: from 1, never counting 29 February */
	DAY_OF_WEEK,        /* `M3.5.0`: month, week (5 is the last), day from Sunday */
};

/* When in each year the clocks are switched, as they read before the switch. */
struct yearly_switch {
	enum day_form form;
	int month;
	int week;
	int day;
	int32_t seconds;
};

struct rule {
	struct zone_setting standard;
	bool has_summer;
	struct zone_setting summer;
	struct yearly_switch to_summer;
	struct yearly_switch to_standard;
};

static bool take(const char **cursor, char wanted)
{
	if (**cursor != wanted)
		return false;
	++*cursor;
	return true;
}

static bool take_number(const char **cursor, int low, int high, int *number)
{
	if (!isdigit((unsigned char)**cursor))
		return false;
	for (*number = 0; isdigit((unsigned char)**cursor) && *number <= high; ++*cursor)
		*number = *number * 10 + (**cursor - '0');
	return *number >= low && *number <= high;
}

/* [+-]h[:m[:s]] */
static bool take_seconds(const char **cursor, int hours_max, int32_t *seconds)
{
	const bool negative = !take(cursor, '+') && take(cursor, '-');
	int hour;
	int minute = 0;
	int second = 0;

	if (!take_number(cursor, 0, hours_max, &hour) ||
	    (take(cursor, ':') && !take_number(cursor, 0, 59, &minute)) ||
	    (take(cursor, ':') && !take_number(cursor, 0, 59, &second)))
		return false;
	*seconds = (negative ? -1 : 1) * (hour * SECONDS_PER_HOUR + minute * 60 + second);
	return true;
}

static bool take_abbreviation(const char **cursor, struct zone_setting *setting)
{
	const bool quoted = take(cursor, '<');
	const size_t length = strspn(*cursor, quoted ? LETTERS "0123456789+-" : LETTERS);
	const size_t stored = length < ZONE_ABBREVIATION_SIZE ? length : ZONE_ABBREVIATION_SIZE - 1;

	memcpy(setting->abbreviation, *cursor, stored);
	setting->abbreviation[stored] = '\0';
	*cursor += length;
	return length >= 3 && (!quoted || take(cursor, '>'));
}

/* POSIX counts offsets westward. */
static bool take_offset(const char **cursor, struct zone_setting *setting)
{
	int32_t west;

	if (!take_seconds(cursor, OFFSET_HOURS_MAX, &west))
		return false;
	setting->offset_seconds = -west;
	return true;
}

static bool take_day(const char **cursor, struct yearly_switch *when)
{
	if (take(cursor, 'M')) {
		when->form = DAY_OF_WEEK;
		return take_number(cursor, 1, 12, &when->month) && take(cursor, '.') &&
		       take_number(cursor, 1, 5, &when->week) && take(cursor, '.') &&
		       take_number(cursor, 0, 6, &when->day);
	}
	when->form = take(cursor, 'J') ? DAY_OF_COMMON_YEAR : DAY_OF_YEAR;
	return take_number(cursor, when->form == DAY_OF_YEAR ? 0 : 1, 365, &when->day);
}

static bool take_switch(const char **cursor, struct yearly_switch *when)
{
	when->seconds = 2 * SECONDS_PER_HOUR;
	return take(cursor, ',') && take_day(cursor, when) &&
	       (!take(cursor, '/') || take_seconds(cursor, SWITCH_HOURS_MAX, &when->seconds));
}

static bool parse_rule(const char *text, struct rule *rule)
{
	if (!take_abbreviation(&text, &rule->standard) || !take_offset(&text, &rule->standard))
		return false;
	rule->has_summer = *text != '\0';
	if (!rule->has_summer)
		return true;
	rule->summer.offset_seconds = rule->standard.offset_seconds + SECONDS_PER_HOUR;
	if (!take_abbreviation(&text, &rule->summer) ||
	    (*text != '\0' && *text != ',' && !take_offset(&text, &rule->summer)))
		return false;
	if (*text == '\0')
		text = DEFAULT_SWITCHES;
	return take_switch(&text, &rule->to_summer) && take_switch(&text, &rule->to_standard) &&
	       *text == '\0';
}

static day_t switch_day(const struct yearly_switch *when, int year)
{
	const day_t new_year = civil_day_from_date((struct date){year, 1, 1});

	if (when->form == DAY_OF_YEAR)
		return new_year + when->day;
	if (when->form == DAY_OF_COMMON_YEAR)
		return new_year + when->day - 1 +
		       (when->day >= 60 && civil_days_in_month(year, 2) == 29);

	const struct month month = civil_month(year, when->month);
	const int days = (when->day + SUNDAY - (int)month.weekday) % WEEKDAY_COUNT +
			 (when->week - 1) * WEEKDAY_COUNT;

	return month.first + (days < month.length ? days : days - WEEKDAY_COUNT);
}

/* In seconds since the epoch, because the first and last years do not fit in nsec_t. */
static int64_t switch_time(const struct yearly_switch *when, int year,
			   const struct zone_setting *before)
{
	return switch_day(when, year) * SECONDS_PER_DAY + when->seconds - before->offset_seconds;
}

/* A switch before `from` only decides what is in force at `from`. */
static int append_switch(struct zone *zone, nsec_t from, int64_t seconds,
			 const struct zone_setting *setting)
{
	if (seconds > NSEC_NEVER / NSEC_PER_SEC)
		return 0;
	return zone_append(zone, nsec_max(from, seconds * NSEC_PER_SEC), setting);
}

static int append_year(struct zone *zone, nsec_t from, const struct rule *rule, int year)
{
	const int64_t times[] = {switch_time(&rule->to_summer, year, &rule->standard),
				 switch_time(&rule->to_standard, year, &rule->summer)};
	const struct zone_setting *const settings[] = {&rule->summer, &rule->standard};
	const bool southern = times[1] < times[0];
	const int result = append_switch(zone, from, times[southern], settings[southern]);

	return result < 0 ? result
			  : append_switch(zone, from, times[!southern], settings[!southern]);
}

int tzrule_apply(const char *text, nsec_t from, struct zone *zone)
{
	struct rule rule = {0};

	if (!parse_rule(text, &rule))
		return -EINVAL;

	const int year_before = civil_date_from_day(nsec_floor(from, NSEC_PER_DAY)).year - 1;
	int result = zone_append(zone, from, &rule.standard);

	for (int year = year_before > FIRST_YEAR ? year_before : FIRST_YEAR;
	     rule.has_summer && result == 0 && year <= LAST_YEAR; year++)
		result = append_year(zone, from, &rule, year);
	return result;
}

/* TZif files. */

enum {
	HEADER_SIZE = 44,
	VERSION_AT = 4,
	COUNTS_AT = 20,
	TYPE_SIZE = 6,
	TYPE_NAME_AT = 5,
	FOOTER_SIZE = 256,
};

/* The header's counts, in the file's order. */
enum count {
	COUNT_UT_FLAGS,
	COUNT_STANDARD_FLAGS,
	COUNT_LEAPS,
	COUNT_TIMES,
	COUNT_TYPES,
	COUNT_NAME_BYTES,
	COUNT_KINDS,
};

struct input {
	const uint8_t *bytes;
	size_t length;
};

/* A header and its data. Version 1 has one, with 4-byte times; the others add one with 8. */
struct block {
	size_t time_size;
	uint64_t counts[COUNT_KINDS];
	const uint8_t *times;
	const uint8_t *time_types;
	const uint8_t *types;
	const uint8_t *names;
};

/* The next `size` bytes, or NULL if there are fewer. */
static const uint8_t *take_bytes(struct input *input, uint64_t size)
{
	const uint8_t *start = input->bytes;

	if (size > input->length)
		return NULL;
	input->bytes += size;
	input->length -= (size_t)size;
	return start;
}

/* Big-endian, two's complement. */
static int64_t decode(const uint8_t *bytes, size_t size)
{
	uint64_t value = bytes[0] & 0x80 ? UINT64_MAX : 0;

	for (size_t i = 0; i < size; i++)
		value = value << 8 | bytes[i];
	return (int64_t)value;
}

static bool take_block(struct input *input, size_t time_size, struct block *block)
{
	const uint8_t *header = take_bytes(input, HEADER_SIZE);
	uint64_t *counts = block->counts;

	if (!header || memcmp(header, "TZif", 4) != 0)
		return false;
	for (size_t i = 0; i < COUNT_KINDS; i++)
		counts[i] = (uint32_t)decode(header + COUNTS_AT + 4 * i, 4);
	block->time_size = time_size;
	block->times = take_bytes(input, counts[COUNT_TIMES] * time_size);
	block->time_types = take_bytes(input, counts[COUNT_TIMES]);
	block->types = take_bytes(input, counts[COUNT_TYPES] * TYPE_SIZE);
	block->names = take_bytes(input, counts[COUNT_NAME_BYTES]);
	return block->times && block->time_types && block->types && block->names &&
	       take_bytes(input, counts[COUNT_LEAPS] * (time_size + 4) +
					 counts[COUNT_STANDARD_FLAGS] + counts[COUNT_UT_FLAGS]);
}

static int append_type(struct zone *zone, nsec_t start, const struct block *block, size_t index)
{
	if (index >= block->counts[COUNT_TYPES])
		return -EINVAL;

	const uint8_t *type = block->types + index * TYPE_SIZE;
	struct zone_setting setting = {.offset_seconds = (int32_t)decode(type, 4)};

	for (size_t i = 0; i + 1 < ZONE_ABBREVIATION_SIZE; i++) {
		const size_t at = type[TYPE_NAME_AT] + i;

		if (at >= block->counts[COUNT_NAME_BYTES])
			return -EINVAL;
		if (block->names[at] == '\0')
			break;
		if (!isgraph(block->names[at]))
			return -EINVAL;
		setting.abbreviation[i] = (char)block->names[at];
	}
	return zone_append(zone, start, &setting);
}

/* `*last` becomes the instant of the last transition, saturated at both ends. */
static int append_transitions(struct zone *zone, const struct block *block, nsec_t *last)
{
	int64_t previous = INT64_MIN;
	int result = append_type(zone, INT64_MIN, block, 0);

	*last = INT64_MIN;
	for (size_t i = 0; result == 0 && i < block->counts[COUNT_TIMES]; i++) {
		const int64_t seconds =
			decode(block->times + i * block->time_size, block->time_size);

		if (seconds < previous)
			return -EINVAL;
		previous = seconds;
		if (__builtin_mul_overflow(seconds, NSEC_PER_SEC, last))
			*last = seconds < 0 ? INT64_MIN : NSEC_NEVER;
		if (*last != NSEC_NEVER)
			result = append_type(zone, *last, block, block->time_types[i]);
	}
	return result;
}

/* The footer is a rule between two newlines; an empty one leaves the last transition in force. */
static int append_footer(struct zone *zone, struct input *input, nsec_t from)
{
	const uint8_t *newline = take_bytes(input, 1);
	const uint8_t *end = memchr(input->bytes, '\n', input->length);
	char rule[FOOTER_SIZE] = "";

	if (!newline || *newline != '\n' || !end || end - input->bytes >= FOOTER_SIZE)
		return -EINVAL;
	memcpy(rule, input->bytes, (size_t)(end - input->bytes));
	return rule[0] && from != NSEC_NEVER ? tzrule_apply(rule, from, zone) : 0;
}

int tzif_parse(const void *bytes, size_t length, struct zone *zone)
{
	struct input input = {bytes, length};
	struct block block;
	nsec_t last;

	*zone = (struct zone){0};
	if (!take_block(&input, 4, &block))
		return -EINVAL;

	const bool has_footer = ((const uint8_t *)bytes)[VERSION_AT] != 0;

	if (has_footer && !take_block(&input, 8, &block))
		return -EINVAL;
	if (block.counts[COUNT_LEAPS] > 0)
		return -ENOTSUP;

	int result = append_transitions(zone, &block, &last);

	if (result == 0 && has_footer)
		result = append_footer(zone, &input, last);
	if (result < 0)
		zone_finish(zone);
	return result;
}
