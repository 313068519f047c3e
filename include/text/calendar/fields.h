/* The numeric parts of a calendar: `*-02~1..3` and `8,20:0/15:30.5`. */
#ifndef ALARMFS_TEXT_CALENDAR_FIELDS_H
#define ALARMFS_TEXT_CALENDAR_FIELDS_H

#include "core/pattern.h"
#include "text/reason.h"

enum {
	/* A list of seconds is written out, so its size is limited. A lone range is not. */
	CALENDAR_LISTED_SECONDS_MAX = 1000
};

/* Makes the pattern match midnight on every day. */
void calendar_fields_init(struct pattern *pattern);

/* Makes it match at one time of day, cut to microseconds. */
void calendar_fields_set_time(struct pattern *pattern, nsec_t time);

/*
 * These read one word into the pattern and advance the cursor, or return -EINVAL or -ERANGE with a
 * reason. The caller checks what follows. The pattern's seconds may point into `list`.
 */
int calendar_fields_date(const char **cursor, struct pattern *pattern, struct reason *reason);
int calendar_fields_time(const char **cursor, struct pattern *pattern,
			 uint32_t list[CALENDAR_LISTED_SECONDS_MAX], struct reason *reason);

#endif
