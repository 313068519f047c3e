/* Formats values as text. Results are returned by value, to be used as `format_x(...).text`. */
#ifndef ALARMFS_TEXT_FORMAT_H
#define ALARMFS_TEXT_FORMAT_H

#include <stddef.h>

#include "core/zone.h"

struct formatted {
	char text[64];
};

/* "1798761600.250000000" */
struct formatted format_seconds(nsec_t time);
/* "1798761600" or "1798761600.25": no more digits than it takes. */
struct formatted format_seconds_short(nsec_t time);
/* "1h30min", "250ms", "0": one word that reads back as the same span. NSEC_NEVER is "never". */
struct formatted format_span(nsec_t span);
/* "Fri 2027-01-01 01:00:00 CET" */
struct formatted format_local(nsec_t instant, const struct zone *zone);
/* "2027-01-05" */
struct formatted format_date(day_t day);
/* "07:30", "07:30:15" or "07:30:15.25", for a time since midnight. */
struct formatted format_daytime(nsec_t time);
/* "+05:45", for a whole number of minutes from UTC. */
struct formatted format_offset(nsec_t offset);
/* "January" for 1, and "Monday" for MONDAY. */
const char *format_month_name(int month);
const char *format_weekday_name(enum weekday weekday);

/* A user's text in single quotes, for a reason. A long one is cut short with "...". */
struct formatted format_quote(const char *text);
/* The same for the first `length` bytes of the text. */
struct formatted format_quote_part(const char *text, size_t length);
/* The same for the text up to its first space. */
struct formatted format_quote_word(const char *text);

#endif
