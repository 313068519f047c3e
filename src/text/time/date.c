#include "text/time/date.h"

#include <errno.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"

enum {
	MONTH_COUNT = 12,
	FIELD_COUNT = 3
};

static const char *const months[MONTH_COUNT] = {
	"January", "February", "March",     "April",   "May",      "June",
	"July",    "August",   "September", "October", "November", "December",
};

static const char *const weekdays[WEEKDAY_COUNT] = {
	"Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday",
};

/* A number between separators. A month's name has no digits. */
struct field {
	int value;
	size_t digits;
};

static bool scan_name(const char **cursor, const char *const *names, int count, int *index)
{
	const size_t length = scan_count_letters(*cursor);

	for (int i = 0; length >= 3 && i < count; i++) {
		if (scan_begins(*cursor, length, names[i])) {
			*index = i;
			*cursor += length;
			return true;
		}
	}
	return false;
}

bool date_scan_month(const char **cursor, int *month)
{
	if (!scan_name(cursor, months, MONTH_COUNT, month))
		return false;
	++*month;
	return true;
}

bool date_scan_weekday(const char **cursor, int *weekday)
{
	return scan_name(cursor, weekdays, WEEKDAY_COUNT, weekday);
}

const char *date_month_name(int month)
{
	return months[month - 1];
}

const char *date_weekday_name(enum weekday weekday)
{
	return weekdays[weekday];
}

static int refuse(const char *start, const char *end, const char *fault, struct reason *reason)
{
	return reason_set(reason, EINVAL, "%s %s; write YYYY-MM-DD, as in 2027-01-05",
			  format_quote_part(start, (size_t)(end - start)).text, fault);
}

/* ISO 8601's week 1 is the one with 4 January in it. */
static day_t first_week(int year)
{
	const day_t fourth = civil_day_from_date((struct date){year, 1, 4});

	return fourth - civil_weekday(fourth);
}

/* YYYY-Www-D and YYYY-DDD. */
static int scan_counted(const char **cursor, struct date *date, struct reason *reason)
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
			return refuse(*cursor, at, "is not a day of a week", reason);
		day = first_week(year) + (day_t)(week - 1) * WEEKDAY_COUNT + count - 1;
		end = first_week(year + 1);
	} else if (scan_number(&at, 3, 3, &count)) {
		day = civil_day_from_date((struct date){year, 1, 1}) + count - 1;
		end = civil_day_from_date((struct date){year + 1, 1, 1});
	} else {
		return 0;
	}
	if (count < 1 || day >= end)
		return refuse(*cursor, at, "is not a day of that year", reason);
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
 * With dots the day comes first. With slashes or dashes, day and month may come in either order, so
 * only a name or a number over 12 tells them apart.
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
			first, date_month_name(second), year, first, second, second,
			date_month_name(first));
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
	const int counted = scan_counted(cursor, date, reason);

	if (counted != 0)
		return counted;

	const size_t count = scan_fields(&at, fields);

	if (count == 1 && fields[0].digits == 8) {
		const int figures = fields[0].value;

		*date = (struct date){figures / 10000, figures / 100 % 100, figures % 100};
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
		return refuse(start, at, "is ambiguous without a four-digit year", reason);
	return order_year_last(start, at, fields, date, reason);
}

bool date_scan_packed(const char **cursor, struct date *date, nsec_t *daytime)
{
	const size_t digits = scan_count_digits(*cursor);
	const char *at = *cursor;
	int64_t figures; /* YYYYMMDDhhmm */
	int second = 0;

	if ((digits != 12 && digits != 14) || !scan_whole(&at, &figures))
		return false;
	if (digits == 14) {
		second = (int)(figures % 100);
		figures /= 100;
	} else if (scan_char(&at, '.') && !scan_number(&at, 2, 2, &second)) {
		return false;
	}

	const int minute = (int)(figures % 100);
	const int hour = (int)(figures / 100 % 100);
	const int day = (int)(figures / 10000);

	if (day < 19700000 || hour > 23 || minute > 59 || second > 59)
		return false;
	*date = (struct date){day / 10000, day / 100 % 100, day % 100};
	*daytime = hour * NSEC_PER_HOUR + minute * NSEC_PER_MIN + second * NSEC_PER_SEC;
	*cursor = at;
	return true;
}
