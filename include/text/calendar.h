/* Parses calendars, such as `Mon..Fri 07:30`. calendar.c lists the forms. */
#ifndef ALARMFS_TEXT_CALENDAR_H
#define ALARMFS_TEXT_CALENDAR_H

#include "core/calendar.h"
#include "text/reason.h"

/* A calendar as a user wrote it. */
struct written_calendar {
	struct calendar *calendar; /* the caller frees it */
	bool has_time;             /* if not, it fires at midnight */
	nsec_t from;               /* the start of DATE in `3 days from DATE`, or NSEC_NEVER */
	struct reason warning;     /* how it may be misunderstood, or "" */
};

/*
 * `text` is what follows `every`, with no options. `every N days` begins with its first time at or
 * after `start`, and calendar_text() then holds that date. Returns 0, or -EINVAL, -ERANGE or
 * -ENOMEM with a reason. A calendar that matches on no date at all is refused.
 */
int calendar_parse_written(const char *text, const struct zone_source *zones, nsec_t start,
			   struct written_calendar *written, struct reason *reason);

/* Reads back a calendar_text(). Fails like calendar_parse_written(). */
int calendar_parse(const char *text, const struct zone_source *zones, struct calendar **calendar,
		   struct reason *reason);

/*
 * The same for a text from a database of format 1, where every day of a calendar went with every
 * time: `Mon 07:00 and Sat 09:00` fired four times a week. Such a calendar keeps its schedule, and
 * its text is reordered to say so: `Mon Sat 07:00 and 09:00`.
 */
int calendar_parse_format_1(const char *text, const struct zone_source *zones,
			    struct calendar **calendar, struct reason *reason);

#endif
