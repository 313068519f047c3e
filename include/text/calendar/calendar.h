/* Calendar expressions: systemd.time(7)'s, and `day`, `weekday` and `weekend` with a time. */
#ifndef ALARMFS_TEXT_CALENDAR_CALENDAR_H
#define ALARMFS_TEXT_CALENDAR_CALENDAR_H

#include "core/calendar.h"
#include "text/reason.h"

/*
 * `text` is what follows `every`, with no options. Returns 0, or -EINVAL, -ERANGE or -ENOMEM with
 * a reason. A calendar that matches on no date at all is refused.
 */
int calendar_parse(const char *text, const struct zone_source *zones, struct calendar **calendar,
		   struct reason *reason);

#endif
