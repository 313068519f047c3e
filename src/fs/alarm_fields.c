#include "fs/alarm_fields.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "text/format.h"

const char *const field_names[ATTRIBUTE_COUNT] = {
	"type", "name", "state",  "due",   "next", "repeat", "waiters", "owner", "label",
	"line", "left", "window", "stale", "hold", "lead",   "random",  "count", "then",
};

static const char *const state_names[] = {
	[STATE_IDLE] = "idle",       [STATE_ARMED] = "armed",   [STATE_PENDING] = "pending",
	[STATE_SNOOZED] = "snoozed", [STATE_MISSED] = "missed", [STATE_PAUSED] = "paused",
};

static const char *const then_names[] = {
	[0] = "-",
	[THEN_SLEEP] = "sleep",
	[THEN_REMOVE] = "remove",
	[THEN_SLEEP | THEN_REMOVE] = "sleep,remove",
};

const char *field_user(const struct account *account)
{
	return account->name ? account->name : "-";
}

static size_t put(char text[FIELD_SIZE], const char *value)
{
	const size_t length = strnlen(value, FIELD_SIZE - 1);

	memcpy(text, value, length);
	text[length] = '\0';
	return length;
}

__attribute__((format(printf, 2, 3))) static void append(char text[FIELD_SIZE], const char *format,
							 ...)
{
	const size_t used = strlen(text);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text + used, FIELD_SIZE - used, format, arguments);
	va_end(arguments);
}

static void append_local_time(char text[FIELD_SIZE], local_t local)
{
	const int64_t days = nsec_floor(local, NSEC_PER_DAY);
	const struct date date = civil_date_from_day(days);
	const nsec_t time = local - days * NSEC_PER_DAY;

	append(text, "%04d-%02d-%02d %02d:%02d:%s%s", date.year, date.month, date.day,
	       (int)(time / NSEC_PER_HOUR), (int)(time / NSEC_PER_MIN % 60),
	       time % NSEC_PER_MIN < 10 * NSEC_PER_SEC ? "0" : "",
	       format_seconds_short(time % NSEC_PER_MIN).text);
}

/* Format 1 stored no line, so this makes one up that sets the same. "-" if nothing is set. */
static size_t compose_line(char text[FIELD_SIZE], const struct alarm *alarm)
{
	const struct timing *timing = &alarm->timing;
	const struct options *options = &timing->options;
	nsec_t first = timing->anchor;

	if (first == 0)
		first = timing->due != NSEC_NEVER ? timing->due : timing_shown_due(timing);
	text[0] = '\0';
	if (timing->calendar)
		append(text, "every %s", calendar_text(timing->calendar));
	else if (timing->anchored)
		append_local_time(text, timing->local);
	else if (first != NSEC_NEVER)
		append(text, "@%s", format_seconds_short(first).text);
	else
		return put(text, "-");
	if (timing->period)
		append(text, " every %s", format_span(timing->period).text);
	if (options->window)
		append(text, " window=%s", format_span(options->window).text);
	if (options->stale != NSEC_NEVER)
		append(text, " stale=%s", format_span(options->stale).text);
	if (type_table[alarm->type].wakes)
		append(text, " hold=%s", format_span(options->hold).text);
	if (options->lead)
		append(text, " lead=%s", format_span(options->lead).text);
	if (timing->label)
		append(text, " label=%s", timing->label);
	return strlen(text);
}

size_t field_format(char text[FIELD_SIZE], enum field field, const struct alarm *alarm,
		    const struct zone *zone, const struct moment *now)
{
	const struct type_info *type = &type_table[alarm->type];
	const struct timing *timing = &alarm->timing;
	const struct options *options = &timing->options;
	nsec_t time;

	switch (field) {
	case FIELD_TYPE:
		return put(text, type->name);
	case FIELD_NAME:
		return put(text, alarm->name);
	case FIELD_STATE:
		return put(text, state_names[timing_state(timing)]);
	case FIELD_DUE:
		time = timing_shown_due(timing);
		return put(text, time == NSEC_NEVER ? "-" : format_seconds(time).text);
	case FIELD_NEXT:
		time = moment_convert(now, timing_earliest(timing), type->base, BASE_WALL);
		return put(text, time >= NSEC_LIMIT ? "-" : format_local(time, zone).text);
	case FIELD_REPEAT:
		if (timing->calendar)
			return put(text, calendar_text(timing->calendar));
		return put(text, timing->period ? format_span(timing->period).text : "-");
	case FIELD_WAITERS:
		return (size_t)snprintf(text, FIELD_SIZE, "%lu", (unsigned long)alarm->waiters);
	case FIELD_OWNER:
		return put(text, field_user(alarm->account));
	case FIELD_LINE:
		return timing->line ? put(text, timing->line) : compose_line(text, alarm);
	case FIELD_LEFT:
		time = timing_left(timing, now->on[type->base]);
		return put(text, time == NSEC_NEVER ? "-" : format_seconds(time).text);
	case FIELD_WINDOW:
		return put(text, format_span(options->window).text);
	case FIELD_STALE:
		return put(text, format_span(options->stale).text);
	case FIELD_HOLD:
		return put(text, type->wakes ? format_span(options->hold).text : "-");
	case FIELD_LEAD:
		return put(text, type->powers_on ? format_span(options->lead).text : "-");
	case FIELD_RANDOM:
		return put(text, format_span(options->random).text);
	case FIELD_OCCURRENCES:
		return options->count
			       ? (size_t)snprintf(text, FIELD_SIZE, "%" PRIu32, options->count)
			       : put(text, "-");
	case FIELD_THEN:
		return put(text, then_names[options->then]);
	case FIELD_LABEL:
	case ATTRIBUTE_COUNT:
		break;
	}
	return put(text, timing->label ? timing->label : "");
}
