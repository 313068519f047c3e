/* The third step in reading a calendar: on which days `every N days`, weeks or months falls. */
#ifndef ALARMFS_TEXT_CALENDAR_ANCHOR_H
#define ALARMFS_TEXT_CALENDAR_ANCHOR_H

#include "text/calendar/join.h"

/*
 * Gives a stride to the patterns that wait for the one of `part`. It passes through their first day
 * from the part's `from` date on, or else through their first occurrence at or after `start`.
 * Returns 0 and that day, -ENOENT if there is none, or -ENOMEM.
 */
int anchor_stride(struct joined *joined, const struct part *part, const struct calendar_zone *zone,
		  nsec_t start, day_t *anchor);

#endif
