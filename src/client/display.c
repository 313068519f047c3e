/* Output for people: rounded spans, and text that is safe on a terminal. */
#include "client/display.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

#include "text/sanitize.h"

struct formatted display_span(nsec_t span)
{
	const nsec_t unit = span >= NSEC_PER_DAY    ? NSEC_PER_HOUR
			    : span >= NSEC_PER_HOUR ? NSEC_PER_MIN
			    : span >= NSEC_PER_SEC  ? NSEC_PER_SEC
						    : NSEC_PER_MSEC;

	return format_span(nsec_add(nsec_max(span, 0), unit / 2) / unit * unit);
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
