#include "text/schedule.h"

#include <errno.h>
#include <string.h>

#include "text/calendar/calendar.h"
#include "text/calendar/cron.h"
#include "text/calendar/monthly.h"
#include "text/calendar/parts.h"
#include "text/format.h"
#include "text/scan.h"
#include "text/time/daytime.h"
#include "text/time/span.h"
#include "text/time/when.h"
#include "text/unicode.h"

/* Calendars that need no `every`, each with the unit that means it after one. */
static const struct {
	const char *name;
	const char *unit;
} shorthands[] = {
	{"minutely", NULL},  {"hourly", NULL},       {"daily", "day"},
	{"weekly", "week"},  {"monthly", "month"},   {"yearly", "year"},
	{"quarterly", NULL}, {"semiannually", NULL}, {"annually", NULL},
};

/* One call of schedule_parse(). */
struct parser {
	const char *start_text; /* WHEN, or NULL */
	const struct command_context *context;
	struct command *command;
	struct walltime start;
	struct reason warning; /* "" if there is none */
	struct reason *reason;
};

static bool is_wall(const struct parser *parser)
{
	return type_table[parser->context->type].base == BASE_WALL;
}

static bool is_shorthand(const char *text)
{
	for (size_t i = 0; i < sizeof(shorthands) / sizeof(*shorthands); i++)
		if (scan_word(&text, shorthands[i].name))
			return true;
	return false;
}

/* "daily" for "day", and so on; any other text as it is. */
static const char *unit_to_shorthand(const char *text)
{
	for (size_t i = 0; i < sizeof(shorthands) / sizeof(*shorthands); i++)
		if (shorthands[i].unit && scan_equals(text, shorthands[i].unit))
			return shorthands[i].name;
	return text;
}

/* Finds the word that begins the repetition: `every`, a shorthand, or a cron schedule. */
static char *find_repetition(char *text)
{
	char *found = NULL;

	for (char *word = text; !found && *word; word += strspn(word, " ")) {
		const char *at = word;

		/* Cron's five fields begin a line. After a WHEN they need `every`. */
		if (scan_word(&at, "every") || is_shorthand(word) ||
		    ((word == text || *word == '@') && cron_is_next(word)))
			found = word;
		word += strcspn(word, " ");
	}
	return found;
}

/* Cuts `until` and what follows off the text, and returns the latter; NULL if there is none. */
static char *cut_until(char *text)
{
	for (char *space = strchr(text, ' '); space; space = strchr(space + 1, ' ')) {
		const char *at = space + 1;

		if (scan_word(&at, "until")) {
			*space = '\0';
			if (space > text && space[-1] == ',')
				space[-1] = '\0';
			return unicode_trim(text + (at - text));
		}
	}
	return NULL;
}

/* Whether the text is `3 days at 07:30` or the like, rather than a span such as `3 days 2h`. */
static bool is_stride(const struct parser *parser, const char *text)
{
	const char *rest = text;
	struct written_stride stride;
	struct span span;
	struct reason ignored;

	if (!parts_scan_stride(&rest, &stride))
		return false;
	if (span_parse_parts(text, &span, &ignored) == 0)
		return is_wall(parser) && *rest == ' ' && scan_count_digits(rest + 1) > 0 &&
		       rest[1 + scan_count_digits(rest + 1)] == ':';
	return (*rest || scan_is_letter(*text)) && !span_is_next(scan_past_spaces(rest));
}

/* Whether the text is meant as a span, well written or not, rather than as a calendar. */
static bool is_period(const struct parser *parser, const char *text)
{
	const char *at = text;
	struct ordinal ordinal;
	nsec_t ignored;

	if (is_stride(parser, text) || cron_is_next(text) || ordinal_scan(&at, false, &ordinal))
		return false;
	if (*text == '+' || *text == '-' || span_is_next(text))
		return true;
	if (daytime_scan(&at, &ignored) || !scan_whole(&at, &ignored))
		return false;
	scan_fraction(&at, 0, &ignored);
	at = scan_past_spaces(at);
	return !*at || scan_is_letter(*at);
}

static nsec_t instant_of(const struct parser *parser, const struct when *when)
{
	const nsec_t now = parser->context->now;

	return when->kind == WHEN_ABSENT     ? now
	       : when->kind == WHEN_RELATIVE ? now + when->value
					     : when->value;
}

