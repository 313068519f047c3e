#include "text/options.h"

#include <errno.h>

#include "text/format.h"
#include "text/scan.h"
#include "text/time/span.h"

static nsec_t *find_option(struct options *options, const char *name)
{
	return scan_equals(name, "window")  ? &options->window
	       : scan_equals(name, "stale") ? &options->stale
	       : scan_equals(name, "hold")  ? &options->hold
	       : scan_equals(name, "lead")  ? &options->lead
					    : NULL;
}

int options_set(struct options *options, const char *name, const char *value, struct reason *reason)
{
	nsec_t *option = find_option(options, name);
	const bool window = option == &options->window;
	const bool stale = option == &options->stale;

	if (!option)
		return reason_set(
			reason, EINVAL,
			"%s is not an option; write window=, stale=, hold=, lead= or label=",
			format_quote(name).text);
	if (*option != SPAN_DEFAULT)
		return reason_set(reason, EINVAL, "'%s=' is given twice; write it once", name);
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

int options_check_type(const struct options *options, enum alarm_type type, struct reason *reason)
{
	const struct type_info *info = &type_table[type];

	if (options->hold != SPAN_DEFAULT && !info->wakes)
		return reason_set(reason, EINVAL,
				  "'hold=' means nothing on %s, which does not wake the machine; "
				  "write the line without it, or use a wakeup type",
				  info->name);
	if (options->lead != SPAN_DEFAULT && !info->powers_on)
		return reason_set(
			reason, EINVAL,
			"'lead=' means nothing on %s; write the line without it, or use power_on",
			info->name);
	return 0;
}
