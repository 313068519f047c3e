/*
 * Reads the dates and times of day of which single times and calendars are made:
 *
 *   2027-01-05   2027/1/5   20270105         the year first
 *   05-Jan-2027   25.12.2027   12/25/2027    the year last, if only one reading is possible
 *   2027-W01-2   2027-005                    ISO 8601's week and ordinal dates
 *   202701050730.15   20270105073015         with the time, as for touch(1) and rtcwake(8)
 *   Jan   january   Tue   tues               the names of months and weekdays
 *
 *   07:30   07:30:15.5   24:00               the 24-hour clock
 *   7am   7:30 PM   7.30pm   7 p.m.          the 12-hour clock
 *   noon   12 midnight   teatime             times with names
 */
#include "date.h"

#include <errno.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"

enum {
	MONTH_COUNT = 12,
	FIELD_COUNT = 3
};

/* One of the three parts of a date such as `05-Jan-2027`. */
struct field {
	int value;
	size_t digits; /* 0 for the name of a month */
};

/* Dates. */

bool date_scan_month(const char **cursor, int *month)
{
	for (int i = 1; i <= MONTH_COUNT; i++) {
		if (scan_abbreviation(cursor, format_month_name(i))) {
			*month = i;
			return true;
		}
	}
	return false;
}

bool date_scan_weekday(const char **cursor, int *weekday)
{
	for (enum weekday day = MONDAY; day < WEEKDAY_COUNT; day++) {
		if (scan_abbreviation(cursor, format_weekday_name(day))) {
			*weekday = (int)day;
			return true;
		}
	}
	return false;
}

bool date_scan_suffix(const char **cursor)
{
	return scan_any_word(cursor, "st nd rd th");
}

static struct date unpack_date(int yyyymmdd)
{
	return (struct date){yyyymmdd / 10000, yyyymmdd / 100 % 100, yyyymmdd % 100};
}

static int refuse_date(const char *start, const char *end, const char *fault, struct reason *reason)
{
	return reason_set(reason, EINVAL, "%s %s; write YYYY-MM-DD, as in 2027-01-05",
			  format_quote_part(start, (size_t)(end - start)).text, fault);
}

/* The Monday of ISO 8601's week 1, which is the week with 4 January in it. */
static day_t start_of_first_week(int year)
{
	const day_t fourth = civil_day_from_date((struct date){year, 1, 4});

	return fourth - civil_weekday(fourth);
}

/* Takes ISO 8601's YYYY-Www-D or YYYY-DDD. Returns like date_scan(). */
static int scan_week_or_ordinal_date(const char **cursor, struct date *date, struct reason *reason)
{
	const char *at = *cursor;
	int year;
	int week;
	int count;
	day_t day;
	day_t end;

	if (!scan_number(&at, 4, 4, &year) || !scan_char(&at, '-'))
		return 0;
	if (scan_word(&at, "w")) {
		if (!scan_number(&at, 2, 2, &week) || !scan_char(&at, '-') ||
		    !scan_number(&at, 1, 1, &count) || week < 1 || count > WEEKDAY_COUNT)
			return refuse_date(*cursor, at, "is not a day of a week", reason);
		day = start_of_first_week(year) + (day_t)(week - 1) * WEEKDAY_COUNT + count - 1;
		end = start_of_first_week(year + 1);
	} else if (scan_number(&at, 3, 3, &count)) {
		day = civil_day_from_date((struct date){year, 1, 1}) + count - 1;
		end = civil_day_from_date((struct date){year + 1, 1, 1});
	} else {
		return 0;
	}
	if (count < 1 || day >= end)
		return refuse_date(*cursor, at, "is not a day of that year", reason);
	*date = civil_date_from_day(day);
	*cursor = at;
	return 1;
}

static bool scan_field(const char **cursor, struct field *field)
{
	field->digits = scan_count_digits(*cursor);
	return scan_number(cursor, 1, 9, &field->value) || date_scan_month(cursor, &field->value);
}

/* Takes up to three fields with the same separator between them, and returns how many. */
static size_t scan_fields(const char **cursor, struct field fields[FIELD_COUNT])
{
	size_t count = 1;

	if (!scan_field(cursor, &fields[0]))
		return 0;
	for (const char separator = **cursor;
	     count < FIELD_COUNT && separator && strchr("-/.", separator); count++) {
		const char *at = *cursor;

		if (!scan_char(&at, separator) || !scan_field(&at, &fields[count]))
			break;
		*cursor = at;
	}
	return count;
}

/*
 * Makes a date of fields that end in the year. With dots the day comes first. With slashes or
 * dashes, day and month may come in either order, so only a name or a number over 12 tells them
 * apart. Returns like date_scan().
 */
static int order_year_last(const char *start, const char *end, const struct field *fields,
			   struct date *date, struct reason *reason)
{
	const int first = fields[0].value;
	const int second = fields[1].value;
	const int year = fields[2].value;