static int parse_start(struct parser *parser, enum bare_day bare_day, const struct zone *day_zone)
{
	const struct when_use use = {bare_day, day_zone, parser->context->now};

	if (!parser->start_text)
		return 0;

	const int result = when_parse_bound(parser->start_text, parser->context, use,
					    &parser->start, &parser->warning, parser->reason);

	parser->command->when = parser->start.when;
	return result;
}

/* Like a period, a series of months first fires at its start, even at one that has passed. */
static int set_months(struct parser *parser, int months)
{
	struct command *command = parser->command;
	const nsec_t start = instant_of(parser, &command->when);

	/* The calendar is reckoned from this `now`, which is earlier than timing_apply()'s. */
	if (command->when.kind == WHEN_RELATIVE)
		command->when =
			(struct when){.kind = WHEN_INSTANT, .value = start, .undated = true};
	command->catches_up = command->when.kind != WHEN_ABSENT;
	return monthly_calendar(months, &parser->start, start, parser->context->zones,
				&command->calendar, parser->reason);
}

static int set_period(struct parser *parser, const char *text, const struct span *span)
{
	int result = parse_start(parser, BARE_DAY_MIDNIGHT, NULL);

	if (result < 0)
		return result;
	if (span->length == 0)
		return reason_set(parser->reason, EINVAL,
				  "the period %s is zero; write one such as 'every 5min'",
				  format_quote(text).text);
	result = when_check_reach(text, span->length, parser->context, parser->reason);
	if (result == 0 && is_wall(parser) && span->months > 0) {
		if (span->length == span->months * SPAN_MONTH)
			return set_months(parser, span->months);
		reason_set(&parser->warning, 0,
			   "%s is no whole number of months, so it is a fixed %s; write one such "
			   "as 'every 2 months' to keep the day and time",
			   format_quote(text).text, format_span(span->length).text);
	}
	parser->command->period = span->length;
	return result;
}

/* `07:30 every day` would start at 07:30 and fire at midnight, which is hardly what it seems. */
static int check_start_time(struct parser *parser, const char *text)
{
	const struct walltime *start = &parser->start;

	if (!start->has_daytime || start->when.local % NSEC_PER_DAY == 0)
		return 0;
	if (!start->has_date)
		return reason_set(parser->reason, EINVAL,
				  "%s would only start the calendar %s, which fires at midnight; "
				  "write the time in the calendar, as in 'every day 07:30', or a "
				  "period, as in '07:30 every 24h'",
				  format_quote(parser->start_text).text, format_quote(text).text);
	reason_set(&parser->warning, 0,
		   "%s only starts the calendar %s, which fires at midnight; write the time in the "
		   "calendar, as in '2027-03-01 every 1 month at 07:30'",
		   format_quote(parser->start_text).text, format_quote(text).text);
	return 0;
}

static int read_calendar(struct parser *parser, const char *text, struct written_calendar *written)
{
	struct command *command = parser->command;
	/* A calendar never fires at the very moment at which it is set. */
	const nsec_t start =
		instant_of(parser, &command->when) + (command->when.kind == WHEN_ABSENT);
	const int result = calendar_parse_written(unit_to_shorthand(text), parser->context->zones,
						  start, written, parser->reason);

	calendar_free(command->calendar);
	command->calendar = written->calendar;
	return result;
}

static int parse_calendar(struct parser *parser, const char *text)
{
	struct command *command = parser->command;
	struct written_calendar written;

	if (!is_wall(parser))
		return reason_set(parser->reason, EINVAL,
				  "%s is not a span, and %s has no calendars; write a period such "
				  "as 'every 1h', or use a wall type: rtc or rtc_wakeup",
				  format_quote(text).text, type_table[parser->context->type].name);

	int result = read_calendar(parser, text, &written);

	if (result < 0)
		return result;
	/*
	 * This is no part of calendar_parse(), so that such a calendar still loads from the store.
	 */
	if (!calendar_counts_quickly(command->calendar))
		return reason_set(parser->reason, EINVAL,
				  "the joined schedules share times of day in more than %d "
				  "combinations; write schedules that overlap less, as in 'every "
				  "weekday 9..17:0/15 and weekend 10:00', or set two alarms",
				  TIMETABLE_OVERLAPS_MAX);
	if (parser->start_text) {
		/* The start needs the calendar's zone, and then the calendar needs the start. */
		if ((result = parse_start(parser, BARE_DAY_START,
					  calendar_zone(command->calendar))) < 0 ||
		    (result = read_calendar(parser, text, &written)) < 0 ||
		    (!written.has_time && (result = check_start_time(parser, text)) < 0))
			return result;
	} else if (written.from != NSEC_NEVER && written.from > parser->context->now) {
		command->when = (struct when){.kind = WHEN_INSTANT,
					      .value = nsec_min(written.from, NSEC_LIMIT - 1)};
	}
	if (written.warning.text[0])
		parser->warning = written.warning;
	return 0;
}

