/*
 * Parses the part of a line that says when an alarm fires. That is one time:
 *
 *   +5min   5m   in 2 hours   next week   now    a span from now; see span.c
 *   @1798761600.25   1798761600250               a timestamp
 *   07:30   tomorrow 7am   2027-01-05T07:30Z     a date and time; see datetime.c
 *   4pm + 3 days   in 2 weeks at 9am             a time of day and a span
 *
 * or a series, which may have such a time as its start and another as its end:
 *
 *   every 5min   every hour   every 2 months     a period
 *   every Mon..Fri 07:30   daily   30 7 * * 1-5  a calendar; see calendar.c
 *   09:00 every 1h until 17:00
 */
#include "text/when.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "calendar_parser.h"
#include "datetime.h"
#include "text/calendar.h"
#include "text/format.h"
#include "text/line.h"
#include "text/scan.h"
#include "text/unicode.h"

enum {
	/* How many words split_span_and_time() tries as the span. It bounds the cost of a line. */
	SPAN_WORDS_MAX = 12
};

/* One call of parse_time(). */
struct time_parser {
	const char *text;
	const struct command_context *context;
	const struct datetime_context *defaults;
	struct resolved_time *time;
	struct reason *warning; /* set if the text may not mean what its writer thinks */
	struct reason *reason;
};

/* Whether the type counts on the wall clock. Only such a type has dates and calendars. */
static bool is_wall(const struct command_context *context)
{
	return type_table[context->type].base == BASE_WALL;
}

int when_check_reach(const char *text, nsec_t span, const struct command_context *context,
		     struct reason *reason)
{
	return nsec_add(context->now, span) < NSEC_LIMIT ? 0 : reason_too_late(text, reason);
}

/* One time. */

/* The length of `text` without an ending such as ` from now`, which adds nothing to a span. */
static size_t length_before_suffix(const char *text)
{
	static const char *const suffixes[] = {" from now", " later", " left"};
	const size_t length = strlen(text);

	for (size_t i = 0; i < sizeof(suffixes) / sizeof(*suffixes); i++) {
		const size_t suffix = strlen(suffixes[i]);

		if (length > suffix && scan_begins(text + length - suffix, suffixes[i]))
			return length - suffix;
	}
	return length;
}

/* The first `length` bytes of `text`, without the spaces and commas at their end. */
static struct line copy_prefix(const char *text, size_t length)
{
	struct line copy;

	while (length > 0 && (text[length - 1] == ' ' || text[length - 1] == ','))
		length--;
	snprintf(copy.text, sizeof(copy.text), "%.*s", (int)length, text);
	return copy;
}

/* The unit after `next`, as in `next week`; NULL if `text` does not begin so. */
static const char *find_next_unit(const char *text)
{
	if (!scan_word(&text, "next"))
		return NULL;
	text = scan_past_spaces(text);
	return span_unit(copy_prefix(text, scan_count_letters(text)).text) ? text : NULL;
}

/* Reads a span that may be spelled `next week` or `5 minutes from now`. */
static int parse_span(const char *text, struct span *span, struct reason *reason)
{
	const char *unit = find_next_unit(scan_past_spaces(text));
	struct line bare;

	if (unit)
		snprintf(bare.text, sizeof(bare.text), "1 %s", unit);
	else
		snprintf(bare.text, sizeof(bare.text), "%.*s", (int)length_before_suffix(text),
			 text);
	return span_parse_parts(bare.text, span, reason);
}

/* Finds whole days and then a time of day, as in `+1 day 05:00` or `in 2 weeks at 9am`. */
static bool split_span_and_time(const char *text, struct span *span, struct datetime *datetime)
{
	const char *space = text;
	struct reason ignored;

	for (int i = 0; i < SPAN_WORDS_MAX && *space && (space = strchr(space + 1, ' ')); i++) {
		const struct line words = copy_prefix(text, (size_t)(space - text));

		if (parse_span(words.text, span, &ignored) == 0 && span->length > 0 &&
		    span_rest(span) == 0 && datetime_parse(space + 1, datetime, &ignored) == 0)
			return datetime_is_time_only(datetime);
	}
	return false;
}

