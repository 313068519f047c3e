#include "text/time/when.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/format.h"
#include "text/line.h"
#include "text/scan.h"
#include "text/time/span.h"
#include "text/time/walltime.h"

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

static int parse_relative(const char *text, const char *span, const struct command_context *context,
			  struct when *when, struct reason *reason)
{
	const size_t length = length_before_suffix(span);
	struct line bare;

	if (span[length]) {
		snprintf(bare.text, sizeof(bare.text), "%.*s", (int)length, span);
		span = bare.text;
	}
	*when = (struct when){.kind = WHEN_RELATIVE};

	const int result = span_parse(span, &when->value, reason);

	return result < 0 ? result : when_check_reach(text, when->value, context, reason);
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

static int parse_datetime(const char *text, const struct command_context *context,
			  struct when *when, struct reason *reason)
{
	struct datetime datetime;

	if (!is_wall(context))
		return reason_set(
			reason, EINVAL,
			"%s is not a span or a timestamp, and %s has no dates or times of day; "
			"write a span such as +5min, or use a wall type: rtc or rtc_wakeup",
			format_quote(text).text, type_table[context->type].name);

	const int result = datetime_parse(text, &datetime, reason);

	if (result < 0)
		return result;
	return walltime_resolve(&datetime, context->now, context->zones, when, reason);
}

int when_parse(const char *text, const struct command_context *context, struct when *when,
	       struct reason *reason)
{
	const char *at = text;

	if (*text == '+' || span_is_next(text))
		return parse_relative(text, text, context, when, reason);
	if (*text == '@' || is_number(text))
		return parse_timestamp(text, context, when, reason);
	if (*text == '-')
		return reason_set(reason, EINVAL,
				  "%s is negative; write 'now', or a span such as +5min",
				  format_quote(text).text);
	if (scan_word(&at, "now"))
		return parse_relative(text, *at ? at : "0", context, when, reason);
	if (scan_word(&at, "in") || scan_word(&at, "after"))
		return parse_relative(text, at, context, when, reason);
	return parse_datetime(text, context, when, reason);
}
