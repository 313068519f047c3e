#include "text/calendar/parts.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/calendar/cron.h"
#include "text/calendar/days.h"
#include "text/format.h"
#include "text/scan.h"
#include "text/time/date.h"
#include "text/time/daytime.h"
#include "text/time/span.h"

#define EXAMPLES "'every day 07:30', 'every Mon..Fri 7am', 'every *-*-01 03:00' or 'every *:0/15'"

enum {
	ZONE_WORD_SIZE = 64
};

static const struct shorthand shorthands[] = {
	{{"minutely", "minute"}, .time = "*:*"},
	{{"hourly", "hour"}, .time = "*:00"},
	{{"daily", "day", "everyday"}, .date = "*-*"},
	{{"weekly", "week"}, .weekday = "Mon"},
	{{"monthly", "month"}, .date = "*-01"},
	{{"quarterly", "quarter"}, .date = "01/3-01"},
	{{"semiannually", "semi-annually", "biannually", "bi-annually", "half-yearly"},
	 .date = "01/6-01"},
	{{"yearly", "annually", "anually", "year"}, .date = "01-01"},
};

/* Each read_ function returns 1 if it took a part, 0 if the text is something else, or an error. */
struct reader {
	char *text;
	const char *at;
	const struct zone_source *zones;
	struct parts *parts;
	struct reason *reason;
	enum joiner joiner;
	bool after_on;
	const char *two_hours;           /* a word like `9-17`, or NULL */
	char early_zone[ZONE_WORD_SIZE]; /* one that stood before an `and`, or "" */
};

static int refuse_word(const struct reader *reader, const char *word)
{
	return reason_set(reader->reason, EINVAL,
			  "%s is not an English weekday, a date, a time or a known zone; write a "
			  "calendar such as " EXAMPLES,
			  format_quote_word(word).text);
}

static bool ends_word(const char *text)
{
	return *text == '\0' || *text == ' ' || *text == ',';
}

/* Passes over what only joins the parts: `on mon, wed and fri at 7am`. */
static void read_joiner(struct reader *reader)
{
	const char **at = &reader->at;

	reader->joiner = JOINER_SPACE;
	reader->after_on = false;
	for (;;) {
		if (scan_word(at, "and"))
			reader->joiner = JOINER_AND;
		else if (scan_char(at, ','))
			reader->joiner = reader->joiner == JOINER_AND ? JOINER_AND : JOINER_COMMA;
		else if (scan_word(at, "on"))
			reader->after_on = true;
		else if (!scan_char(at, ' ') && !scan_word(at, "at") &&
			 !(reader->joiner != JOINER_SPACE && scan_word(at, "every")))
			return;
	}
}

static int read_cron(struct reader *reader, struct part *part)
{
	if (!cron_is_next(reader->at))
		return 0;
	part->kind = PART_CRON;

	const int result =
		cron_read(&reader->at, &part->pattern, &part->either_day, reader->reason);

	return result < 0 ? result : 1;
}

static int read_shorthand(struct reader *reader, struct part *part)
{
	for (size_t i = 0; i < sizeof(shorthands) / sizeof(*shorthands); i++) {
		for (const char *const *word = shorthands[i].words; *word; word++) {
			if (!scan_word(&reader->at, *word))
				continue;

			const char *time = shorthands[i].time;
			const char *date = shorthands[i].date;

			part->kind = PART_SHORTHAND;
			part->shorthand = &shorthands[i];
			reader->parts->is_spoken = true;
			if (time)
				calendar_fields_time(&time, &part->pattern, reader->parts->seconds,
						     reader->reason);
			if (date)
				calendar_fields_date(&date, &part->pattern, reader->reason);
			return 1;
		}
	}
	return 0;
}

bool parts_scan_stride(const char **cursor, struct written_stride *stride)
{
	static const nsec_t lengths[] = {
		[STRIDE_DAYS] = NSEC_PER_DAY,
		[STRIDE_WEEKS] = SPAN_WEEK,
		[STRIDE_MONTHS] = SPAN_MONTH,
		[STRIDE_YEARS] = SPAN_YEAR,
	};
	const char *at = *cursor;
	int count = 2;

	if (!scan_word(&at, "other") && !scan_number(&at, 1, 6, &count))
		return false;
	at = scan_past_spaces(at);

	const nsec_t length = span_scan_unit(&at);

	for (enum stride_unit unit = STRIDE_DAYS; unit <= STRIDE_YEARS; unit++) {
		if (length == lengths[unit] && ends_word(at)) {
			*stride = (struct written_stride){.count = count, .unit = unit};
			*cursor = at;
			return true;
		}
	}
	return false;
}

