#include "text/options.h"

#include <errno.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"
#include "text/time/span.h"

enum {
	COUNT_MAX = 1000000000
};

static nsec_t *find_option(struct options *options, const char *name)
{
	return scan_equals(name, "window")  ? &options->window
	       : scan_equals(name, "stale") ? &options->stale
	       : scan_equals(name, "hold")  ? &options->hold
	       : scan_equals(name, "lead")  ? &options->lead
					    : NULL;
}

static int refuse_twice(const char *name, struct reason *reason)
{
	return reason_set(reason, EINVAL, "'%s=' is given twice; write it once", name);
}

static int set_count(struct options *options, const char *value, struct reason *reason)
{
	const char *at = value;
	int64_t count = 0;

	if (options->count)
		return refuse_twice("count", reason);
	if (!scan_whole(&at, &count) || *at || count < 1 || count > COUNT_MAX)
		return reason_set(
			reason, EINVAL,
			"count: %s is not a number from 1 to %d; write one such as count=3",
			format_quote(value).text, COUNT_MAX);
	options->count = (uint32_t)count;
	return 0;
}

static int set_then(struct options *options, const char *value, struct reason *reason)
{
	const char *at = value;

	if (options->then)
		return reason_set(reason, EINVAL,
				  "'then=' is given twice; write it once, as then=sleep,remove");
	do {
		if (scan_word(&at, "sleep"))
			options->then |= THEN_SLEEP;
		else if (scan_word(&at, "remove"))
			options->then |= THEN_REMOVE;
		else
			return reason_set(
				reason, EINVAL,
				"then: %s is not an action, and an alarm runs no commands; "
				"write then=sleep, then=remove or then=sleep,remove",
				format_quote(at).text);
		at += strspn(at, ", ");
	} while (*at);
	return 0;
}

static int set_random(struct options *options, const char *value, struct reason *reason)
{
	if (options->random)
		return refuse_twice("random", reason);

	const int result = span_parse(value, &options->random, reason);

	return result < 0 ? reason_set(reason, -result, "random: %s", reason->text) : 0;
}

/* Sets one of the options for which the config has a default. */
static int set_span(struct options *options, const char *name, const char *value,
		    struct reason *reason)
{
	nsec_t *option = find_option(options, name);
	const bool window = option == &options->window;
	const bool stale = option == &options->stale;

	if (!option)
		return reason_set(
			reason, EINVAL,
			"%s is not an option; write window=, stale=, hold=, lead=, random=, "
			"count=, then= or label=",
			format_quote(name).text);
	if (*option != SPAN_DEFAULT)
		return refuse_twice(name, reason);
	if (window && scan_equals(value, "auto")) {
		*option = SPAN_AUTO;
		return 0;
	}
	if (stale && (scan_equals(value, "never") || scan_equals(value, "infinity"))) {
		*option = NSEC_NEVER;
		return 0;
	}

	const int result = span_parse(value, option, reason);

	if (result < 0) {
		const char *word = window ? ", or 'auto'" : stale ? ", or 'never'" : "";

		return reason_set(reason, -result, "%s: %s%s", name, reason->text,
				  scan_is_digit(*value) ? "" : word);
	}
	if (stale && *option == 0)
		return reason_set(reason, EINVAL,
				  "'stale=0' would miss every fire; write stale=never, or a span "
				  "such as stale=5min");
	return 0;
}

int options_set(struct options *options, const char *name, const char *value, struct reason *reason)
{
	if (scan_equals(name, "count"))
		return set_count(options, value, reason);
	if (scan_equals(name, "then"))
		return set_then(options, value, reason);
	if (scan_equals(name, "random"))
		return set_random(options, value, reason);
	return set_span(options, name, value, reason);
}

int options_check_type(const struct options *options, enum alarm_type type, struct reason *reason)
{
	const struct type_info *info = &type_table[type];

	if (options->hold != SPAN_DEFAULT && !info->wakes)
		return reason_set(reason, EINVAL,
				  "'hold=' means nothing on %s, which does not wake the machine; "
				  "write the line without it, or use a wakeup type",
				  info->name);
	if ((options->then & THEN_SLEEP) && !info->wakes)
		return reason_set(
			reason, EINVAL,
			"'then=sleep' means nothing on %s, which does not wake the machine; "
			"write the line without it, or use a wakeup type",
			info->name);
	if (options->lead != SPAN_DEFAULT && !info->powers_on)
		return reason_set(
			reason, EINVAL,
			"'lead=' means nothing on %s; write the line without it, or use power_on",
			info->name);
	return 0;
}
