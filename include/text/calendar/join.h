/*
 * The second step in reading a calendar: which of its days go with which of its times. `Mon and Thu
 * 07:00` is one schedule, and `Mon 07:00 and Sat 09:00` is two.
 */
#ifndef ALARMFS_TEXT_CALENDAR_JOIN_H
#define ALARMFS_TEXT_CALENDAR_JOIN_H

#include "core/pattern_union.h"
#include "text/calendar/parts.h"

/* A pattern that belongs to `every N days`, and that still lacks its stride. */
struct pending_stride {
	const struct part *part; /* NULL for any other pattern */
	bool names_days;         /* else the day of the week or month is the first occurrence's */
	bool names_months;
};

struct joined {
	struct pattern patterns[PATTERN_UNION_MAX];
	struct pending_stride strides[PATTERN_UNION_MAX];
	size_t count;
	bool has_time;     /* some time of day is written */
	bool has_branches; /* the parts were not all taken as conditions on one set of days */
};

/* Whether the part gives times of day, and no days. */
bool join_is_time(const struct part *part);

/* Returns 0, or -EINVAL with a reason. */
int join_parts(const struct parts *parts, struct joined *joined, struct reason *reason);

#endif