/* Reads a span from now. `text` is the end of `parser->text`, after any `in`, `after` or `now`. */
static int parse_relative(const struct time_parser *parser, const char *text)
{
	const struct command_context *context = parser->context;
	struct when *when = &parser->time->when;
	struct datetime datetime;
	struct span span;
	const int result = parse_span(text, &span, parser->reason);

	if (result == -EINVAL && is_wall(context) && split_span_and_time(text, &span, &datetime))
		return datetime_resolve_sum(&datetime, 1, &span, parser->defaults, parser->time,
					    parser->reason);
	if (result < 0)
		return result;
	*when = (struct when){.kind = WHEN_RELATIVE, .value = span.length};
	/* On a wall type, months keep the day of the month and the time of day. */
	if (is_wall(context) && span.months > 0) {
		const nsec_t later =
			datetime_add_months(context->zones->local, context->now, span.months);

		when->value = nsec_add(nsec_sub(later, context->now),
				       span.length - span.months * SPAN_MONTH);
	}
	/* `+1 day 05:00:00` is one interval to PostgreSQL, but to date(1) it is 05:00 tomorrow. */
	if (span.ends_in_clock && is_wall(context) && *parser->text == '+' && !strchr(text, ','))
		reason_set(parser->warning, 0,
			   "%s is one span, with no time of day in it; write '+1 day at 05:00:00' "
			   "for a time of day",
			   format_quote(parser->text).text);
	return when_check_reach(parser->text, when->value, context, parser->reason);
}

static bool is_number(const char *text)
{
	nsec_t ignored;

	return scan_decimal(&text, 0, &ignored) && !*text;
}

/* The unit of a timestamp on a wall type, by its count of digits; 0 if that does not tell. */
static nsec_t timestamp_unit(size_t digits)
{
	static const nsec_t units[] = {
		[10] = NSEC_PER_SEC, [13] = NSEC_PER_MSEC, [16] = NSEC_PER_USEC, [19] = 1};

	return digits < sizeof(units) / sizeof(*units) ? units[digits] : 0;
}

static int parse_timestamp(const char *text, const struct command_context *context,
			   struct when *when, struct reason *reason)
{
	const char *at = text;
	const bool marked = scan_char(&at, '@');

	at = scan_past_spaces(at);

	const bool negative = is_wall(context) && scan_char(&at, '-');
	const nsec_t unit = is_wall(context) ? timestamp_unit(scan_count_digits(at)) : NSEC_PER_SEC;
	nsec_t size = 0;

	if (!is_number(at))
		return reason_refuse(reason, text,
				     "is not a timestamp; write seconds, as in @1798761600.25");
	if (!unit && !marked && scan_count_digits(at) > 10)
		return reason_refuse(
			reason, text,
			"is ambiguous, being neither a timestamp of 10, 13, 16 or 19 digits nor a "
			"date and time of 12 or 14; write one such as 1798761600 or 202701060200");
	if (!unit && !marked)
		return reason_refuse(reason, text,
				     "is ambiguous; write +%.24s for seconds from now, @%.24s for "
				     "seconds since 1970, or a time such as 07:30",
				     text, text);
	scan_decimal(&at, unit ? unit : NSEC_PER_SEC, &size);
	*when = (struct when){.kind = WHEN_INSTANT,
			      .value = negative ? nsec_max(-size, DATETIME_EARLIEST) : size};
	return when->value < NSEC_LIMIT ? 0 : reason_too_late(text, reason);
}

/* Where the span begins in `4pm + 3 days`, `4pm - 1 hour` or `4pm next week`; NULL if nowhere. */
static const char *find_added_span(const char *text)
{
	for (const char *at = text + 1; *at; at++)
		if (((*at == '+' || *at == '-') && span_is_next(scan_past_spaces(at + 1))) ||
		    (at[-1] == ' ' && find_next_unit(at)))
			return at;
	return NULL;
}

/* Reads a date and time, and then the span that find_added_span() found at `added`. */
static int parse_sum(const struct time_parser *parser, const char *added)
{
	const struct line base = copy_prefix(parser->text, (size_t)(added - parser->text));
	const int sign = scan_char(&added, '-') ? -1 : 1;
	struct datetime datetime;
	struct span span;
	int result = datetime_parse(base.text, &datetime, parser->reason);

	if (result < 0 || (result = parse_span(added, &span, parser->reason)) < 0)
		return result;
	return datetime_resolve_sum(&datetime, sign, &span, parser->defaults, parser->time,
				    parser->reason);
}

