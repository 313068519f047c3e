/* The days of the week in a calendar. */
#ifndef ALARMFS_TEXT_CALENDAR_DAYS_H
#define ALARMFS_TEXT_CALENDAR_DAYS_H

#include "core/civil.h"

/*
 * Reads one day, range or group: `Mon`, `tuesdays`, `Mon..Fri`, `fri-mon`, `mon to fri`,
 * `weekdays`, `weekend`. Bit N of `*days` stands for weekday N. Advances only on success.
 */
bool calendar_days_scan(const char **cursor, uint8_t *days);

#endif
