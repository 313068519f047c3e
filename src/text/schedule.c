#include "text/schedule.h"

#include <errno.h>
#include <string.h>

#include "text/calendar/calendar.h"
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

/* Finds the word that begins the repetition: `every`, or a shorthand. */
static char *find_repetition(char *text)
{
	for (char *word = text; *word; word += strspn(word, " ")) {
		const char *at = word;

		if (scan_is_letter(*word) && (scan_word(&at, "every") || is_shorthand(word)))
			return word;
		word += strcspn(word, " ");
	}
	return NULL;
}

/* Whether the text is meant as a span, well written or not, rather than as a calendar. */
static bool is_period(const char *text)
{
	const char *at = text;
	nsec_t ignored;

	if (*text == '+' || *text == '-' || span_is_next(text))
		return true;
	if (daytime_scan(&at, &ignored) || !scan_whole(&at, &ignored))
		return false;
	scan_fraction(&at, 0, &ignored);
	at = scan_past_spaces(at);
	return !*at || scan_is_letter(*at);
}

static int parse_period(const char *text, const struct command_context *context,
			struct command *command, struct reason *reason)
{
	const int result = span_parse(text, &command->period, reason);

	if (result < 0)
		return result;
	if (command->period == 0)
		return reason_set(reason, EINVAL,
				  "the period %s is zero; write one such as 'every 5min'",
				  format_quote(text).text);
	return when_check_reach(text, command->period, context, reason);
}

static int parse_calendar(const char *text, const struct command_context *context,
			  struct command *command, struct reason *reason)
{
	const struct type_info *type = &type_table[context->type];

	if (type->base != BASE_WALL)
		return reason_set(reason, EINVAL,
				  "%s is not a span, and %s has no calendars; write a period such "
				  "as 'every 1h', or use a wall type: rtc or rtc_wakeup",
				  format_quote(text).text, type->name);
	if (command->when.kind != WHEN_ABSENT)
		return reason_set(
			reason, EINVAL,
			"a time cannot come before the calendar %s; write the time in the "
			"calendar, as in 'every day 07:30', or a period, as in '07:30 every 24h'",
			format_quote(text).text);

	const int result =
		calendar_parse(unit_to_shorthand(text), context->zones, &command->calendar, reason);

	if (result == 0 && calendar_next(command->calendar, context->now) == NSEC_NEVER)
		return reason_set(reason, EINVAL,
				  "the calendar %s never matches again; write one with a date that "
				  "is still to come",
				  format_quote(text).text);
	return result;
}

static int parse_repetition(const char *text, const struct command_context *context,
			    struct command *command, struct reason *reason)
{
	scan_word(&text, "every");
	text = scan_past_spaces(text);
	if (!*text)
		return reason_set(
			reason, EINVAL,
			"nothing follows 'every'; write 'every 5min' or 'every day 07:30'");
	if (is_period(text))
		return parse_period(text, context, command, reason);

	/* On wall types `every day` is the calendar `daily`, and not a period of 24 hours. */
	if (type_table[context->type].base != BASE_WALL || unit_to_shorthand(text) == text)
		command->period = span_unit(text);
	if (command->period)
		return when_check_reach(text, command->period, context, reason);
	return parse_calendar(text, context, command, reason);
}

int schedule_parse(char *text, const struct command_context *context, struct command *command,
		   struct reason *reason)
{
	char *repetition = find_repetition(text);

	if (repetition != text) {
		if (repetition)
			repetition[-1] = '\0';

		const int result = when_parse(unicode_trim(text), context, &command->when, reason);

		if (result < 0)
			return result;
	}
	return repetition ? parse_repetition(repetition, context, command, reason) : 0;
}
