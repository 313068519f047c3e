/* A date and time as people and tools write it, split into fields that are not yet checked. */
#ifndef ALARMFS_TEXT_TIME_DATETIME_H
#define ALARMFS_TEXT_TIME_DATETIME_H

#include <stddef.h>

#include "core/civil.h"
#include "text/reason.h"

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

/* Each number is DATETIME_UNSET where the text leaves it out. */
struct datetime {
	const char *text;

	struct date date;
	enum named_day named_day;
	int weekday;
	bool after_today; /* `next friday` */
	nsec_t daytime;
	bool year_may_be_time; /* `2030 Jan 31`, which to at(1) is half past eight */

	bool has_offset;
	nsec_t offset;
	const char *zone; /* within `text`: any word that is nothing else; NULL if there is none */
	size_t zone_length;
	bool zone_follows_time;
};

/* Returns 0, or -EINVAL with a reason. */
int datetime_parse(const char *text, struct datetime *datetime, struct reason *reason);

/* Refuses the part of the text at `culprit` as not understood. Returns -EINVAL. */
int datetime_refuse(const struct datetime *datetime, const char *culprit, struct reason *reason);

/* Refuses the year as one that could be a time of day. Returns -EINVAL. */
int datetime_refuse_year(const struct datetime *datetime, struct reason *reason);

#endif
