/*
 * A date and time as people and tools write it. datetime_parse() splits the text into fields, and
 * datetime_resolve() checks those and finds the instant that they mean.
 */
#ifndef ALARMFS_TEXT_DATETIME_H
#define ALARMFS_TEXT_DATETIME_H

#include <stddef.h>

#include "core/command.h"
#include "date.h"
#include "text/span.h"

/* 1900-01-01. Earlier times count as this one, so that the distance to now fits an nsec_t. */
#define DATETIME_EARLIEST (INT64_C(-2208988800) * NSEC_PER_SEC)

enum {
	DATETIME_UNSET = -1
};

enum named_day {
	DAY_UNNAMED,
	DAY_YESTERDAY,
	DAY_TODAY,
	DAY_TONIGHT,
	DAY_TOMORROW,
};

/* The fields as they are written. Date, weekday and daytime are DATETIME_UNSET where left out. */
struct datetime {
	const char *text;

	struct date date;
	enum named_day named_day;
	int weekday;
	bool after_today;      /* `next friday` */
	nsec_t daytime;        /* since midnight */
	bool year_may_be_time; /* `2030 Jan 31`, which to at(1) is half past eight */

	bool has_offset;
	nsec_t offset;    /* from UTC */
	const char *zone; /* points at a word of `text` that fits no other field, or is NULL */
	size_t zone_length;
	bool zone_follows_time;
};

/* What a day means that is written with no time of day. */
enum bare_day {
	/* Its 00:00. With no year, the next such midnight. `tomorrow` alone is refused. */
	BARE_DAY_MIDNIGHT,
	/* Its 00:00, even if the day has begun. `tomorrow` alone is accepted. */
	BARE_DAY_START,
	/* The last nanosecond of the day that BARE_DAY_START would choose. */
	BARE_DAY_END,
};

/* How to fill in what the text leaves out. */
struct datetime_context {
	nsec_t now;
	const struct zone_source *zones;
	nsec_t after; /* a missing day or year means the next such time after this instant */
	bool nearest; /* or, if this is set, the one nearest to `now`, past or not */
	enum bare_day bare_day;
	const struct zone *day_zone; /* for BARE_DAY_START or _END, if the text names no zone */
};

/* The meaning of a written time, and what a series needs to know of how it was written. */
struct resolved_time {
	struct when when; /* its `local` is the reading on `clock`, whatever its kind */
	bool has_clock;   /* false for a timestamp or a relative time, which set only `when` */
	struct local_clock clock;
	bool is_abbreviated; /* the clock was named by an abbreviation of the local zone */
	bool has_daytime;
	bool has_date;
};

/* Returns 0, or -EINVAL with a reason. The result points into `text`. */
int datetime_parse(const char *text, struct datetime *datetime, struct reason *reason);

/* Whether there is a time of day, and no day of any kind. */
bool datetime_is_time_only(const struct datetime *datetime);

/* Returns 0, or -EINVAL or -ERANGE with a reason. */
int datetime_resolve(const struct datetime *datetime, const struct datetime_context *context,
		     struct resolved_time *time, struct reason *reason);

/*
 * The same for a time plus a span, or minus it if `sign` is -1. Months and days keep the time of
 * day. As in at(1), a time with no day is today's, and a date with no year is this year's, unless
 * the result has then passed.
 */
int datetime_resolve_sum(const struct datetime *datetime, int sign, const struct span *span,
			 const struct datetime_context *context, struct resolved_time *time,
			 struct reason *reason);

/* The instant at which the zone's clocks show, `months` later, what they show at `instant`. */
nsec_t datetime_add_months(const struct zone *zone, nsec_t instant, int months);

#endif
