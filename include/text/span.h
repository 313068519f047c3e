/* Parses lengths of time, such as `1h 30min`. span.c lists the forms. */
#ifndef ALARMFS_TEXT_SPAN_H
#define ALARMFS_TEXT_SPAN_H

#include "core/nsec.h"
#include "text/reason.h"

/* systemd's: a year is 365.25 days, and a month a twelfth of that. */
#define SPAN_YEAR (31557600 * NSEC_PER_SEC)
#define SPAN_MONTH (SPAN_YEAR / 12)
#define SPAN_WEEK (7 * NSEC_PER_DAY)

/*
 * A span, and how much of it was written as months or days. Their true length depends on the date
 * from which they are counted.
 */
struct span {
	nsec_t length;      /* the whole, at SPAN_MONTH to a month and 24 hours to a day */
	int months;         /* whole months that were written as months or years */
	int days;           /* whole days that were written as days or weeks */
	bool ends_in_clock; /* as in `1 day 02:00:00` */
};

/* What is left of the span without its whole months and days. */
nsec_t span_rest(const struct span *span);

/*
 * Reads the whole of `text`. Returns 0 and a span from 0 to just below NSEC_LIMIT, or -EINVAL or
 * -ERANGE with a reason.
 */
int span_parse(const char *text, nsec_t *span, struct reason *reason);
/* The same for the value of `name`, with which a reason begins. */
int span_parse_named(const char *name, const char *text, nsec_t *span, struct reason *reason);
/* The same, for callers that count months and days from a date. */
int span_parse_parts(const char *text, struct span *span, struct reason *reason);

/* Whether `text` begins as only a span does: `5m`, `1.5 hours`, `an hour`, `PT5M`. */
bool span_is_next(const char *text);

/* Takes a unit such as `d` or `weeks` and returns its length; 0 if there is none. */
nsec_t span_scan_unit(const char **cursor);

/* The length of the unit that `text` spells out, such as `hour`; 0 if it is anything else. */
nsec_t span_unit(const char *text);

#endif
