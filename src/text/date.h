/* Dates and times of day, in single times and calendars. The functions follow text/scan.h. */
#ifndef ALARMFS_TEXT_DATE_H
#define ALARMFS_TEXT_DATE_H

#include "core/zone.h"
#include "text/reason.h"

enum {
	DATE_LAST_YEAR = 2261 /* the last before NSEC_LIMIT */
};

/* Each takes an English name, or three or more of its first letters. */
bool date_scan_month(const char **cursor, int *month);
bool date_scan_weekday(const char **cursor, int *weekday);

/* Takes the suffix of `1st`, `2nd`, `3rd` or `4th`. It need not fit the number. */
bool date_scan_suffix(const char **cursor);

/*
 * Takes a date that is one word and has its year, such as `2027-01-05`. Returns 1 for a date, whose
 * day and month may yet be impossible; 0 if none begins here; or -EINVAL with a reason, as for
 * `03/04/2027`.
 */
int date_scan(const char **cursor, struct date *date, struct reason *reason);

/*
 * Takes touch(1)'s `YYYYMMDDhhmm[.ss]` or rtcwake(8)'s `YYYYMMDDhhmmss`, from the year 1970 on. The
 * day and month may yet be impossible.
 */
bool date_scan_packed(const char **cursor, struct date *date, nsec_t *daytime);

/*
 * Takes a time of day. `midnight` and `12am` give 0, and `24:00` a whole day. A bare number is no
 * time of day. The caller checks what follows the time.
 */
bool daytime_scan(const char **cursor, nsec_t *since_midnight);

/* Takes H, HH, HMM, HHMM or H[H]:MM, an offset from UTC after its sign. May move on failure. */
bool date_scan_offset(const char **cursor, nsec_t *size);

#endif