static int parse_datetime(const struct time_parser *parser)
{
	const char *text = parser->text;
	struct datetime datetime;

	if (!is_wall(parser->context))
		return reason_refuse(
			parser->reason, text,
			"is not a span or a timestamp, and %s has no dates or times of day; write "
			"a span such as +5min, or use a wall type: rtc or rtc_wakeup",
			type_table[parser->context->type].name);

	int result = datetime_parse(text, &datetime, parser->reason);

	if (result == 0)
		result =
			datetime_resolve(&datetime, parser->defaults, parser->time, parser->reason);
	if (result == 0 && datetime.year_may_be_time && datetime.daytime == DATETIME_UNSET)
		reason_set(
			parser->warning, 0,
			"'%d' in %s is the year; write a time with a colon, as in '20:00 Jan 31'",
			datetime.date.year, format_quote(text).text);

	/* Try a sum only now, since a + or - is more often part of a date or an offset. */
	const char *added = result == -EINVAL && *text ? find_added_span(text) : NULL;

	return added ? parse_sum(parser, added) : result;
}

static bool is_packed_date(const char *text)
{
	struct date date;
	nsec_t daytime;

	return date_scan_packed(&text, &date, &daytime) && !*text;
}

static int parse_time(const char *text, const struct command_context *context,
		      const struct datetime_context *defaults, struct resolved_time *time,
		      struct reason *warning, struct reason *reason)
{
	const struct time_parser parser = {text, context, defaults, time, warning, reason};
	const char *at = text;

	*time = (struct resolved_time){0};
	if (*text == '+' || span_is_next(text) || find_next_unit(text))
		return parse_relative(&parser, text);
	/* PostgreSQL's verbose interval: `@ 1 day 2 hours`. */
	if (*text == '@' && text[1] == ' ' && span_is_next(text + 2))
		return parse_relative(&parser, text + 2);
	if (is_wall(context) && is_packed_date(text))
		return parse_datetime(&parser);
	if (*text == '@' || is_number(text))
		return parse_timestamp(text, context, &time->when, reason);
	if (*text == '-')
		return reason_refuse(reason, text,
				     "is negative; write 'now', or a span such as +5min");
	if (scan_word(&at, "now"))
		return parse_relative(&parser, *at ? at : "0");
	if (scan_any_word(&at, "in after"))
		return parse_relative(&parser, at);
	return parse_datetime(&parser);
}

/* Unless a caller changes these, a missing day or year means the next such time from now. */
static struct datetime_context usual_defaults(const struct command_context *context)
{
	return (struct datetime_context){context->now, context->zones, .after = context->now,
					 .bare_day = BARE_DAY_MIDNIGHT};
}

int when_parse(const char *text, const struct command_context *context, bool nearest,
	       struct when *when, struct reason *reason)
{
	struct datetime_context defaults = usual_defaults(context);
	struct resolved_time time;
	struct reason ignored;

	defaults.nearest = nearest;

	const int result = parse_time(text, context, &defaults, &time, &ignored, reason);

	*when = time.when;
	return result;
}

/* A series. */

/* One call of when_parse_schedule(). */
struct schedule_parser {
	const struct command_context *context;
	struct command *command;
	const char *start_text;     /* the text before `every`, or NULL */
	struct resolved_time start; /* its meaning; all zeroes if there is none */
	struct reason warning;      /* "" if there is none */
	struct reason *reason;
};

/* The calendar that a unit stands for after `every`, such as "daily" for "day"; else `text`. */
static const char *unit_to_shorthand(const char *text)
{
	return scan_equals(text, "day")     ? "daily"
	       : scan_equals(text, "week")  ? "weekly"
	       : scan_equals(text, "month") ? "monthly"
	       : scan_equals(text, "year")  ? "yearly"
					    : text;
}

