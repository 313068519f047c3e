/* Dates in figures, and the English names of months and weekdays. */
#ifndef ALARMFS_TEXT_TIME_DATE_H
#define ALARMFS_TEXT_TIME_DATE_H

#include "core/civil.h"
#include "text/reason.h"

enum {
	DATE_LAST_YEAR = 2261 /* the last before NSEC_LIMIT */
};

/* Each takes a name, or three or more of its first letters. */
bool date_scan_month(const char **cursor, int *month);
bool date_scan_weekday(const char **cursor, int *weekday);

/* "January" for 1, and "Monday" for MONDAY. */
const char *date_month_name(int month);
const char *date_weekday_name(enum weekday weekday);

/*
 * Takes `2027-01-05`, `2027/1/5`, `05-Jan-2027`, `25.12.2027`, `20270105`, `2027-W01-2` or
 * `2027-005`. Returns 1 for a date, whose day and month may yet be impossible; 0 if none begins
 * here; or -EINVAL with a reason, as for `03/04/2027`.
 */
int date_scan(const char **cursor, struct date *date, struct reason *reason);

/*
 * Takes touch(1)'s `YYYYMMDDhhmm[.ss]` or rtcwake(8)'s `YYYYMMDDhhmmss`, from the year 1970 on. The
 * day and month may yet be impossible.
 */
bool date_scan_packed(const char **cursor, struct date *date, nsec_t *daytime);

#endif
