#include "text/time/walltime.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"
#include "text/time/date.h"

enum {
	LAST_YEAR = 2261,
	ANY_LEAP_YEAR = 2000,
	ZONE_NAME_SIZE = 64,
	ABBREVIATION_MAX = 5
};

/* The clock that the text is read on: a zone's, or if there is none, one at a fixed offset. */
struct basis {
	const struct zone *zone;
	nsec_t offset;
};

int walltime_refuse_late(const char *text, struct reason *reason)
{
	return reason_set(reason, ERANGE, "%s is beyond the year %d; write an earlier time",
			  format_quote(text).text, LAST_YEAR);
}

static local_t local_time(day_t day, nsec_t daytime)
{
	if (day < WALLTIME_EARLIEST / NSEC_PER_DAY)
		return WALLTIME_EARLIEST;
	return day > NSEC_LIMIT / NSEC_PER_DAY ? NSEC_LIMIT + NSEC_PER_DAY
					       : day * NSEC_PER_DAY + daytime;
}

static nsec_t basis_instant(const struct basis *basis, local_t local)
{
	return basis->zone ? zone_resolve(basis->zone, local) : local - basis->offset;
}

static day_t basis_day(const struct basis *basis, nsec_t instant)
{
	const nsec_t offset = basis->zone ? zone_offset(basis->zone, instant) : basis->offset;

	return nsec_floor(nsec_add(instant, offset), NSEC_PER_DAY);
}

static int check_date(const struct datetime *datetime, struct reason *reason)
{
	const struct date date = datetime->date;
	const struct formatted text = format_quote(datetime->text);

	if (date.year == DATETIME_UNSET && date.month == DATETIME_UNSET &&
	    date.day == DATETIME_UNSET)
		return 0;
	if (date.month == DATETIME_UNSET || date.day == DATETIME_UNSET)
		return reason_set(reason, EINVAL,
				  "%s has a number or month that is no whole date or time; write a "
				  "date as '5 Jan 2027', and a time as 07:30 or 7am",
				  text.text);
	if (datetime->named_day != DAY_UNNAMED)
		return reason_set(reason, EINVAL, "%s has more than one date; write only one",
				  text.text);
	if (date.month < 1 || date.month > 12)
		return reason_set(reason, EINVAL,
				  "%s is impossible: there is no month %d; write YYYY-MM-DD",
				  text.text, date.month);
	if (date.year > LAST_YEAR)
		return walltime_refuse_late(datetime->text, reason);

	const int days = civil_days_in_month(
		date.year == DATETIME_UNSET ? ANY_LEAP_YEAR : date.year, date.month);

	if (date.day < 1 || date.day > days)
		return reason_set(
			reason, EINVAL,
			"%s is impossible: that %s has no day %d; write a day from 1 to %d",
			text.text, date_month_name(date.month), date.day, days);
	return 0;
}

static int refuse_zone(const struct datetime *datetime, const char *name, const struct zone *local,
		       struct reason *reason)
{
	const size_t letters = scan_count_letters(name);
	const bool has_time =
		datetime->daytime != DATETIME_UNSET || datetime->date.day != DATETIME_UNSET;

	if (strchr(name, '/'))
		return reason_set(reason, EINVAL,
				  "%s is not a known zone; write one such as Europe/Berlin, or an "
				  "offset such as +02:00",
				  format_quote(name).text);
	if (!has_time || datetime->zone == datetime->text || name[letters] ||
	    letters > ABBREVIATION_MAX)
		return datetime_refuse(datetime, datetime->zone, reason);
	return reason_set(reason, EINVAL,
			  "%s is not an abbreviation of the local zone, %s, and those of other "
			  "zones are ambiguous; write a zone such as Asia/Kolkata, an offset such "
			  "as +05:30, or label=TEXT for a label",
			  format_quote(name).text, zone_name(local));
}

static int find_named_basis(const struct datetime *datetime, nsec_t near,
			    const struct zone_source *zones, struct basis *basis,
			    struct reason *reason)
{
	char name[ZONE_NAME_SIZE];

	snprintf(name, sizeof(name), "%.*s", (int)datetime->zone_length, datetime->zone);
	*basis = (struct basis){0};
	if (scan_equals(name, "z") || scan_equals(name, "ut") || scan_equals(name, "utc") ||
	    scan_equals(name, "gmt"))
		return 0;
	if (zone_find_abbreviation(zones->local, name, near, &basis->offset))
		return 0;
	/*
	 * The database has zones called EST and CET, but elsewhere those are foreign abbreviations.
	 */
	if (datetime->zone_length > 3)
		basis->zone = zones->find(zones->context, name);
	return basis->zone ? 0 : refuse_zone(datetime, name, zones->local, reason);
}

static int find_basis(const struct datetime *datetime, nsec_t now, const struct zone_source *zones,
		      struct basis *basis, struct reason *reason)
{
	const bool dated = datetime->date.year != DATETIME_UNSET;
	const nsec_t daytime = nsec_max(datetime->daytime, 0);
	const local_t local =
		dated ? local_time(civil_day_from_date(datetime->date), daytime) : now;