/* Finds the word that begins the repeating part: `every`, or a calendar that needs no `every`. */
static char *find_repetition(char *text)
{
	for (char *word = text; *word; word += strspn(word, " ")) {
		const char *at = word;

		if (scan_any_word(&at, "every minutely hourly daily weekly monthly quarterly "
				       "semiannually annually yearly"))
			return word;
		/* Cron's five fields may begin a line. After a start they need `every`. */
		if ((word == text || *word == '@') && cron_is_next(word))
			return word;
		word += strcspn(word, " ");
	}
	return NULL;
}

/* Cuts `until END` off the text, and returns END; NULL if there is no `until`. */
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

/* Whether the text is a calendar such as `3 days at 07:30`, and not a span such as `3 days 2h`. */
static bool is_stride(const struct command_context *context, const char *text)
{
	const char *rest = text;
	struct written_stride stride;
	struct span span;
	struct reason ignored;

	if (!parts_scan_stride(&rest, &stride))
		return false;
	/* `3 days 07:30:00` reads as a span too. On a wall type, 07:30:00 is a time of day. */
	if (span_parse_parts(text, &span, &ignored) == 0)
		return is_wall(context) && *rest == ' ' && scan_count_digits(rest + 1) > 0 &&
		       rest[1 + scan_count_digits(rest + 1)] == ':';
	return (*rest || scan_is_letter(*text)) && !span_is_next(scan_past_spaces(rest));
}

/* Whether the text is meant as a span, well written or not, rather than as a calendar. */
static bool is_period(const struct command_context *context, const char *text)
{
	const char *at = text;
	struct ordinal ordinal;
	nsec_t ignored;

	if (is_stride(context, text) || cron_is_next(text) ||
	    parts_scan_ordinal(&at, false, &ordinal))
		return false;
	if (*text == '+' || *text == '-' || span_is_next(text))
		return true;
	if (daytime_scan(&at, &ignored) || !scan_decimal(&at, 0, &ignored))
		return false;
	at = scan_past_spaces(at);
	return !*at || scan_is_letter(*at);
}

static int parse_start(struct schedule_parser *parser, enum bare_day bare_day,
		       const struct zone *day_zone)
{
	struct datetime_context defaults = usual_defaults(parser->context);

	if (!parser->start_text)
		return 0;
	defaults.bare_day = bare_day;
	defaults.day_zone = day_zone;

	const int result = parse_time(parser->start_text, parser->context, &defaults,
				      &parser->start, &parser->warning, parser->reason);

	parser->command->when = parser->start.when;
	return result;
}

/* The clock on which a series of months keeps its day and time. `instant` is its start. */
static struct local_clock choose_clock(const struct resolved_time *start, nsec_t instant,
				       const struct zone *local)
{
	struct local_clock clock = start->clock;

	if (!start->has_clock || start->is_abbreviated)
		clock.zone = local;
	if (!clock.zone ||
	    (start->has_clock && zone_resolve(clock.zone, start->when.local) == instant))
		return clock;

	const nsec_t offset = zone_offset(clock.zone, instant);

	/*
	 * When the clocks go back, a calendar in the zone fires only at the first 02:30. A start at
	 * the second 02:30 needs a fixed offset.
	 */
	if (start->when.kind != WHEN_ABSENT &&
	    zone_resolve(clock.zone, instant + offset) != instant)
		return (struct local_clock){NULL, offset};
	return clock;
}

/*
 * Sets `every N months` on a wall type. Months differ in length, so it becomes the calendar `N
 * months from DATE at TIME ZONE`, which keeps the day and time of the start in the zone in which
 * that was written. Like a period, it first fires at its start, even if that has passed.
 */