/* Whether the date exists, and is one that some zone shows from WALLTIME_EARLIEST to NSEC_LIMIT. */
static bool is_real_date(struct date date)
{
	return date.year >= 1899 && date.month >= 1 && date.month <= 12 && date.day >= 1 &&
	       date.day <= civil_days_in_month(date.year, date.month) &&
	       date.year <= PATTERN_LAST_YEAR &&
	       civil_day_from_date(date) <= NSEC_LIMIT / NSEC_PER_DAY;
}

static int read_stride(struct reader *reader, struct part *part)
{
	struct date date;

	if (!parts_scan_stride(&reader->at, &part->stride))
		return scan_word(&reader->at, "other")
			       ? reason_set(reader->reason, EINVAL,
					    "%s names no period; write one such as 'every other "
					    "week on Tue 9am'",
					    format_quote(part->start).text)
			       : 0;
	part->kind = PART_STRIDE;
	reader->parts->is_spoken = true;
	if (part->stride.count == 0)
		return reason_set(
			reader->reason, EINVAL,
			"the period in %s is zero; write one such as 'every 3 days at 07:30'",
			format_quote(part->start).text);

	const char *at = scan_past_spaces(reader->at);

	if (!scan_word(&at, "from"))
		return 1;
	at = scan_past_spaces(at);
	if (date_scan(&at, &date, reader->reason) <= 0 || !is_real_date(date))
		return reason_set(reader->reason, EINVAL,
				  "%s needs a date up to the year 2261 after the word from; write "
				  "one as in 'every 3 "
				  "days from 2027-01-06 at 07:30'",
				  format_quote(part->start).text);
	part->stride.has_from = true;
	part->stride.from = civil_day_from_date(date);
	reader->at = at;
	return 1;
}

static int read_weekdays(struct reader *reader, struct part *part)
{
	const char *name = reader->at;
	uint8_t more;
	int unused;

	if (!calendar_days_scan(&reader->at, &part->pattern.weekdays))
		return 0;
	part->kind = PART_WEEKDAYS;
	reader->parts->is_spoken |= !date_scan_weekday(&name, &unused);
	for (const char *at = reader->at; scan_char(&at, '/') && calendar_days_scan(&at, &more);
	     reader->at = at)
		part->pattern.weekdays |= more;
	return 1;
}

/*
 * Takes a time that ends in a word, such as `7pm` or `noon`. One that ends in a digit is left for
 * calendar_fields_time(), which reads a comma as a list and rounds fractions as systemd does.
 */
static int read_spoken_time(struct reader *reader, struct part *part)
{
	const char *at = reader->at;
	nsec_t time;

	if (!daytime_scan(&at, &time) || scan_is_digit(at[-1]) || time >= NSEC_PER_DAY)
		return 0;
	reader->at = at;
	part->kind = PART_TIME;
	calendar_fields_set_time(&part->pattern, time);
	return 1;
}

static int read_ordinal(struct reader *reader, struct part *part)
{
	if (!ordinal_scan(&reader->at, reader->after_on, &part->ordinal))
		return 0;
	part->kind = PART_ORDINAL;
	reader->parts->is_spoken = true;
	if (part->ordinal.fault)
		return reason_set(
			reader->reason, EINVAL, "%s %s",
			format_quote_part(part->start, (size_t)(reader->at - part->start)).text,
			part->ordinal.fault);
	return 1;
}

static bool looks_like_two_times(const char *word)
{
	nsec_t time;

	return daytime_scan(&word, &time) && scan_char(&word, ',') && daytime_scan(&word, &time);
}

static bool looks_like_two_hours(const char *word)
{
	int hour;

	return scan_number(&word, 1, 2, &hour) && scan_char(&word, '-') &&
	       scan_number(&word, 1, 2, &hour) && ends_word(word);
}

static int read_time_fields(struct reader *reader, struct part *part)
{
	struct parts *parts = reader->parts;

	if (looks_like_two_times(reader->at))
		parts->two_times = reader->at;
	if (parts->seconds_used > CALENDAR_LISTED_SECONDS_MAX)
		return reason_set(reader->reason, EINVAL,
				  "the lists of seconds up to %s are too long; write a range, as "
				  "in 'every *:*:0/5'",
				  format_quote_word(reader->at).text);
	part->kind = PART_TIME;

	const int result = calendar_fields_time(
		&reader->at, &part->pattern, parts->seconds + parts->seconds_used, reader->reason);

	if (part->pattern.seconds.list)
		parts->seconds_used += part->pattern.seconds.count;
	return result < 0 ? result : 1;
}

static int read_fields(struct reader *reader, struct part *part)
{
	const char *word = reader->at;
	const char mark = word[strspn(word, "0123456789*,./")];

	if (!scan_is_digit(*word) && *word != '*')
		return 0;
	if (mark == ':')
		return read_time_fields(reader, part);
	if (mark != '-' && mark != '~')
		return reason_set(
			reader->reason, EINVAL,
			"%s is neither a time nor a date; write a time as in 'every day 07:30' or "
			"'every *:0/15', and a date as in 'every 12-24' or 'every *-*-01'",
			format_quote_word(word).text);
	if (looks_like_two_hours(word))
		reader->two_hours = word;
	part->kind = PART_DATE;

	const int result = calendar_fields_date(&reader->at, &part->pattern, reader->reason);

	return result < 0 ? result : 1;
}

