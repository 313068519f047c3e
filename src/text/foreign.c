#include "text/foreign.h"

#include <stdio.h>
#include <string.h>

#include "text/line.h"
#include "text/scan.h"

/* Go appends its monotonic clock to a time that came from time.Now(). */
static void drop_monotonic_readings(char *line)
{
	for (char *mark; (mark = strchr(line, '=')) && mark - line > 2 &&
			 strncmp(mark - 2, " m=", 3) == 0 && (mark[1] == '+' || mark[1] == '-') &&
			 scan_is_digit(mark[2]);) {
		const char *end = mark + 2 + strspn(mark + 2, "0123456789.");

		memmove(mark - 2, end, strlen(end) + 1);
	}
}

/* DTSTART[;NAME=VALUE ...]:TIME, as in RFC 5545. */
static void rewrite_dtstart(char *line)
{
	const char *at = line;
	const char *zone = "";
	int zone_length = 0;
	struct line rewritten;

	if (!scan_word(&at, "dtstart"))
		return;
	while (scan_char(&at, ';')) {
		const bool is_zone = scan_word(&at, "tzid");

		at += strcspn(at, "=;:");
		if (!scan_char(&at, '='))
			return;

		const bool quoted = scan_char(&at, '"');
		const size_t length = strcspn(at, quoted ? "\"" : ";:");

		if (is_zone) {
			zone = at;
			zone_length = (int)length;
		}
		at += length;
		scan_char(&at, '"');
	}
	if (!scan_char(&at, ':'))
		return;

	const int length = (int)strcspn(at, " ");

	/* Eight digits alone would be taken for a timestamp. */
	snprintf(rewritten.text, sizeof(rewritten.text), "%.*s%s%s%.*s%s", length, at,
		 length == 8 ? "T00" : "", zone_length ? " " : "", zone_length, zone, at + length);
	memcpy(line, rewritten.text, strlen(rewritten.text) + 1);
}

static void cut_rrule(char *line)
{
	const char *rule = strcasestr(line, "rrule:");

	if (rule ? rule < line + strcspn(line, "=#") : scan_begins(line, strlen("freq="), "freq="))
		memcpy(line, "RRULE", sizeof("RRULE"));
}

void foreign_rewrite(char *line)
{
	rewrite_dtstart(line);
	drop_monotonic_readings(line);
	cut_rrule(line);
}