static int set_months(struct schedule_parser *parser, int months)
{
	const struct zone_source *zones = parser->context->zones;
	struct command *command = parser->command;
	const nsec_t start = when_instant(&command->when, parser->context->now);
	const struct local_clock clock = choose_clock(&parser->start, start, zones->local);
	const local_t exact =
		parser->start.has_clock ? command->when.local : local_clock_reading(&clock, start);
	/*
	 * A calendar counts whole microseconds. Round a written start up, so that it is not before
	 * the series begins. Round the present down, so that it does not fire at once.
	 */
	const local_t local =
		NSEC_PER_USEC * (parser->start_text ? nsec_ceil(exact, NSEC_PER_USEC)
						    : nsec_floor(exact, NSEC_PER_USEC));
	const day_t day = nsec_floor(local, NSEC_PER_DAY);
	const struct formatted offset = format_offset(clock.offset);
	const char *zone = clock.zone ? zone_name(clock.zone) : offset.text;
	struct line line;

	snprintf(line.text, sizeof(line.text), "%d month%s from %s at %s %s", months,
		 months == 1 ? "" : "s", format_date(day).text,
		 format_daytime(local - day * NSEC_PER_DAY).text,
		 clock.zone == zones->local ? "" : zone);
	/*
	 * Make a relative start absolute. timing_apply() would count it from a later `now`, and so
	 * start just after the calendar's first occurrence.
	 */
	if (command->when.kind == WHEN_RELATIVE)
		command->when =
			(struct when){.kind = WHEN_INSTANT, .value = start, .undated = true};
	command->catches_up = command->when.kind != WHEN_ABSENT;
	return calendar_parse(line.text, zones, &command->calendar, parser->reason);
}

