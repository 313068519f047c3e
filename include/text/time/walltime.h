/* The instant that a written date and time means. */
#ifndef ALARMFS_TEXT_TIME_WALLTIME_H
#define ALARMFS_TEXT_TIME_WALLTIME_H

#include "core/command.h"
#include "text/time/datetime.h"

/* 1900-01-01. Earlier times count as this one, so that the distance to now fits an nsec_t. */
#define WALLTIME_EARLIEST (INT64_C(-2208988800) * NSEC_PER_SEC)

/*
 * What is left out means the next such time after `now`. Returns 0, or -EINVAL or -ERANGE with a
 * reason.
 */
int walltime_resolve(const struct datetime *datetime, nsec_t now, const struct zone_source *zones,
		     struct when *when, struct reason *reason);

/* Refuses `text` as too far away. Returns -ERANGE. */
int walltime_refuse_late(const char *text, struct reason *reason);

#endif
