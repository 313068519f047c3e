/* What the tests of calendars share. */
#ifndef ALARMFS_TESTS_CALENDARS_H
#define ALARMFS_TESTS_CALENDARS_H

#include "system_zones.h"

#include "text/calendar.h"

static inline struct calendar *calendar_of(void **state, const char *text)
{
	struct calendar *calendar = NULL;
	struct reason reason;

	if (calendar_parse(text, zonedb_source(*state), &calendar, &reason) < 0)
		fail_msg("%s: %s", text, reason.text);
	return calendar;
}

#endif