static int parse_repetition(struct parser *parser, const char *text)
{
	struct span span = {0};

	scan_word(&text, "every");
	text = scan_past_spaces(text);
	if (!*text)
		return reason_set(
			parser->reason, EINVAL,
			"nothing follows 'every'; write 'every 5min' or 'every day 07:30'");
	/* On wall types `every day` is the calendar `daily`, and not a period of 24 hours. */
	if (!is_wall(parser) || unit_to_shorthand(text) == text)
		span.length = span_unit(text);
	if (span.length > 0) {
		span.months = (int)(span.length / SPAN_MONTH);
		return set_period(parser, text, &span);
	}
	if (!is_period(parser, text))
		return parse_calendar(parser, text);

	const int result = span_parse_parts(text, &span, parser->reason);

	return result < 0 ? result : set_period(parser, text, &span);
}

static nsec_t first_fire(const struct parser *parser)
{
	const struct command *command = parser->command;
	const nsec_t start = instant_of(parser, &command->when);

	if (!command->calendar)
		return command->when.kind == WHEN_ABSENT ? start + command->period : start;
	return calendar_next(command->calendar,
			     command->catches_up ? start - 1
						 : nsec_max(start - 1, parser->context->now));
}

static int parse_until(struct parser *parser, const char *text, nsec_t first)
{
	const struct command_context *context = parser->context;
	struct command *command = parser->command;
	/* In `09:00 every 1h until 17:00`, the end is the first 17:00 after the start. */
	const struct when_use use = {BARE_DAY_END,
				     command->calendar ? calendar_zone(command->calendar)
						       : context->zones->local,
				     nsec_max(instant_of(parser, &command->when), context->now)};
	struct walltime until;

	if (!*text)
		return reason_set(
			parser->reason, EINVAL,
			"nothing follows 'until'; write an end, as in 'every 1h until +8h'");

	const int result =
		when_parse_bound(text, context, use, &until, &parser->warning, parser->reason);

	if (result < 0)
		return reason_set(parser->reason, -result, "until: %s", parser->reason->text);
	command->until = until.when;
	if (instant_of(parser, &until.when) < first)
		return reason_set(parser->reason, EINVAL,
				  "the series would end at %s, before its first fire; write a "
				  "later end, as in 'every 1h until +8h'",
				  format_quote(text).text);
	return 0;
}

static int parse_series(struct parser *parser, char *repetition)
{
	const char *until = cut_until(repetition);
	const int result = parse_repetition(parser, unicode_trim(repetition));

	if (result < 0)
		return result;

	const nsec_t first = first_fire(parser);

	if (first == NSEC_NEVER)
		return reason_set(parser->reason, EINVAL,
				  "the calendar in %s never matches again; write one with a date "
				  "that is still to come",
				  format_quote(repetition).text);
	return until ? parse_until(parser, until, first) : 0;
}

static int parse_once(struct parser *parser, char *text)
{
	if (scan_equals(text, "rrule"))
		return reason_set(parser->reason, EINVAL,
				  "iCalendar's RRULE is not read; write the rule in words, as in "
				  "'every Mon and Thu 07:00', 'every 2 weeks on Sat 09:00 count=5' "
				  "or 'every last Friday of the month 17:00'");
	if (cut_until(text))
		return reason_set(parser->reason, EINVAL,
				  "'until' ends a series, and %s fires once; write a series, as in "
				  "'every 1h until +8h'",
				  format_quote(text).text);
	return parse_start(parser, BARE_DAY_MIDNIGHT, NULL);
}

int schedule_parse(char *text, const struct command_context *context, struct command *command,
		   struct reason *reason)
{
	char *repetition = find_repetition(text);
	struct parser parser = {.context = context, .command = command, .reason = reason};

	if (repetition != text) {
		if (repetition)
			repetition[-1] = '\0';
		parser.start_text = unicode_trim(text);
	}

	const int result =
		repetition ? parse_series(&parser, repetition) : parse_once(&parser, text);

	if (result == 0 && parser.warning.text[0] &&
	    !(command->warning = strdup(parser.warning.text)))
		return reason_set(reason, ENOMEM, "out of memory; try again later");
	return result;
}
