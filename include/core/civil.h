/* The proleptic Gregorian calendar, with no zone. */
#ifndef ALARMFS_CORE_CIVIL_H
#define ALARMFS_CORE_CIVIL_H

#include "core/nsec.h"

/* What a wall clock shows, counted as if that reading were UTC. Not an instant. */
typedef nsec_t local_t;
/* Days since 1970-01-01. */
typedef int64_t day_t;

enum weekday {
	MONDAY,
	TUESDAY,
	WEDNESDAY,
	THURSDAY,
	FRIDAY,
	SATURDAY,
	SUNDAY,
	WEEKDAY_COUNT,
};

struct date {
	int year;
	int month; /* 1 to 12 */
	int day;   /* 1 to 31 */
};

struct month {
	int year;
	int number; /* 1 to 12 */
	int length;
	day_t first;
	enum weekday weekday; /* of the first day */
};

day_t civil_day_from_date(struct date date);
struct date civil_date_from_day(day_t day);
enum weekday civil_weekday(day_t day);
int civil_days_in_month(int year, int month);

struct month civil_month(int year, int number);
struct month civil_month_of(day_t day);
void civil_month_advance(struct month *month);

/* Months since January of the year 0. */
int civil_month_count(int year, int month);
/* The same day `months` later, or earlier. A day that the month lacks becomes its last. */
day_t civil_add_months(day_t day, int months);

#endif