/* Reads the start, and sets `span`, which was written as `text`, as the period. */
static int set_period(struct schedule_parser *parser, const char *text, const struct span *span)
{
	int result = parse_start(parser, BARE_DAY_MIDNIGHT, NULL);

	if (result < 0)
		return result;
	if (span->length == 0)
		return reason_set(parser->reason, EINVAL,
				  "the period %s is zero; write one such as 'every 5min'",
				  format_quote(text).text);
	result = when_check_reach(text, span->length, parser->context, parser->reason);
	if (result == 0 && is_wall(parser->context) && span->months > 0) {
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

/*
 * For a calendar with no time of day. `07:30 every day` would start at 07:30 and fire at midnight,
 * which is hardly what the writer means. It is refused, or with a date it gets a warning.
 */
static int check_start_time(struct schedule_parser *parser, const char *text)
{
	const struct resolved_time *start = &parser->start;

	if (!start->has_daytime || start->when.local % NSEC_PER_DAY == 0)
		return 0;
	if (!start->has_date)
		return reason_refuse(parser->reason, parser->start_text,
				     "would only start the calendar %s, which fires at midnight; "
				     "write the time in the calendar, as in 'every day 07:30', or "
				     "a period, as in '07:30 every 24h'",
				     format_quote(text).text);
	reason_set(&parser->warning, 0,
		   "%s only starts the calendar %s, which fires at midnight; write the time in the "
		   "calendar, as in '2027-03-01 every 1 month at 07:30'",
		   format_quote(parser->start_text).text, format_quote(text).text);
	return 0;
}

/* Sets `command->calendar`, for the start that `command->when` has so far. */
static int read_calendar(struct schedule_parser *parser, const char *text,
			 struct written_calendar *written)
{
	struct command *command = parser->command;
	/* A calendar never fires at the very moment at which it is set. */
	const nsec_t start = when_instant(&command->when, parser->context->now) +
			     (command->when.kind == WHEN_ABSENT);
	const int result = calendar_parse_written(unit_to_shorthand(text), parser->context->zones,
						  start, written, parser->reason);

	calendar_free(command->calendar);
	command->calendar = written->calendar;
	return result;
}

static int parse_calendar(struct schedule_parser *parser, const char *text)
{
	struct command *command = parser->command;
	struct written_calendar written;

	if (!is_wall(parser->context))
		return reason_refuse(parser->reason, text,
				     "is not a span, and %s has no calendars; write a period such "
				     "as 'every 1h', or use a wall type: rtc or rtc_wakeup",
				     type_table[parser->context->type].name);

	int result = read_calendar(parser, text, &written);

	if (result < 0)
		return result;
	/* Checked here and not in calendar_parse(), so that a stored calendar still loads. */
	if (!calendar_counts_quickly(command->calendar))
		return reason_set(parser->reason, EINVAL,
				  "the joined schedules share times of day in more than %d "
				  "combinations; write schedules that overlap less, as in 'every "
				  "weekday 9..17:0/15 and weekend 10:00', or set two alarms",
				  TIMETABLE_OVERLAPS_MAX);
	if (parser->start_text) {
		/*
		 * A start with no time of day is read in the calendar's zone, and `every N days`
		 * counts from the start. So the calendar is read a second time.
		 */
		if ((result = parse_start(parser, BARE_DAY_START,
					  calendar_zone(command->calendar))) < 0 ||
		    (result = read_calendar(parser, text, &written)) < 0 ||
		    (!written.has_time && (result = check_start_time(parser, text)) < 0))
			return result;
	} else if (written.from != NSEC_NEVER && written.from > parser->context->now) {
		/* In `every 3 days from DATE`, a date that is still to come is the start. */
		command->when = (struct when){.kind = WHEN_INSTANT,
					      .value = nsec_min(written.from, NSEC_LIMIT - 1)};
	}
	if (written.warning.text[0])
		parser->warning = written.warning;
	return 0;
}

/* Reads `every PERIOD` or a calendar, and then the start. */
static int parse_repetition(struct schedule_parser *parser, const char *text)
{
	struct span span = {0};

	scan_word(&text, "every");
	text = scan_past_spaces(text);
	if (!*text)
		return reason_set(
			parser->reason, EINVAL,
			"nothing follows 'every'; write 'every 5min' or 'every day 07:30'");
	/* On wall types `every day` is the calendar `daily`, and not a period of 24 hours. */
	if (!is_wall(parser->context) || unit_to_shorthand(text) == text)
		span.length = span_unit(text);
	if (span.length > 0) {
		span.months = (int)(span.length / SPAN_MONTH);
		return set_period(parser, text, &span);
	}
	if (!is_period(parser->context, text))
		return parse_calendar(parser, text);

	const int result = span_parse_parts(text, &span, parser->reason);

	return result < 0 ? result : set_period(parser, text, &span);
}

static nsec_t first_fire(const struct schedule_parser *parser)
{
	const struct command *command = parser->command;
	const nsec_t start = when_instant(&command->when, parser->context->now);

	if (!command->calendar)
		return command->when.kind == WHEN_ABSENT ? start + command->period : start;
	return calendar_next(command->calendar,
			     command->catches_up ? start - 1
						 : nsec_max(start - 1, parser->context->now));
}

/* `first` is the time of the first fire. */
static int parse_until(struct schedule_parser *parser, const char *text, nsec_t first)
{
	const struct command_context *context = parser->context;
	struct command *command = parser->command;
	struct datetime_context defaults = usual_defaults(context);
	struct resolved_time until;

	/* In `09:00 every 1h until 17:00`, the end is the first 17:00 after the start. */
	defaults.after = nsec_max(when_instant(&command->when, context->now), context->now);
	defaults.bare_day = BARE_DAY_END;
	defaults.day_zone =
		command->calendar ? calendar_zone(command->calendar) : context->zones->local;
	if (!*text)
		return reason_set(
			parser->reason, EINVAL,
			"nothing follows 'until'; write an end, as in 'every 1h until +8h'");

	const int result =
		parse_time(text, context, &defaults, &until, &parser->warning, parser->reason);

	if (result < 0)
		return reason_set(parser->reason, -result, "until: %s", parser->reason->text);
	command->until = until.when;
	if (when_instant(&until.when, context->now) < first)
		return reason_set(parser->reason, EINVAL,
				  "the series would end at %s, before its first fire; write a "
				  "later end, as in 'every 1h until +8h'",
				  format_quote(text).text);
	return 0;
}

static int parse_series(struct schedule_parser *parser, char *repetition)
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

static int parse_once(struct schedule_parser *parser, char *text)
{
	/* command.c has cut an iCalendar rule down to this word. */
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

int when_parse_schedule(char *text, const struct command_context *context, struct command *command,
			struct reason *reason)
{
	char *repetition = find_repetition(text);
	struct schedule_parser parser = {.context = context, .command = command, .reason = reason};

	if (repetition != text) {
		if (repetition)
			repetition[-1] = '\0';
		parser.start_text = unicode_trim(text);
	}

	const int result =
		repetition ? parse_series(&parser, repetition) : parse_once(&parser, text);

	if (result == 0 && parser.warning.text[0] &&
	    !(command->warning = strdup(parser.warning.text)))
		return reason_no_memory(reason);
	return result;
}