	*basis = (struct basis){datetime->has_offset ? NULL : zones->local, datetime->offset};
	if (!datetime->zone)
		return 0;

	struct basis named;
	const int result = find_named_basis(datetime, local, zones, &named, reason);

	if (result < 0)
		return result;
	if (!datetime->has_offset)
		*basis = named;
	else if (basis_instant(&named, local) != basis_instant(basis, local))
		return reason_set(reason, EINVAL,
				  "the offset and the zone in %s disagree; write only one of them",
				  format_quote(datetime->text).text);
	return 0;
}

static bool is_ahead(const struct basis *basis, day_t day, nsec_t daytime, nsec_t now)
{
	return basis_instant(basis, local_time(day, daytime)) > now;
}

/* The first day that fits what is written, and on which the time is still to come. */
static day_t find_next_day(const struct datetime *datetime, const struct basis *basis,
			   nsec_t daytime, nsec_t now)
{
	const day_t today = basis_day(basis, now);

	if (datetime->date.month != DATETIME_UNSET) {
		struct date date = datetime->date;

		for (date.year = civil_date_from_day(today).year; date.year <= LAST_YEAR;
		     date.year++)
			if (date.day <= civil_days_in_month(date.year, date.month) &&
			    is_ahead(basis, civil_day_from_date(date), daytime, now))
				break;
		return civil_day_from_date(date);
	}

	/* Start from yesterday, whose time may be moved into today by a daylight-saving gap. */
	day_t day = datetime->after_today ? today + 1 : today - 1;

	for (const day_t last = today + 8; day < last; day++)
		if ((datetime->weekday == DATETIME_UNSET ||
		     (int)civil_weekday(day) == datetime->weekday) &&
		    is_ahead(basis, day, daytime, now))
			break;
	return day;
}

static day_t find_day(const struct datetime *datetime, const struct basis *basis, nsec_t daytime,
		      nsec_t now)
{
	if (datetime->date.year != DATETIME_UNSET)
		return civil_day_from_date(datetime->date);
	if (datetime->named_day == DAY_UNNAMED)
		return find_next_day(datetime, basis, daytime, now);
	return basis_day(basis, now) + (datetime->named_day == DAY_TOMORROW) -
	       (datetime->named_day == DAY_YESTERDAY);
}

static int find_daytime(const struct datetime *datetime, nsec_t *daytime, struct reason *reason)
{
	const bool tonight = datetime->named_day == DAY_TONIGHT;

	*daytime =
		tonight && datetime->daytime == 0 ? NSEC_PER_DAY : nsec_max(datetime->daytime, 0);
	/* To date(1) `tomorrow` is 24 hours away, and to systemd it is the coming midnight. */
	if (datetime->daytime == DATETIME_UNSET && datetime->named_day != DAY_UNNAMED)
		return reason_set(reason, EINVAL,
				  "%s is ambiguous without a time of day; write one, as in "
				  "'tomorrow 07:30', or a span such as +1d",
				  format_quote(datetime->text).text);
	if (tonight && *daytime <= 12 * NSEC_PER_HOUR)
		return reason_set(reason, EINVAL,
				  "%s is ambiguous; write 'tonight 8pm' or 'tomorrow 1am'",
				  format_quote(datetime->text).text);
	if (datetime->daytime == DATETIME_UNSET && datetime->weekday == DATETIME_UNSET &&
	    datetime->date.day == DATETIME_UNSET)
		return datetime_refuse(datetime, datetime->text, reason);
	return 0;
}

int walltime_resolve(const struct datetime *datetime, nsec_t now, const struct zone_source *zones,
		     struct when *when, struct reason *reason)
{
	struct basis basis;
	nsec_t daytime;
	int result = 0;

	/* If the date is incomplete, report an unknown word first: it may be a misspelled month. */
	if (datetime->zone &&
	    (datetime->date.month == DATETIME_UNSET || datetime->date.day == DATETIME_UNSET))
		result = find_named_basis(datetime, now, zones, &basis, reason);
	if (result < 0 || (result = check_date(datetime, reason)) < 0 ||
	    (result = find_basis(datetime, now, zones, &basis, reason)) < 0 ||
	    (result = find_daytime(datetime, &daytime, reason)) < 0)
		return result;

	const day_t day = find_day(datetime, &basis, daytime, now);
	const struct date date = civil_date_from_day(day);
	const local_t local = local_time(day, daytime);
	const nsec_t instant = basis_instant(&basis, local);

	if (datetime->weekday != DATETIME_UNSET && (int)civil_weekday(day) != datetime->weekday)
		return reason_set(reason, EINVAL,
				  "%s contradicts itself: %04d-%02d-%02d is a %s; write the date "
				  "without the weekday, or correct one of them",
				  format_quote(datetime->text).text, date.year, date.month,
				  date.day, date_weekday_name(civil_weekday(day)));
	if (instant >= NSEC_LIMIT)
		return walltime_refuse_late(datetime->text, reason);
	if (datetime->zone || datetime->has_offset)
		*when = (struct when){.kind = WHEN_INSTANT, .value = instant};
	else
		*when = (struct when){.kind = WHEN_LOCAL, .value = instant, .local = local};
	return 0;
}
