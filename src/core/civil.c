#include "core/civil.h"

/* The arithmetic counts years from 1 March, which puts the leap day last. */
enum {
	DAYS_PER_400_YEARS = 146097,
	DAYS_FROM_YEAR_0_TO_EPOCH = 719468,
};

static day_t days_before_year(int64_t year)
{
	return 365 * year + nsec_floor(year, 4) - nsec_floor(year, 100) + nsec_floor(year, 400);
}

/* From March on, every five months have 153 days. */
static int days_before_month(int months_since_march)
{
	return (153 * months_since_march + 2) / 5;
}

day_t civil_day_from_date(struct date date)
{
	const bool early = date.month < 3;

	return days_before_year((int64_t)date.year - early) +
	       days_before_month(date.month + (early ? 9 : -3)) + date.day - 1 -
	       DAYS_FROM_YEAR_0_TO_EPOCH;
}

struct date civil_date_from_day(day_t day)
{
	const day_t days = day + DAYS_FROM_YEAR_0_TO_EPOCH;
	/* Dividing by the mean year gives the right year or the one before it. */
	int64_t year = nsec_floor(days * 400, DAYS_PER_400_YEARS);

	if (days_before_year(year + 1) <= days)
		year++;

	const int day_of_year = (int)(days - days_before_year(year));
	const int months_since_march = (5 * day_of_year + 2) / 153;
	const bool early = months_since_march >= 10;

	return (struct date){
		.year = (int)year + early,
		.month = months_since_march + (early ? -9 : 3),
		.day = day_of_year - days_before_month(months_since_march) + 1,
	};
}

enum weekday civil_weekday(day_t day)
{
	return (enum weekday)((day % WEEKDAY_COUNT + WEEKDAY_COUNT + THURSDAY) % WEEKDAY_COUNT);
}

int civil_days_in_month(int year, int month)
{
	static const int lengths[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};

	if (month == 2 && year % 4 == 0 && (year % 100 != 0 || year % 400 == 0))
		return 29;
	return lengths[month - 1];
}

struct month civil_month(int year, int number)
{
	const day_t first = civil_day_from_date((struct date){year, number, 1});

	return (struct month){year, number, civil_days_in_month(year, number), first,
			      civil_weekday(first)};
}

struct month civil_month_of(day_t day)
{
	const struct date date = civil_date_from_day(day);

	return civil_month(date.year, date.month);
}

void civil_month_advance(struct month *month)
{
	*month = civil_month(month->year + month->number / 12, month->number % 12 + 1);
}

int civil_month_count(int year, int month)
{
	return year * 12 + month - 1;
}

day_t civil_add_months(day_t day, int months)
{
	struct date date = civil_date_from_day(day);
	const int count = civil_month_count(date.year, date.month) + months;

	date.year = (int)nsec_floor(count, 12);
	date.month = count - date.year * 12 + 1;
	date.day = (int)nsec_min(date.day, civil_days_in_month(date.year, date.month));
	return civil_day_from_date(date);
}