	if (start[fields[0].digits] != '.' && year <= DATE_LAST_YEAR && fields[0].digits &&
	    fields[1].digits && first != second && first >= 1 && first <= MONTH_COUNT &&
	    second >= 1 && second <= MONTH_COUNT)
		return reason_set(
			reason, EINVAL,
			"%s is ambiguous; write %d-%02d-%02d for %d %s, or %d-%02d-%02d for %d %s",
			format_quote_part(start, (size_t)(end - start)).text, year, second, first,
			first, format_month_name(second), year, first, second, second,
			format_month_name(first));
	if (!fields[0].digits || second > MONTH_COUNT)
		*date = (struct date){year, first, second};
	else
		*date = (struct date){year, second, first};
	return 1;
}

int date_scan(const char **cursor, struct date *date, struct reason *reason)
{
	const char *start = *cursor;
	const char *at = start;
	struct field fields[FIELD_COUNT];
	const int result = scan_week_or_ordinal_date(cursor, date, reason);

	if (result != 0)
		return result;

	const size_t count = scan_fields(&at, fields);

	if (count == 1 && fields[0].digits == 8) {
		*date = unpack_date(fields[0].value);
		*cursor = at;
		return 1;
	}
	if (count < 2 || (count == 2 && !(fields[0].digits && fields[1].digits)))
		return 0;
	if (count == 2)
		return reason_set(reason, EINVAL,
				  "%s is ambiguous; write a date as 2027-01-05, or a time as 07:30",
				  format_quote_part(start, (size_t)(at - start)).text);
	*cursor = at;
	if (fields[0].digits >= 4 && fields[2].digits) {
		*date = (struct date){fields[0].value, fields[1].value, fields[2].value};
		return 1;
	}
	if (fields[2].digits < 4 || !(fields[0].digits || fields[1].digits))
		return refuse_date(start, at, "is ambiguous without a four-digit year", reason);
	return order_year_last(start, at, fields, date, reason);
}

bool date_scan_packed(const char **cursor, struct date *date, nsec_t *daytime)
{
	const size_t digits = scan_count_digits(*cursor);
	const char *at = *cursor;
	int64_t packed; /* YYYYMMDDhhmm */
	int second = 0;

	if ((digits != 12 && digits != 14) || !scan_whole(&at, &packed))
		return false;
	if (digits == 14) {
		second = (int)(packed % 100);
		packed /= 100;
	} else if (scan_char(&at, '.') && !scan_number(&at, 2, 2, &second)) {
		return false;
	}

	const int minute = (int)(packed % 100);
	const int hour = (int)(packed / 100 % 100);
	const int day = (int)(packed / 10000);

	if (day < 19700000 || hour > 23 || minute > 59 || second > 59)
		return false;
	*date = unpack_date(day);
	*daytime = hour * NSEC_PER_HOUR + minute * NSEC_PER_MIN + second * NSEC_PER_SEC;
	*cursor = at;
	return true;
}

/* Times of day. */

/* Takes `noon` or `midnight`, also after `12`, or at(1)'s `teatime`. */
static bool scan_named_time(const char **cursor, nsec_t *since_midnight)
{
	const char *at = *cursor;

	if (scan_word(cursor, "teatime")) {
		*since_midnight = 16 * NSEC_PER_HOUR;
		return true;
	}
	if (scan_word(&at, "12"))
		at = scan_past_spaces(at);
	if (scan_any_word(&at, "noon midday"))
		*since_midnight = 12 * NSEC_PER_HOUR;
	else if (scan_word(&at, "midnight"))
		*since_midnight = 0;
	else
		return false;
	*cursor = at;
	return true;
}

bool daytime_scan(const char **cursor, nsec_t *since_midnight)
{
	const char *at = *cursor;
	nsec_t minutes = 0;
	int hour;

	if (scan_named_time(cursor, since_midnight))
		return true;
	if (!scan_number(&at, 1, 2, &hour))
		return false;

	const bool colon = scan_char(&at, ':');

	if ((colon || scan_char(&at, '.')) && !scan_minutes(&at, &minutes))
		return false;

	const char *half = scan_past_spaces(at);
	const bool is_pm = scan_any_word(&half, "pm p.m. p.m");

	if (is_pm || scan_any_word(&half, "am a.m. a.m")) {
		if (hour < 1 || hour > 12)
			return false;
		hour = hour % 12 + (is_pm ? 12 : 0);
		at = half;
	} else if (!colon) {
		return false; /* `7` and `7.30` could be anything */
	}
	if (hour * NSEC_PER_HOUR + minutes > NSEC_PER_DAY)
		return false;
	*since_midnight = hour * NSEC_PER_HOUR + minutes;
	*cursor = at;
	return true;
}

bool date_scan_offset(const char **cursor, nsec_t *size)
{
	int hours;
	int minutes = 0;

	if (scan_number(cursor, 3, 4, &hours)) {
		minutes = hours % 100;
		hours /= 100;
	} else if (!scan_number(cursor, 1, 2, &hours) ||
		   (scan_char(cursor, ':') && !scan_number(cursor, 2, 2, &minutes))) {
		return false;
	}
	*size = hours * NSEC_PER_HOUR + minutes * NSEC_PER_MIN;
	return hours < 24 && minutes < 60 && !scan_is_letter(**cursor);
}
