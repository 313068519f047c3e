/* crontab(5)'s five fields, and its words such as `@daily`. */
#ifndef ALARMFS_TEXT_CALENDAR_CRON_H
#define ALARMFS_TEXT_CALENDAR_CRON_H

#include "core/pattern.h"
#include "text/reason.h"

/* Whether `text` begins as only a cron schedule does, well written or not. */
bool cron_is_next(const char *text);

/*
 * Reads one schedule into a pattern from calendar_fields_init(), and advances the cursor. Sets
 * `*either_day` if a day matches by its date or by its weekday, rather than by both. Returns 0, or
 * -EINVAL with a reason.
 */
int cron_read(const char **cursor, struct pattern *pattern, bool *either_day,
	      struct reason *reason);

#endif
