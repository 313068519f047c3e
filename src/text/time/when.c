#include "text/time/when.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/format.h"
#include "text/line.h"
#include "text/scan.h"
#include "text/time/date.h"
#include "text/time/span.h"

enum {
	/* How many words a span may have that a time of day follows. It bounds the search. */
	SPAN_WORDS_MAX = 12
};

/* One reading of a text. */
struct parser {
	const char *text;
	const struct command_context *context;
	struct walltime_context wall;
	struct walltime *time;
	struct reason *warning;
	struct reason *reason;
};

static bool is_wall(const struct command_context *context)
{
	return type_table[context->type].base == BASE_WALL;
}

int when_check_reach(const char *text, nsec_t span, const struct command_context *context,
		     struct reason *reason)
{
	return nsec_add(context->now, span) < NSEC_LIMIT ? 0 : walltime_refuse_late(text, reason);
}

/* How much of `text` is left without a last word that only says "after now". */
static size_t length_before_suffix(const char *text)
{
	static const char *const suffixes[] = {" from now", " later", " left"};
	const size_t length = strlen(text);

	for (size_t i = 0; i < sizeof(suffixes) / sizeof(*suffixes); i++) {
		const size_t suffix = strlen(suffixes[i]);

		if (length > suffix && scan_begins(text + length - suffix, suffix, suffixes[i]))
			return length - suffix;
	}
	return length;
}

static struct line copy_start(const char *text, size_t length)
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
	return span_unit(copy_start(text, scan_count_letters(text)).text) ? text : NULL;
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

	for (int i = 0; i < SPAN_WORDS_MAX && *space && (space = strchr(space + 1, ' ')); i++)
		if (parse_span(copy_start(text, (size_t)(space - text)).text, span, &ignored) ==
			    0 &&
		    span->length > 0 && span_rest(span) == 0 &&
		    datetime_parse(space + 1, datetime, &ignored) == 0)
			return datetime->daytime != DATETIME_UNSET &&
			       datetime->date.day == DATETIME_UNSET &&
			       datetime->weekday == DATETIME_UNSET &&
			       datetime->named_day == DAY_UNNAMED;
	return false;
}

/* `text` is the span, without the word that led up to it. */
static int parse_relative(const struct parser *parser, const char *text)
{
	const struct command_context *context = parser->context;
	struct when *when = &parser->time->when;
	struct datetime datetime;
	struct span span;
	const int result = parse_span(text, &span, parser->reason);

	if (result == -EINVAL && is_wall(context) && split_span_and_time(text, &span, &datetime))
		return walltime_resolve_sum(&datetime, 1, &span, &parser->wall, parser->time,
					    parser->reason);
	if (result < 0)
		return result;
	*when = (struct when){.kind = WHEN_RELATIVE, .value = span.length};
	if (is_wall(context) && span.months > 0) {
		const nsec_t later =
			walltime_add_months(context->zones->local, context->now, span.months);

		when->value = nsec_add(nsec_sub(later, context->now),
				       span.length - span.months * SPAN_MONTH);
	}
	/* This is PostgreSQL's interval, but to date(1) the clock is a time of day. */
	if (span.ends_in_clock && is_wall(context) && *parser->text == '+' && !strchr(text, ','))
		reason_set(parser->warning, 0,
			   "%s is one span, with no time of day in it; write '+1 day at 05:00:00' "
			   "for a time of day",
			   format_quote(parser->text).text);
	return when_check_reach(parser->text, when->value, context, parser->reason);
}

static bool is_number(const char *text)
{
	int64_t ignored;

	if (!scan_whole(&text, &ignored))
		return false;
	scan_fraction(&text, 0, &ignored);
	return !*text;
}

/* What a wall timestamp of this many digits counts; 0 if its length does not tell. */
static nsec_t wall_unit(size_t digits)
{
	switch (digits) {
	case 10:
		return NSEC_PER_SEC;
	case 13:
		return NSEC_PER_MSEC;
	case 16:
		return NSEC_PER_USEC;
	case 19:
		return 1;
	default:
		return 0;
	}
}

static int parse_timestamp(const char *text, const struct command_context *context,
			   struct when *when, struct reason *reason)
{
	const char *at = text;
	const bool marked = scan_char(&at, '@');

	at = scan_past_spaces(at);

	const bool negative = is_wall(context) && scan_char(&at, '-');
	nsec_t unit = is_wall(context) ? wall_unit(scan_count_digits(at)) : NSEC_PER_SEC;
	int64_t whole = 0;
	nsec_t fraction = 0;

