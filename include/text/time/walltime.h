/* The instant that a written date and time means. */
#ifndef ALARMFS_TEXT_TIME_WALLTIME_H
#define ALARMFS_TEXT_TIME_WALLTIME_H

#include "core/command.h"
#include "text/time/datetime.h"
#include "text/time/span.h"

/* 1900-01-01. Earlier times count as this one, so that the distance to now fits an nsec_t. */
#define WALLTIME_EARLIEST (INT64_C(-2208988800) * NSEC_PER_SEC)

/* The clock that a text is read on: a zone's, or if there is none, one at a fixed offset. */
struct basis {
	const struct zone *zone;
	nsec_t offset;
};

/* What a day means that is written with no time of day. */
enum bare_day {
	BARE_DAY_MIDNIGHT, /* its first moment, which must be still to come if the year is left out
			    */
	BARE_DAY_START,    /* its first moment; the day may have begun, and may be `tomorrow` */
	BARE_DAY_END,      /* the same day's last moment */
};

struct walltime_context {
	nsec_t now;
	nsec_t after; /* what is left out means the next such time after this */
	const struct zone_source *zones;
	enum bare_day bare_day;
	const struct zone *day_zone; /* for a bare day that names no zone */
	bool nearest; /* in place of `after`: it means the one nearest to `now`, past or not */
};

/* A written time, and what a series needs to know of how it was written. */
struct walltime {
	struct when when; /* its `local` is the reading on `basis`, whatever its kind */
	bool has_basis;   /* false for a timestamp or a relative time, which set only `when` */
	struct basis basis;
	bool is_abbreviated; /* the basis is an abbreviation of the local zone */
	bool has_daytime;
	bool has_date;
};

/* These return 0, or -EINVAL or -ERANGE with a reason. */
int walltime_resolve(const struct datetime *datetime, const struct walltime_context *context,
		     struct walltime *time, struct reason *reason);

/*
 * Resolves a time plus a span, or minus it if `sign` is -1. Months and days keep the time of day.
 * As in at(1), a time with no day is today's, and a date with no year is this year's, unless the
 * result has then passed.
 */
int walltime_resolve_sum(const struct datetime *datetime, int sign, const struct span *span,
			 const struct walltime_context *context, struct walltime *time,
			 struct reason *reason);

/* The instant at which the zone's clocks show, `months` later, what they show at `instant`. */
nsec_t walltime_add_months(const struct zone *zone, nsec_t instant, int months);

/* Refuses `text` as too far away. Returns -ERANGE. */
int walltime_refuse_late(const char *text, struct reason *reason);

#endif
