#include "text/calendar/calendar.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "text/calendar/days.h"
#include "text/calendar/fields.h"
#include "text/calendar/zone.h"
#include "text/format.h"
#include "text/sanitize.h"
#include "text/scan.h"
#include "text/time/date.h"
#include "text/time/daytime.h"

#define EXAMPLES "'day 07:30', 'Mon..Fri 7am', '*-*-01 03:00' or '*:0/15'"

/* What a word such as `weekly` means for the parts that the calendar leaves out. */
static const struct shorthand {
	const char *words[6];
	const char *weekday;
	const char *date;
	const char *time;
} shorthands[] = {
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

enum time_form {
	TIME_ABSENT,
	TIME_SINGLE, /* `7:30pm` or `19:30`, which more hours may join */
	TIME_FIELDS,
};

/* The parts may come in any order, and the zone comes last. */
struct parser {
	const char *at;
	struct reason *reason;
	struct pattern pattern;
	uint32_t *seconds; /* room for the pattern's list */
	const struct shorthand *shorthand;
	uint8_t weekdays;
	bool has_date;
	enum time_form time_form;
	bool is_spoken;        /* it has a word that systemd does not put before a time */
	const char *two_times; /* a word like `07:30,19:30`, or NULL */
	const char *two_hours; /* a word like `9-17`, or NULL */
	struct calendar_zone zone;
};

static struct formatted quote_word(const char *word)
{
	return format_quote_part(word, strcspn(word, " "));
}

static int refuse_word(const struct parser *parser, const char *word)
{
	return reason_set(
		parser->reason, EINVAL,
		"%s is not a weekday, date, time or zone; write a calendar such as " EXAMPLES,
		quote_word(word).text);
}

static int refuse_second(const struct parser *parser, const char *part, const char *word)
{
	return reason_set(parser->reason, EINVAL,
			  "%s is a second %s, and a calendar has one; write a list, as in "
			  "'*-*-01,15 07,19:30', or set two alarms",
			  quote_word(word).text, part);
}

static bool ends_word(const char *text)
{
	return *text == '\0' || *text == ' ' || *text == ',';
}

/* Passes over what only joins the parts: `on mon, wed and fri at 7am`. */
static void skip_joiners(const char **cursor)
{
	while (scan_char(cursor, ' ') || scan_char(cursor, ',') || scan_word(cursor, "and") ||
	       scan_word(cursor, "at") || scan_word(cursor, "on"))
		;
}

static const struct shorthand *scan_shorthand(const char **cursor)
{
	for (size_t i = 0; i < sizeof(shorthands) / sizeof(*shorthands); i++)
		for (const char *const *word = shorthands[i].words; *word; word++)
			if (scan_word(cursor, *word))
				return &shorthands[i];
	return NULL;
}

static void set_time(struct pattern *pattern, nsec_t time)
{
	pattern->hours = UINT32_C(1) << time / NSEC_PER_HOUR;
	pattern->minutes = UINT64_C(1) << time / NSEC_PER_MIN % 60;
	pattern->seconds = (struct second_set){
		.count = 1, .first = (uint32_t)(time % NSEC_PER_MIN / NSEC_PER_USEC), .step = 1};
}

/* Takes a time that ends in a word, such as `7pm` or `noon`. One that ends in a digit is left for
 * calendar_fields_time(), which reads a comma as a list and rounds fractions as systemd does. */
static bool scan_spoken_time(const char **cursor, nsec_t *time)
{
	const char *at = *cursor;

	if (!daytime_scan(&at, time) || scan_is_digit(at[-1]) || *time >= NSEC_PER_DAY)
		return false;
	*cursor = at;
	return true;
}

static bool is_single_time(const struct pattern *pattern)
{
	return __builtin_popcount(pattern->hours) == 1 &&
	       __builtin_popcountll(pattern->minutes) == 1 && !pattern->seconds.list &&
	       pattern->seconds.count == 1;
}

/* `7:30am and 7:30pm` is one calendar; `7am and 7:30pm` cannot be. */
static int add_time(struct parser *parser, const struct pattern *timed, const char *word)
{
	struct pattern *pattern = &parser->pattern;

	if (parser->time_form == TIME_ABSENT) {
		parser->time_form = is_single_time(timed) ? TIME_SINGLE : TIME_FIELDS;
		*pattern = *timed;
		return 0;
	}
	if (parser->time_form != TIME_SINGLE || !is_single_time(timed) ||
	    timed->minutes != pattern->minutes || timed->seconds.first != pattern->seconds.first)
		return refuse_second(parser, "time", word);
	pattern->hours |= timed->hours;
	return 0;
}

static bool looks_like_two_times(const char *word)
{
	nsec_t time;

	return daytime_scan(&word, &time) && scan_char(&word, ',') && daytime_scan(&word, &time);
}

static int parse_time_fields(struct parser *parser)
{
	const char *word = parser->at;
	struct pattern timed = parser->pattern;

	set_time(&timed, 0);
	if (looks_like_two_times(word))
		parser->two_times = word;

	const int result =
		calendar_fields_time(&parser->at, &timed, parser->seconds, parser->reason);

	return result < 0 ? result : add_time(parser, &timed, word);
}

static bool looks_like_two_hours(const char *word)
{
	int hour;

	return scan_number(&word, 1, 2, &hour) && scan_char(&word, '-') &&
	       scan_number(&word, 1, 2, &hour) && ends_word(word);
}

static int parse_date_fields(struct parser *parser)
{
	if (looks_like_two_hours(parser->at))
		parser->two_hours = parser->at;
	if (parser->has_date)
		return refuse_second(parser, "date", parser->at);
	parser->has_date = true;

	const int result = calendar_fields_date(&parser->at, &parser->pattern, parser->reason);

	if (result == 0 && strspn(parser->at, "Tt") == 1 && scan_is_digit(parser->at[1])) {
		parser->at++;
		return parse_time_fields(parser);
	}
	return result;
}

static int parse_fields(struct parser *parser)
{
	const char *word = parser->at;
	const char mark = word[strspn(word, "0123456789*,./")];

	if (mark == ':')
		return parse_time_fields(parser);
	if (mark == '-' || mark == '~')
		return parse_date_fields(parser);
	return reason_set(parser->reason, EINVAL,
			  "%s is neither a time nor a date; write a time as 07:30, 7am or *:0/15, "
			  "and a date as 12-24 or *-*-01",
			  quote_word(word).text);
}

/* Returns 1 for a part, 0 if the word is none, or an error. */
static int parse_part(struct parser *parser)
{
	const char *word = parser->at;
	const struct shorthand *shorthand = scan_shorthand(&parser->at);
	uint8_t weekdays;
	nsec_t time;
	int result = 0;

	if (shorthand) {
		if (parser->shorthand)
			return refuse_second(parser, "period", word);
		parser->shorthand = shorthand;
		parser->is_spoken = true;
	} else if (calendar_days_scan(&parser->at, &weekdays)) {
		const char *name = word;
		int unused;

		parser->weekdays |= weekdays;
		parser->is_spoken |= !date_scan_weekday(&name, &unused);
		for (const char *at = parser->at;
		     scan_char(&at, '/') && calendar_days_scan(&at, &weekdays); parser->at = at)
			parser->weekdays |= weekdays;
	} else if (scan_spoken_time(&parser->at, &time)) {
		struct pattern timed = parser->pattern;

		set_time(&timed, time);
		result = add_time(parser, &timed, word);
	} else if (scan_is_digit(*word) || *word == '*') {
		result = parse_fields(parser);
	} else {
		return 0;
	}
	if (result < 0)
		return result;
	return ends_word(parser->at) || scan_equals(parser->at, "z") ? 1
								     : refuse_word(parser, word);
}

/* Fills in the fields that the shorthand implies. Fails if the calendar also gives them itself. */
static int apply_shorthand(struct parser *parser)
{
	const struct shorthand *shorthand = parser->shorthand;
	const char *name = shorthand->words[0];
	const char *weekday = shorthand->weekday;
	const char *date = shorthand->date;
	const char *time = shorthand->time;
	const bool is_daily = date && strcmp(date, "*-*") == 0;

	if ((time && parser->time_form != TIME_ABSENT) || (weekday && parser->has_date) ||
	    (date && !is_daily && (parser->has_date || parser->weekdays)))
		return reason_set(parser->reason, EINVAL,
				  "'%s' already says %s; leave it out and write the calendar in "
				  "full, as in %s",
				  name, time ? "at what times" : "on which days",
				  time ? "'*:30' or '9..17:00'" : "'*-*-15' or 'Mon *-*-01..07'");
	if (weekday && !parser->weekdays)
		calendar_days_scan(&weekday, &parser->weekdays);
	if (date && !is_daily)
		return calendar_fields_date(&date, &parser->pattern, parser->reason);
	return time ? calendar_fields_time(&time, &parser->pattern, parser->seconds, parser->reason)
		    : 0;
}

static int parse_zone(struct parser *parser, const struct zone_source *zones)
{
	if (calendar_zone_parse(parser->at, zones, &parser->zone))
		return 0;
	return reason_set(parser->reason, EINVAL,
			  "%s is not a weekday, date, time or known zone; write a zone as "
			  "Europe/Berlin, UTC or +02:00",
			  quote_word(parser->at).text);
}

/* systemd reads `07:30,19:30` as 07:19:30 and 07:30:30. A calendar in everyday words surely means
 * two times, so it is refused. */
static int refuse_two_times(const struct parser *parser)
{
	const char *first = parser->two_times;
	const char *comma = strchr(first, ',');

	return reason_set(parser->reason, EINVAL,
			  "the comma in %s makes a list of minutes; write '%.*s and %.*s'",
			  quote_word(first).text, (int)(comma - first), first,
			  (int)strcspn(comma + 1, " ,"), comma + 1);
}

/* `@EPOCH`, which systemd reads as the calendar with that one occurrence. */
static int parse_instant(struct parser *parser)
{
	const char *word = parser->at++;
	struct pattern *pattern = &parser->pattern;
	int64_t seconds;

	if (!scan_whole(&parser->at, &seconds) || *parser->at != '\0')
		return refuse_word(parser, word);
	if (seconds >= NSEC_LIMIT / NSEC_PER_SEC)
		return reason_set(parser->reason, ERANGE,
				  "%s is beyond the year 2261; write an earlier time",
				  quote_word(word).text);

	const struct date date = civil_date_from_day(seconds * NSEC_PER_SEC / NSEC_PER_DAY);
	const int year = date.year - PATTERN_FIRST_YEAR;

	memset(pattern->years, 0, sizeof(pattern->years));
	pattern->years[year / 64] = UINT64_C(1) << year % 64;
	pattern->months = (uint16_t)(1 << date.month);
	pattern->days = UINT32_C(1) << date.day;
	set_time(pattern, seconds * NSEC_PER_SEC % NSEC_PER_DAY);
	parser->zone.zone = NULL;
	return 0;
}

/* Stops at the zone, or at the end. */
static int parse_parts(struct parser *parser, const struct zone_source *zones)
{
	const char *text = parser->at;
	int result;

	do {
		skip_joiners(&parser->at);
		result = parse_part(parser);
	} while (result > 0);
	if (parser->is_spoken && parser->two_times)
		return refuse_two_times(parser);
	if (parser->is_spoken && parser->two_hours)
		return reason_set(parser->reason, EINVAL,
				  "%s could be hours or a date; write hours as in 'weekday "
				  "9..17:00', and a date as in '*-09-17'",
				  quote_word(parser->two_hours).text);
	if (result < 0)
		return result;

	const bool has_part = parser->shorthand || parser->weekdays || parser->has_date ||
			      parser->time_form != TIME_ABSENT;

	if (!has_part && *parser->at == '\0')
		return reason_set(parser->reason, EINVAL,
				  "the calendar is missing; write one such as " EXAMPLES);
	if (!has_part || strchr(parser->at, ' '))
		return refuse_word(parser, *parser->at ? parser->at : text);
	result = parser->shorthand ? apply_shorthand(parser) : 0;
	if (parser->weekdays)
		parser->pattern.weekdays = parser->weekdays;
	return result == 0 && *parser->at != '\0' ? parse_zone(parser, zones) : result;
}

/* A copy from malloc() with one space between words, and none around them. */
static char *squeeze_spaces(const char *text)
{
	char *copy = strdup(text);
	size_t used = 0;

	if (!copy)
		return NULL;
	sanitize_text(copy);
	for (const char *at = scan_past_spaces(copy); *at; at++)
		if (at[0] != ' ' || (at[1] != ' ' && at[1] != '\0'))
			copy[used++] = *at;
	copy[used] = '\0';
	return copy;
}

/* The calendar keeps the user's words, with the zone spelled as the database does. */
static struct calendar *build(const struct parser *parser, const char *text)
{
	int length = (int)(parser->at - text);
	struct calendar *calendar;
	char *kept;

	if (parser->zone.text[0] == '\0' && text[length - 1] == ' ')
		length--;
	if (asprintf(&kept, "%.*s%s", length, text, parser->zone.text) < 0)
		return NULL;
	calendar = parser->zone.zone
			   ? calendar_new(&parser->pattern, parser->zone.zone, kept)
			   : calendar_new_fixed(&parser->pattern, parser->zone.offset, kept);
	free(kept);
	return calendar;
}

static int parse_squeezed(const char *text, const struct zone_source *zones,
			  struct calendar **calendar, struct reason *reason)
{
	uint32_t seconds[CALENDAR_LISTED_SECONDS_MAX];
	struct parser parser = {.at = text,
				.reason = reason,
				.seconds = seconds,
				.zone = {.zone = zones->local, .text = ""}};

	calendar_fields_init(&parser.pattern);

	const int result = text[0] == '@' ? parse_instant(&parser) : parse_parts(&parser, zones);

	if (result < 0)
		return result;
	if (pattern_first(&parser.pattern, 0, NSEC_LIMIT) == NSEC_NEVER)
		return reason_set(reason, EINVAL,
				  "%s never matches; write a day that the month has, and a weekday "
				  "that fits the date",
				  format_quote(text).text);

	struct calendar *built = build(&parser, text);

	if (!built)
		return -ENOMEM;
	*calendar = built;
	return 0;
}

int calendar_parse(const char *text, const struct zone_source *zones, struct calendar **calendar,
		   struct reason *reason)
{
	char *squeezed = squeeze_spaces(text);
	const int result = squeezed ? parse_squeezed(squeezed, zones, calendar, reason) : -ENOMEM;

	free(squeezed);
	if (result == -ENOMEM)
		return reason_set(reason, ENOMEM, "out of memory; try again later");
	return result;
}
