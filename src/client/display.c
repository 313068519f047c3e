/* Output for people: rounded spans, and text that is safe on a terminal. */
#include "client/display.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "text/sanitize.h"

struct formatted display_span(nsec_t span)
{
	const nsec_t unit = span >= NSEC_PER_DAY    ? NSEC_PER_HOUR
			    : span >= NSEC_PER_HOUR ? NSEC_PER_MIN
			    : span >= NSEC_PER_SEC  ? NSEC_PER_SEC
						    : NSEC_PER_MSEC;

	return format_span(nsec_add(nsec_max(span, 0), unit / 2) / unit * unit);
}

const char *display_cause(const char *cause)
{
	static const char *const names[][2] = {
		{"LNXPWRBN:", "the power button"}, {"PNP0C0C:", "the power button"},
		{"PNP0C0D:", "the lid"},           {"PNP0C0E:", "the sleep button"},
		{"i8042", "the keyboard"},         {"rtc_range", "the end of the RTC's range"},
		{"other", "something else"},
	};

	for (size_t i = 0; i < sizeof(names) / sizeof(*names); i++)
		if (strncmp(cause, names[i][0], strlen(names[i][0])) == 0)
			return names[i][1];
	return cause;
}

void display_print(const char *format, ...)
{
	char text[2 * PATH_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	sanitize_lines(text);
	fputs(text, stdout);
}