/* Whether the `T` of `2027-01-05T07:30` is next. */
static bool is_iso_time(const struct part *part, const char *at)
{
	return part->kind == PART_DATE && (*at == 'T' || *at == 't') && scan_is_digit(at[1]);
}

static int read_part(struct reader *reader)
{
	static int (*const kinds[])(struct reader *, struct part *) = {
		read_cron,      read_spoken_time, read_stride, read_ordinal,
		read_shorthand, read_weekdays,    read_fields,
	};
	struct parts *parts = reader->parts;
	struct part part = {.joiner = reader->joiner, .start = reader->at};
	int result = 0;

	calendar_fields_init(&part.pattern);
	for (size_t i = 0; result == 0 && i < sizeof(kinds) / sizeof(*kinds); i++)
		result = kinds[i](reader, &part);
	if (result <= 0)
		return result;
	if (parts->count == PARTS_MAX)
		return refuse_word(reader, part.start);
	part.end = reader->at;
	parts->items[parts->count++] = part;
	if (is_iso_time(&part, reader->at))
		reader->at++;
	else if (!ends_word(reader->at) && !scan_equals(reader->at, "z"))
		return refuse_word(reader, part.start);
	return 1;
}

static int refuse_zones(const struct reader *reader)
{
	return reason_set(
		reader->reason, EINVAL,
		"the zone %s applies to only a part of the calendar, which has one zone; write it "
		"last, as in 'every Mon 07:00 and Sat 09:00 UTC', or set two alarms",
		format_quote(reader->early_zone).text);
}

/* Cuts out the first `UTC` of `Mon 07:00 UTC and Sat 09:00 UTC`. */
static int read_early_zone(struct reader *reader)
{
	const size_t length = strcspn(reader->at, " ,");
	const char *after = reader->at + length;
	char word[ZONE_WORD_SIZE];
	struct calendar_zone zone;

	snprintf(word, sizeof(word), "%.*s", (int)length, reader->at);
	if (reader->parts->count == 0 || reader->joiner != JOINER_SPACE || reader->at[-1] != ' ' ||
	    !scan_begins(after, 5, " and "))
		return 0;
	/* A lookup may read the zone database, so a zone that is repeated is looked up once. */
	if (!reader->early_zone[0] || !scan_equals(word, reader->early_zone)) {
		if (!calendar_zone_parse(word, reader->zones, &zone))
			return 0;
		if (reader->early_zone[0])
			return refuse_zones(reader);
	}
	memcpy(reader->early_zone, word, sizeof(word));
	memmove(reader->text + (reader->at - reader->text), after + 1, strlen(after));
	return 1;
}

static int read_zone(struct reader *reader)
{
	const char *word = reader->at;

	reader->parts->end = word;
	if (reader->parts->count == 0 && !*word)
		return reason_set(reader->reason, EINVAL,
				  "the calendar is missing; write one such as " EXAMPLES);
	if (reader->parts->count == 0 || strchr(word, ' ') ||
	    (*word && !calendar_zone_parse(word, reader->zones, &reader->parts->zone))) {
		const struct part *last = reader->parts->count
						  ? &reader->parts->items[reader->parts->count - 1]
						  : NULL;

		if (last && last->kind == PART_CRON)
			return reason_set(reader->reason, EINVAL,
					  "%s follows a cron schedule, and an alarm runs no "
					  "command; write the schedule alone, as in '30 7 * * 1-5'",
					  format_quote(word).text);
		return refuse_word(reader, word);
	}
	return reader->early_zone[0] && !scan_equals(word, reader->early_zone)
		       ? refuse_zones(reader)
		       : 0;
}

int parts_read(char *text, const struct zone_source *zones, struct parts *parts,
	       struct reason *reason)
{
	struct reader reader = {.at = text, .zones = zones, .parts = parts, .reason = reason};
	int result;

	reader.text = text;
	parts->count = 0;
	parts->seconds_used = 0;
	parts->zone = (struct calendar_zone){.zone = zones->local, .text = ""};
	parts->is_spoken = false;
	parts->two_times = NULL;
	do {
		read_joiner(&reader);
		result = read_part(&reader);
		if (result == 0)
			result = read_early_zone(&reader);
	} while (result > 0);
	if (parts->is_spoken && reader.two_hours)
		return reason_set(reason, EINVAL,
				  "%s could be hours or a date; write hours as in 'every weekday "
				  "9..17:00', and a date as in 'every *-09-17'",
				  format_quote_word(reader.two_hours).text);
	return result < 0 ? result : read_zone(&reader);
}
