#include "client/display.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

#include "text/sanitize.h"
#include "text/scan.h"

bool display_parse_seconds(const char *text, nsec_t *time)
{
	const bool negative = scan_char(&text, '-');
	int64_t seconds;
	nsec_t fraction = 0;

	if (!scan_whole(&text, &seconds))
		return false;
	scan_fraction(&text, NSEC_PER_SEC, &fraction);
	*time = nsec_add(scan_scale(seconds, NSEC_PER_SEC), fraction);
	if (negative)
		*time = -*time;
	return true;
}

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