	if (!is_number(at))
		return reason_set(reason, EINVAL,
				  "%s is not a timestamp; write seconds, as in @1798761600.25",
				  format_quote(text).text);
	if (!unit && !marked && scan_count_digits(at) > 10)
		return reason_set(
			reason, EINVAL,
			"%s is ambiguous, being neither a timestamp of 10, 13, 16 or 19 digits nor "
			"a date and time of 12 or 14; write one such as 1798761600 or 202701060200",
			format_quote(text).text);
	if (!unit && !marked)
		return reason_set(reason, EINVAL,
				  "%s is ambiguous; write +%.24s for seconds from now, @%.24s for "
				  "seconds since 1970, or a time such as 07:30",
				  format_quote(text).text, text, text);
	unit = unit ? unit : NSEC_PER_SEC;
	scan_whole(&at, &whole);
	scan_fraction(&at, unit, &fraction);

	const nsec_t size = nsec_add(scan_scale(whole, unit), fraction);

	*when = (struct when){.kind = WHEN_INSTANT,
			      .value = negative ? nsec_max(-size, WALLTIME_EARLIEST) : size};
	return when->value < NSEC_LIMIT ? 0 : walltime_refuse_late(text, reason);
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

static int parse_sum(const struct parser *parser, const char *added)
{
	const struct line base = copy_start(parser->text, (size_t)(added - parser->text));
	const int sign = scan_char(&added, '-') ? -1 : 1;
	struct datetime datetime;
	struct span span;
	int result = datetime_parse(base.text, &datetime, parser->reason);

	if (result < 0 || (result = parse_span(added, &span, parser->reason)) < 0)
		return result;
	return walltime_resolve_sum(&datetime, sign, &span, &parser->wall, parser->time,
				    parser->reason);
}

static int parse_datetime(const struct parser *parser)
{
	const char *text = parser->text;
	struct datetime datetime;

	if (!is_wall(parser->context))
		return reason_set(
			parser->reason, EINVAL,
			"%s is not a span or a timestamp, and %s has no dates or times of day; "
			"write a span such as +5min, or use a wall type: rtc or rtc_wakeup",
			format_quote(text).text, type_table[parser->context->type].name);

	int result = datetime_parse(text, &datetime, parser->reason);

	if (result == 0)
		result = walltime_resolve(&datetime, &parser->wall, parser->time, parser->reason);
	if (result == 0 && datetime.year_may_be_time && datetime.daytime == DATETIME_UNSET)
		reason_set(
			parser->warning, 0,
			"'%d' in %s is the year; write a time with a colon, as in '20:00 Jan 31'",
			datetime.date.year, format_quote(text).text);

	/* A sum is the second choice, since a sign is more often part of a date or an offset. */
	const char *added = result == -EINVAL && *text ? find_added_span(text) : NULL;

	return added ? parse_sum(parser, added) : result;
}

static bool is_packed_date(const char *text)
{
	struct date date;
	nsec_t daytime;

	return date_scan_packed(&text, &date, &daytime) && !*text;
}

static int parse(const struct parser *parser)
{
	const char *text = parser->text;
	const char *at = text;

	if (*text == '+' || span_is_next(text) || find_next_unit(text))
		return parse_relative(parser, text);
	/* PostgreSQL's verbose interval: `@ 1 day 2 hours`. */
	if (*text == '@' && text[1] == ' ' && span_is_next(text + 2))
		return parse_relative(parser, text + 2);
	if (is_wall(parser->context) && is_packed_date(text))
		return parse_datetime(parser);
	if (*text == '@' || is_number(text))
		return parse_timestamp(text, parser->context, &parser->time->when, parser->reason);
	if (*text == '-')
		return reason_set(parser->reason, EINVAL,
				  "%s is negative; write 'now', or a span such as +5min",
				  format_quote(text).text);
	if (scan_word(&at, "now"))
		return parse_relative(parser, *at ? at : "0");
	if (scan_word(&at, "in") || scan_word(&at, "after"))
		return parse_relative(parser, at);
	return parse_datetime(parser);
}

int when_parse_bound(const char *text, const struct command_context *context, struct when_use use,
		     struct walltime *time, struct reason *warning, struct reason *reason)
{
	const struct parser parser = {
		.text = text,
		.context = context,
		.wall = {context->now, use.after, context->zones, use.bare_day, use.day_zone,
			 false},
		.time = time,
		.warning = warning,
		.reason = reason,
	};

	*time = (struct walltime){0};
	return parse(&parser);
}

int when_parse(const char *text, const struct command_context *context, struct when *when,
	       struct reason *reason)
{
	const struct when_use use = {BARE_DAY_MIDNIGHT, NULL, context->now};
	struct walltime time;
	struct reason warning;
	const int result = when_parse_bound(text, context, use, &time, &warning, reason);

	*when = time.when;
	return result;
}

int when_parse_nearest(const char *text, const struct command_context *context, nsec_t *instant,
		       struct reason *reason)
{
	struct walltime time = {0};
	struct reason warning;
	const struct parser parser = {
		.text = text,
		.context = context,
		.wall = {context->now, context->now, context->zones, BARE_DAY_MIDNIGHT, NULL, true},
		.time = &time,
		.warning = &warning,
		.reason = reason,
	};
	const int result = parse(&parser);

	*instant = nsec_add(time.when.value, time.when.kind == WHEN_RELATIVE ? context->now : 0);
	return result;
}
