#include "text/time/walltime.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"
#include "text/time/date.h"

enum {
	ANY_LEAP_YEAR = 2000,
	DATE_REPEATS_WITHIN_DAYS = 8 * 366, /* 29 February, around 2100 */
	WEEKDAY_REPEATS_WITHIN_DAYS = 8,
	ZONE_NAME_SIZE = 64,
	ABBREVIATION_MAX = 5
};

int walltime_refuse_late(const char *text, struct reason *reason)
{
	return reason_set(reason, ERANGE, "%s is beyond the year %d; write an earlier time",
			  format_quote(text).text, DATE_LAST_YEAR);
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

static local_t basis_local(const struct basis *basis, nsec_t instant)
{
	return nsec_add(instant, basis->zone ? zone_offset(basis->zone, instant) : basis->offset);
}

static day_t basis_day(const struct basis *basis, nsec_t instant)
{
	return nsec_floor(basis_local(basis, instant), NSEC_PER_DAY);
}

static nsec_t distance(nsec_t a, nsec_t b)
{
	return nsec_sub(nsec_max(a, b), nsec_min(a, b));
}

static bool is_nearer(nsec_t instant, nsec_t other, nsec_t now)
{
	return distance(instant, now) < distance(other, now);
}

/* Like basis_instant(), but may choose the second pass through a repeated hour. */
static nsec_t choose_instant(const struct basis *basis, local_t local,
			     const struct walltime_context *context)
{
	const nsec_t first = basis_instant(basis, local);

	if (!context->nearest || !basis->zone)
		return first;

	const nsec_t second = local - zone_offset(basis->zone, zone_era_at(basis->zone, first).end);

	return basis_local(basis, second) == local && is_nearer(second, first, context->now)
		       ? second
		       : first;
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
				  "%s is impossible: there is no month %d; write YYYY-MM-DD, as in "
				  "2027-01-05",
				  text.text, date.month);
	if (date.year > DATE_LAST_YEAR)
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
				  "%s is not a known zone; write one as in '07:30 Europe/Berlin', "
				  "or an offset as in '07:30 +02:00'",
				  format_quote(name).text);
	/* Two letters with a small one are more often a foreign weekday, such as `Mi` or `ma`. */
	if (!has_time || datetime->zone == datetime->text || name[letters] ||
	    letters > ABBREVIATION_MAX || (letters == 2 && name[1] >= 'a') ||
	    (datetime->daytime != DATETIME_UNSET && !datetime->zone_follows_time))
		return datetime_refuse(datetime, datetime->zone, reason);
	return reason_set(reason, EINVAL,
			  "%s is not an abbreviation of the local zone, %s, and those of other "
			  "zones are ambiguous; write a zone as in '07:30 Asia/Kolkata', an offset "
			  "as in '07:30 +05:30', or label=TEXT for a label",
			  format_quote(name).text, zone_name(local));
}

/* The database has zones called EST and CET, but elsewhere those are foreign abbreviations. */
static bool looks_like_abbreviation(const char *name)
{
	return strlen(name) == 3 && scan_equals(name + 2, "t") && !scan_equals(name, "uct");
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
	if (!looks_like_abbreviation(name))
		basis->zone = zones->find(zones->context, name);
	return basis->zone ? 0 : refuse_zone(datetime, name, zones->local, reason);
}

