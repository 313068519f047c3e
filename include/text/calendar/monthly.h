/* `WHEN every N months` on a wall type, which is the calendar `N months from DATE at TIME`. */
#ifndef ALARMFS_TEXT_CALENDAR_MONTHLY_H
#define ALARMFS_TEXT_CALENDAR_MONTHLY_H

#include "text/time/walltime.h"

/*
 * Makes the calendar that keeps the day and time of `instant`, in the zone in which `start` was
 * written. With no start, `instant` is the present and is not itself an occurrence still to come.
 * Fails like calendar_parse().
 */
int monthly_calendar(int months, const struct walltime *start, nsec_t instant,
		     const struct zone_source *zones, struct calendar **calendar,
		     struct reason *reason);

#endif