static bool is_upper_case_abbreviation(const struct datetime *datetime)
{
	const size_t length = datetime->zone_length;

	return length >= 3 && length <= ABBREVIATION_MAX &&
	       scan_count_letters(datetime->zone) == length && datetime->zone[length - 1] <= 'Z';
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

	/* Go prints an abbreviation after the offset, which tells all that is needed. */
	if (result < 0)
		return dated && datetime->has_offset && is_upper_case_abbreviation(datetime)
			       ? 0
			       : result;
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

		for (date.year = civil_date_from_day(today).year; date.year <= DATE_LAST_YEAR;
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

/* The day that fits what is written, and on which the time is nearest to now; of two, the first. */
static day_t find_nearest_day(const struct datetime *datetime, const struct basis *basis,
			      nsec_t daytime, const struct walltime_context *context)
{
	const nsec_t reach = NSEC_PER_DAY * (datetime->date.month != DATETIME_UNSET
						     ? DATE_REPEATS_WITHIN_DAYS
						     : WEEKDAY_REPEATS_WITHIN_DAYS);
	/* The kernel's clock cannot be set to before 1970. */
	day_t day = find_next_day(datetime, basis, daytime, nsec_max(context->now - reach, -1));

	for (;;) {
		const nsec_t instant = choose_instant(basis, local_time(day, daytime), context);
		const day_t next = find_next_day(datetime, basis, daytime, instant);

		if (!is_nearer(choose_instant(basis, local_time(next, daytime), context), instant,
			       context->now))
			return day;
		day = next;
	}
}

static day_t find_day(const struct datetime *datetime, const struct basis *basis, nsec_t daytime,
		      const struct walltime_context *context)
{
	if (datetime->date.year != DATETIME_UNSET)
		return civil_day_from_date(datetime->date);
	if (datetime->named_day == DAY_UNNAMED && context->nearest && !datetime->after_today)
		return find_nearest_day(datetime, basis, daytime, context);
	if (datetime->named_day == DAY_UNNAMED)
		return find_next_day(datetime, basis, daytime, context->after);
	return basis_day(basis, context->now) + (datetime->named_day == DAY_TOMORROW) -
	       (datetime->named_day == DAY_YESTERDAY);
}

static bool has_day(const struct datetime *datetime)
{
	return datetime->named_day != DAY_UNNAMED || datetime->weekday != DATETIME_UNSET ||
	       datetime->date.day != DATETIME_UNSET;
}

static int find_daytime(const struct datetime *datetime, enum bare_day bare_day, nsec_t *daytime,
			struct reason *reason)
{
	const bool tonight = datetime->named_day == DAY_TONIGHT;

	*daytime =
		tonight && datetime->daytime == 0 ? NSEC_PER_DAY : nsec_max(datetime->daytime, 0);
	/* To date(1) `tomorrow` is 24 hours away, and to systemd it is the coming midnight. */
	if (datetime->daytime == DATETIME_UNSET && datetime->named_day != DAY_UNNAMED &&
	    bare_day == BARE_DAY_MIDNIGHT)
		return reason_set(reason, EINVAL,
				  "%s is ambiguous without a time of day; write one, as in "
				  "'tomorrow 07:30', or a span such as +1d",
				  format_quote(datetime->text).text);
	if (tonight && *daytime <= 12 * NSEC_PER_HOUR)
		return reason_set(reason, EINVAL,
				  "%s is ambiguous; write 'tonight 8pm' or 'tomorrow 1am'",
				  format_quote(datetime->text).text);
	if (datetime->daytime == DATETIME_UNSET && !has_day(datetime))
		return datetime_refuse(datetime, datetime->text, reason);
	return 0;
}

/* `2030 Jan 31` is a time to at(1). Only this year and the next are likely to be meant as years. */
static int check_year(const struct datetime *datetime, nsec_t now, struct reason *reason)
{
	const int years_ahead =
		datetime->date.year - civil_date_from_day(nsec_floor(now, NSEC_PER_DAY)).year;

	if (datetime->year_may_be_time && (years_ahead < 0 || years_ahead > 1))
		return datetime_refuse_year(datetime, reason);
	return 0;
}

static int check_weekday(const struct datetime *datetime, day_t day, struct reason *reason)
{
	const struct date date = civil_date_from_day(day);

	if (datetime->weekday == DATETIME_UNSET || (int)civil_weekday(day) == datetime->weekday)
		return 0;
	return reason_set(reason, EINVAL,
			  "%s contradicts itself: %04d-%02d-%02d is a %s; write the date without "
			  "the weekday, or correct one of them",
			  format_quote(datetime->text).text, date.year, date.month, date.day,
			  date_weekday_name(civil_weekday(day)));
}

/* Sets the time to `local` on its basis, and then `elapsed` later. */
static void place(struct walltime *time, local_t local, nsec_t elapsed,
		  const struct walltime_context *context)
{
	struct when *when = &time->when;

	when->value = nsec_max(nsec_add(choose_instant(&time->basis, local, context), elapsed),
			       WALLTIME_EARLIEST - ZONE_OFFSET_MAX);
	when->local = elapsed == 0 ? local : basis_local(&time->basis, when->value);
	/* No local time names the second pass through a repeated hour. */
	if (basis_instant(&time->basis, when->local) != when->value)
		when->kind = WHEN_INSTANT;
}

int walltime_resolve(const struct datetime *datetime, const struct walltime_context *context,
		     struct walltime *time, struct reason *reason)
{
	const struct zone_source *zones = context->zones;
	const bool names_zone = datetime->zone || datetime->has_offset;
	const bool whole_day =
		datetime->daytime == DATETIME_UNSET && context->bare_day != BARE_DAY_MIDNIGHT;
	struct basis basis;
	nsec_t daytime;
	int result = 0;

	/* If the date is incomplete, report an unknown word first: it may be a misspelled month. */
	if (datetime->zone &&
	    (datetime->date.month == DATETIME_UNSET || datetime->date.day == DATETIME_UNSET))
		result = find_named_basis(datetime, context->now, zones, &basis, reason);
	if (result < 0 || (result = check_date(datetime, reason)) < 0 ||
	    (result = check_year(datetime, context->now, reason)) < 0 ||
	    (result = find_basis(datetime, context->now, zones, &basis, reason)) < 0 ||
	    (result = find_daytime(datetime, context->bare_day, &daytime, reason)) < 0)
		return result;
	if (whole_day && !names_zone)
		basis.zone = context->day_zone;

	const day_t day = find_day(datetime, &basis, whole_day ? NSEC_PER_DAY : daytime, context);

	if ((result = check_weekday(datetime, day, reason)) < 0)
		return result;
	*time = (struct walltime){
		.when.kind = !names_zone && basis.zone == zones->local ? WHEN_LOCAL : WHEN_INSTANT,
		.when.undated = datetime->date.year == DATETIME_UNSET,
		.has_basis = true,
		.basis = basis,
		.has_daytime = datetime->daytime != DATETIME_UNSET,
		.has_date = datetime->date.day != DATETIME_UNSET,
	};
	if (whole_day && context->bare_day == BARE_DAY_END)
		place(time, local_time(day + 1, 0), -1, context);
	else
		place(time, local_time(day, daytime), 0, context);
	time->is_abbreviated = datetime->zone && !basis.zone && basis.offset != 0 &&
			       zone_offset(zones->local, time->when.value) == basis.offset;
	return time->when.value < NSEC_LIMIT ? 0 : walltime_refuse_late(datetime->text, reason);
}

static local_t local_add(local_t local, int months, int days)
{
	const day_t day = nsec_floor(local, NSEC_PER_DAY);

	return local_time(civil_add_months(day, months) + days, local - day * NSEC_PER_DAY);
}

/* The last instant before the present year began in the local zone. */
static nsec_t end_of_last_year(const struct walltime_context *context)
{
	const struct basis local = {context->zones->local, 0};
	const int year = civil_date_from_day(basis_day(&local, context->now)).year;

	return basis_instant(&local,
			     local_time(civil_day_from_date((struct date){year, 1, 1}), 0)) -
	       1;
}

int walltime_resolve_sum(const struct datetime *datetime, int sign, const struct span *span,
			 const struct walltime_context *context, struct walltime *time,
			 struct reason *reason)
{
	const bool is_time_only = !has_day(datetime) && datetime->daytime != DATETIME_UNSET;
	const bool is_fixed = context->nearest || datetime->date.year != DATETIME_UNSET ||
			      datetime->named_day != DAY_UNNAMED;
	struct walltime_context search = *context;
	struct datetime base = *datetime;

	search.bare_day = BARE_DAY_MIDNIGHT;
	/* Days are counted from today, even where the nearest such time is on another day. */
	if (is_time_only && (!context->nearest || span->months || span->days))
		base.named_day = DAY_TODAY;
	else if (datetime->weekday == DATETIME_UNSET)
		search.after = end_of_last_year(context);
	/* After a minus, the next such time may give a result that has passed too. */
	for (int tries = 0; tries < 3; tries++) {
		const int result = walltime_resolve(&base, &search, time, reason);

		if (result < 0)
			return result;
		search.after = time->when.value;
		place(time, local_add(time->when.local, sign * span->months, sign * span->days),
		      sign * span_rest(span), context);
		if (is_fixed || time->when.value > context->now)
			return time->when.value < NSEC_LIMIT
				       ? 0
				       : walltime_refuse_late(datetime->text, reason);
		base.named_day = DAY_UNNAMED;
	}
	return reason_set(reason, EINVAL,
			  "%s less %s has passed; write a date, as in '4pm Jan 31 - 3 days'",
			  format_quote(datetime->text).text, format_span(span->length).text);
}

nsec_t walltime_add_months(const struct zone *zone, nsec_t instant, int months)
{
	const struct basis basis = {zone, 0};

	return basis_instant(&basis, local_add(basis_local(&basis, instant), months, 0));
}
