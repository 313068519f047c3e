/*
 * Parses a date and time, and finds the instant that it means. The fields may come in almost any
 * order, and most may be left out:
 *
 *   07:30   7pm   0730 UTC                         a time of day: the next such time
 *   tomorrow 7am   tonight 8pm   next Friday noon  with a named day or a weekday
 *   2027-01-05 07:30   Jan 5th at 19:30            with a date
 *   07:30 Europe/Berlin   7am UTC+2   07:30 CET    with a zone, an offset or a local abbreviation
 *   2027-01-05T07:30:00Z   20270105T0730+01        ISO 8601
 *   Tue Jan  5 08:00:00 CET 2027                   date(1)
 *   Tue, 05 Jan 2027 01:30:00 -0530                RFC 5322
 *
 * date.c lists the forms of a date and of a time of day.
 */
#include "datetime.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"

enum {
	ANY_LEAP_YEAR = 2000,
	DATE_REPEATS_WITHIN_DAYS = 8 * 366, /* 29 February, around 2100 */
	WEEKDAY_REPEATS_WITHIN_DAYS = 8,
	ZONE_NAME_SIZE = 64,
	ABBREVIATION_MAX = 5
};

/* One call of datetime_parse(). */
struct reader {
	const char *at;
	struct datetime *datetime;
	struct reason *reason;
	/* Numbers of four digits, each a year or a time as HHMM: assign_numbers() decides. */
	int numbers[2];
	size_t number_count;
	bool number_precedes_month; /* numbers[0] came before any month */
	bool says_midnight;
};

/* Refuses the word at `culprit`, within the text, as not understood. */
static int refuse_word(const struct datetime *datetime, const char *culprit, struct reason *reason)
{
	const char *text = datetime->text;
	const size_t length = strcspn(culprit, scan_is_letter(*culprit) ? " ," : " ");
	const bool whole = culprit == text && !text[length];

	if (strchr(text, '*') || strstr(text, ".."))
		return reason_refuse(reason, text,
				     "is not one time, and a calendar needs the word every before "
				     "it; write one such as 'every Mon..Fri 07:30'");
	return reason_set(reason, EINVAL,
			  "%s%s%s is not understood%s; write a time such as +5min, 07:30, "
			  "'tomorrow 7am' or '2027-01-05 07:30', and label=TEXT for a label",
			  format_quote_part(culprit, length).text, whole ? "" : " in ",
			  whole ? "" : format_quote(text).text,
			  scan_is_letter(*culprit) ? " (days and months go by their English names)"
						   : "");
}

static int refuse_year(const struct datetime *datetime, struct reason *reason)
{
	return reason_set(reason, EINVAL,
			  "'%04d' in %s may be a year or a time; write a time with a colon, as in "
			  "'20:00 Jan 31', or a date as in 2027-01-31",
			  datetime->date.year, format_quote(datetime->text).text);
}

static int refuse_repeated(const struct datetime *datetime, const char *field,
			   struct reason *reason)
{
	return reason_refuse(reason, datetime->text, "has more than one %s; write only one", field);
}

/*
 * Text to fields.
 *
 * The fields come in almost any order, so datetime_parse() tries each read_ function in turn. That
 * returns 1 if it took something, 0 if the text at the cursor is not its kind, or a negative errno.
 * The set_ functions return 1 or a negative errno.
 */

static int set_number(struct reader *reader, int *field, int value, const char *name)
{
	if (*field != DATETIME_UNSET)
		return refuse_repeated(reader->datetime, name, reader->reason);
	*field = value;
	return 1;
}

static int set_daytime(struct reader *reader, nsec_t daytime)
{
	if (reader->datetime->daytime != DATETIME_UNSET)
		return refuse_repeated(reader->datetime, "time of day", reader->reason);
	reader->datetime->daytime = daytime;
	return 1;
}

static int read_filler(struct reader *reader)
{
	const char **at = &reader->at;

	return scan_char(at, ' ') || scan_char(at, ',') || scan_any_word(at, "at on of the this");
}

/*
 * Skips the brackets around a zone, as in `16:00 (Japan)`. After an offset they hold only a remark,
 * which is skipped too: `+0100 (CET)`, `+01:00[Europe/Berlin]`.
 */
static int read_bracket(struct reader *reader)
{
	const char *closing = strpbrk(reader->at, ")]");

	if (closing == reader->at && reader->datetime->zone) {
		reader->at++;
		return 1;
	}
	if (!closing || (*reader->at != '(' && *reader->at != '['))
		return 0;
	reader->at = reader->datetime->has_offset ? closing + 1 : reader->at + 1;
	return 1;
}

static int read_named_day(struct reader *reader)
{
	static const char *const names[] = {
		[DAY_YESTERDAY] = "yesterday",
		[DAY_TODAY] = "today",
		[DAY_TONIGHT] = "tonight",
		[DAY_TOMORROW] = "tomorrow",
	};

	for (enum named_day day = DAY_YESTERDAY; day <= DAY_TOMORROW; day++) {
		if (!scan_word(&reader->at, names[day]))
			continue;
		if (reader->datetime->named_day != DAY_UNNAMED)
			return refuse_repeated(reader->datetime, "date", reader->reason);
		reader->datetime->named_day = day;
		return 1;
	}
	return 0;
}

static int read_weekday(struct reader *reader)
{
	const char *at = reader->at;
	const bool next = scan_word(&at, "next");
	int weekday;

	at = scan_past_spaces(at);
	if (!date_scan_weekday(&at, &weekday))
		return 0;
	scan_char(&at, '.');
	reader->at = at;
	reader->datetime->after_today = next;
	return set_number(reader, &reader->datetime->weekday, weekday, "weekday");
}

static int read_daytime(struct reader *reader)
{
	const size_t digits = scan_count_digits(reader->at);
	const char *after = scan_past_spaces(reader->at + digits);
	const char *at = reader->at;
	nsec_t daytime;

	/* In `Jan 12 noon` the 12 is the day. */
	if (reader->datetime->date.month != DATETIME_UNSET &&
	    reader->datetime->date.day == DATETIME_UNSET && digits > 0 &&
	    daytime_scan(&after, &daytime))
		return 0;
	if (daytime_scan(&reader->at, &daytime)) {
		reader->says_midnight = scan_word(&after, "midnight");
		return set_daytime(reader, daytime);
	}
	/* Refuse what is shaped like a time but is none, such as `7:60` or `13 pm`. */
	if (digits == 0 || !(*after == ':' || scan_any_word(&after, "am pm")))
		return 0;
	after += strcspn(after, " ");

	const char *half = scan_past_spaces(after);

	if (scan_any_word(&half, "am pm"))
		after = half;
	return reason_set(reader->reason, EINVAL,
			  "%s is not a time of day; write 00:00 to 24:00, or 12:00am to 11:59pm",
			  format_quote_part(at, (size_t)(after - at)).text);
}

/* Takes ISO 8601's HH, HHMM or HHMMSS[.FRACTION]. */
static bool scan_packed_time(const char **cursor, nsec_t *time)
{
	const char *at = *cursor;
	const size_t digits = scan_count_digits(at);
	nsec_t fraction = 0;
	int number;

	if (digits % 2 || !scan_number(&at, 2, 6, &number) || *at == ':')
		return false;
	if (digits == 6)
		scan_fraction(&at, NSEC_PER_SEC, &fraction);
	number *= digits == 2 ? 10000 : digits == 4 ? 100 : 1;
	*time = number / 10000 * NSEC_PER_HOUR + number / 100 % 100 * NSEC_PER_MIN +
		number % 100 * NSEC_PER_SEC + fraction;
	if (number / 100 % 100 > 59 || number % 100 > 59 || *time > NSEC_PER_DAY)
		return false;
	*cursor = at;
	return true;
}

/* Takes a date that is one word, and a time that is joined to it, as in `2027-01-05T07:30`. */
static int read_date(struct reader *reader)
{
	struct date *date = &reader->datetime->date;
	struct date found;
	nsec_t daytime;
	const bool packed = date_scan_packed(&reader->at, &found, &daytime);
	const int result = packed ? 1 : date_scan(&reader->at, &found, reader->reason);

	if (result <= 0)
		return result;
	if (date->year != DATETIME_UNSET || date->month != DATETIME_UNSET ||
	    date->day != DATETIME_UNSET)
		return refuse_repeated(reader->datetime, "date", reader->reason);
	*date = found;
	if (packed)
		return set_daytime(reader, daytime);
	if (!*reader->at || !strchr("Tt_", *reader->at) || !scan_is_digit(reader->at[1]))
		return 1;
	reader->at++;
	if (daytime_scan(&reader->at, &daytime) || scan_packed_time(&reader->at, &daytime))
		return set_daytime(reader, daytime);
	return 1;
}

static int read_month(struct reader *reader)
{
	int month;

	if (!date_scan_month(&reader->at, &month))
		return 0;
	if (!scan_char(&reader->at, '.'))
		scan_char(&reader->at, '-');
	return set_number(reader, &reader->datetime->date.month, month, "month");
}

/* Takes a number that stands alone. Its length tells a day of the month from a year. */
static int read_day_or_year(struct reader *reader)
{
	struct date *date = &reader->datetime->date;
	const char *at = reader->at;
	int number;

	if (reader->number_count < 2 && scan_number(&at, 4, 4, &number)) {
		if (reader->number_count == 0)
			reader->number_precedes_month = date->month == DATETIME_UNSET;
		reader->numbers[reader->number_count++] = number;
	} else if (date->year == DATETIME_UNSET && scan_number(&at, 5, 6, &number)) {
		date->year = number;
	} else if (date->day == DATETIME_UNSET && scan_number(&at, 1, 2, &number)) {
		date->day = number;
		if (!date_scan_suffix(&at) && !scan_char(&at, '.'))
			scan_char(&at, '-');
	} else {
		return 0;
	}
	reader->at = at;
	return 1;
}

/* `UTC+2` is east of Greenwich, as people mean it, and not west as in POSIX. */
static int read_offset(struct reader *reader)
{
	const char *at = reader->at;
	const bool named = scan_any_word(&at, "utc gmt");
	const bool west = scan_char(&at, '-');
	nsec_t size;

	/* With no time of day, `tomorrow +2` and `2027-01-05-07:30` are not meant as offsets. */
	if ((!west && !scan_char(&at, '+')) ||
	    (!named && reader->datetime->daytime == DATETIME_UNSET))
		return 0;
	if (!date_scan_offset(&at, &size))
		return reason_refuse(reader->reason, reader->at,
				     "is not an offset from UTC; write one as in '07:30 +02:00' or "
				     "'07:30 -0530'");
	/* Where a zone has no abbreviation, Go prints the offset twice: `-0300 -03`. */
	if (reader->datetime->has_offset && reader->datetime->offset != (west ? -size : size))
		return refuse_repeated(reader->datetime, "zone", reader->reason);
	reader->datetime->has_offset = true;
	reader->datetime->offset = west ? -size : size;
	reader->at = at;
	return 1;
}

/* Takes any other word as the name of a zone. find_named_clock() looks it up. */
static int read_zone(struct reader *reader)
{
	if (!scan_is_letter(*reader->at) || reader->datetime->zone)
		return 0;

	const char *end = reader->at;

	while (scan_is_letter(*end) || scan_is_digit(*end) || (*end && strchr("/_+-", *end)))
		end++;
	reader->datetime->zone = reader->at;
	reader->datetime->zone_follows_time = reader->datetime->daytime != DATETIME_UNSET;
	reader->datetime->zone_length = (size_t)(end - reader->at);
	reader->at = end;
	return 1;
}

static bool is_hhmm(int number)
{
	return number / 100 < 24 && number % 100 < 60;
}

static bool is_year(int number)
{
	return number >= 1970 && number <= DATE_LAST_YEAR;
}

/* The index of the four-digit number that may be the time of day, or -1 if none may. */
static int find_hhmm(const struct reader *reader)
{
	const struct datetime *datetime = reader->datetime;
	const int *numbers = reader->numbers;
	const bool before_month = reader->number_precedes_month;

	if (datetime->daytime != DATETIME_UNSET)
		return -1;
	/* `0730 Jan 5 2027`, or else `Jan 5 2027 0730`. */
	if (reader->number_count == 2)
		return before_month && is_hhmm(numbers[0]) && is_year(numbers[1]) ? 0 : 1;
	if (datetime->date.year != DATETIME_UNSET || datetime->date.month == DATETIME_UNSET)
		return 0;
	/* After a date, `1930` looks too much like a year to be taken for a time. */
	return is_year(numbers[0]) || (!before_month && numbers[0] / 100 == 19) ? -1 : 0;
}

/*
 * Whether the number that is taken for the year could be meant as the time instead: it leads a text
 * with no time, or it could swap with the number that is taken for the time. `hhmm` is from
 * find_hhmm().
 */
static bool year_could_be_time(const struct reader *reader, int hhmm)
{
	if (hhmm < 0)
		return reader->number_precedes_month && reader->datetime->daytime == DATETIME_UNSET;
	return hhmm == 0 && is_year(reader->numbers[0]);
}

/* Makes each four-digit number the year or, as at(1) writes it, the time of day. */
static int assign_numbers(struct reader *reader)
{
	struct datetime *datetime = reader->datetime;
	const int hhmm = find_hhmm(reader);

	for (int i = 0; i < (int)reader->number_count; i++) {
		const int number = reader->numbers[i];

		if (i == hhmm && is_hhmm(number)) {
			datetime->daytime =
				number / 100 * NSEC_PER_HOUR + number % 100 * NSEC_PER_MIN;
		} else if (datetime->date.year == DATETIME_UNSET) {
			datetime->date.year = number;
			datetime->year_may_be_time =
				is_hhmm(number) && year_could_be_time(reader, hhmm);
		} else {
			return reason_set(reader->reason, EINVAL,
					  "'%04d' in %s is a second year or time; write one of "
					  "each, as in '2027-01-05 07:30'",
					  number, format_quote(datetime->text).text);
		}
	}
	if (datetime->date.year < 1970 && datetime->daytime == DATETIME_UNSET)
		return refuse_year(datetime, reader->reason);
	return 0;
}

int datetime_parse(const char *text, struct datetime *datetime, struct reason *reason)
{
	static int (*const readers[])(struct reader *) = {
		read_filler, read_bracket, read_named_day,   read_weekday, read_daytime,
		read_date,   read_month,   read_day_or_year, read_offset,  read_zone,
	};
	struct reader reader = {.at = text, .datetime = datetime, .reason = reason};

	*datetime = (struct datetime){
		.text = text,
		.date = {DATETIME_UNSET, DATETIME_UNSET, DATETIME_UNSET},
		.weekday = DATETIME_UNSET,
		.daytime = DATETIME_UNSET,
	};
	while (*reader.at) {
		int result = 0;

		for (size_t i = 0; result == 0 && i < sizeof(readers) / sizeof(*readers); i++)
			result = readers[i](&reader);
		if (result < 0)
			return result;
		/* An unknown word before the time was taken for a zone. Blame that word. */
		if (result == 0 && datetime->zone && !datetime->zone_follows_time)
			return refuse_word(datetime, datetime->zone, reason);
		if (result == 0)
			return refuse_word(datetime, reader.at, reason);
	}
	/* `midnight today` means the end of today, not its start. */
	if (reader.says_midnight && datetime->named_day == DAY_TODAY)
		datetime->named_day = DAY_TONIGHT;
	return reader.number_count > 0 ? assign_numbers(&reader) : 0;
}

/* Fields to an instant. */

/* `daytime` on `day`. A day that is out of range is clamped, so that nothing overflows. */
static local_t local_time(day_t day, nsec_t daytime)
{
	if (day < DATETIME_EARLIEST / NSEC_PER_DAY)
		return DATETIME_EARLIEST;
	return day > NSEC_LIMIT / NSEC_PER_DAY ? NSEC_LIMIT + NSEC_PER_DAY
					       : day * NSEC_PER_DAY + daytime;
}

static nsec_t distance(nsec_t a, nsec_t b)
{
	return nsec_sub(nsec_max(a, b), nsec_min(a, b));
}

static bool is_nearer(nsec_t instant, nsec_t other, nsec_t now)
{
	return distance(instant, now) < distance(other, now);
}

/*
 * Like local_clock_instant(). But where the clocks go back and show `local` twice, a `nearest`
 * context gets whichever of the two is nearer to now.
 */
static nsec_t choose_instant(const struct local_clock *clock, local_t local,
			     const struct datetime_context *context)
{
	const nsec_t first = local_clock_instant(clock, local);

	if (!context->nearest || !clock->zone)
		return first;

	const nsec_t second = local - zone_offset(clock->zone, zone_era_at(clock->zone, first).end);

	return local_clock_reading(clock, second) == local && is_nearer(second, first, context->now)
		       ? second
		       : first;
}

static int check_date(const struct datetime *datetime, struct reason *reason)
{
	const struct date date = datetime->date;

	if (date.year == DATETIME_UNSET && date.month == DATETIME_UNSET &&
	    date.day == DATETIME_UNSET)
		return 0;
	if (date.month == DATETIME_UNSET || date.day == DATETIME_UNSET)
		return reason_refuse(reason, datetime->text,
				     "has a number or month that is no whole date or time; write a "
				     "date as '5 Jan 2027', and a time as 07:30 or 7am");
	if (datetime->named_day != DAY_UNNAMED)
		return refuse_repeated(datetime, "date", reason);
	if (date.month < 1 || date.month > 12)
		return reason_refuse(
			reason, datetime->text,
			"is impossible: there is no month %d; write YYYY-MM-DD, as in 2027-01-05",
			date.month);
	if (date.year > DATE_LAST_YEAR)
		return reason_too_late(datetime->text, reason);

	const int days = civil_days_in_month(
		date.year == DATETIME_UNSET ? ANY_LEAP_YEAR : date.year, date.month);

	if (date.day < 1 || date.day > days)
		return reason_refuse(
			reason, datetime->text,
			"is impossible: that %s has no day %d; write a day from 1 to %d",
			format_month_name(date.month), date.day, days);
	return 0;
}

static int refuse_zone(const struct datetime *datetime, const char *name, const struct zone *local,
		       struct reason *reason)
{
	const size_t letters = scan_count_letters(name);
	const bool has_time =
		datetime->daytime != DATETIME_UNSET || datetime->date.day != DATETIME_UNSET;

	if (strchr(name, '/'))
		return reason_refuse(reason, name,
				     "is not a known zone; write one as in '07:30 Europe/Berlin', "
				     "or an offset as in '07:30 +02:00'");
	/*
	 * Speak of abbreviations only if the word looks like one and stands where a zone would. Two
	 * letters that end in lower case are more often a foreign weekday, such as `Mi` or `ma`.
	 */
	if (!has_time || datetime->zone == datetime->text || name[letters] ||
	    letters > ABBREVIATION_MAX || (letters == 2 && name[1] >= 'a') ||
	    (datetime->daytime != DATETIME_UNSET && !datetime->zone_follows_time))
		return refuse_word(datetime, datetime->zone, reason);
	return reason_refuse(reason, name,
			     "is not an abbreviation of the local zone, %s, and those of other "
			     "zones are ambiguous; write a zone as in '07:30 Asia/Kolkata', an "
			     "offset as in '07:30 +05:30', or label=TEXT for a label",
			     zone_name(local));
}

/*
 * Whether the name is like EST or CET. The database has zones of those names, but such a word is
 * read only as an abbreviation of the local zone, since it means different things in different
 * places.
 */
static bool is_ambiguous_abbreviation(const char *name)
{
	return strlen(name) == 3 && scan_equals(name + 2, "t") && !scan_equals(name, "uct");
}

/* Looks up `datetime->zone`. An abbreviation has the meaning that it has around `near`. */
static int find_named_clock(const struct datetime *datetime, nsec_t near,
			    const struct zone_source *zones, struct local_clock *clock,
			    struct reason *reason)
{
	char name[ZONE_NAME_SIZE];

	snprintf(name, sizeof(name), "%.*s", (int)datetime->zone_length, datetime->zone);
	*clock = (struct local_clock){0};
	if (scan_equals(name, "z") || scan_equals(name, "ut") || scan_equals(name, "utc") ||
	    scan_equals(name, "gmt") ||
	    zone_find_abbreviation(zones->local, name, near, &clock->offset))
		return 0;
	if (!is_ambiguous_abbreviation(name))
		clock->zone = zones->find(zones->context, name);
	return clock->zone ? 0 : refuse_zone(datetime, name, zones->local, reason);
}

static bool is_upper_case_abbreviation(const struct datetime *datetime)
{
	const size_t length = datetime->zone_length;

	return length >= 3 && length <= ABBREVIATION_MAX &&
	       scan_count_letters(datetime->zone) == length && datetime->zone[length - 1] <= 'Z';
}

/* The clock of the text's offset or zone, which must agree, or else that of the local zone. */
static int find_clock(const struct datetime *datetime, nsec_t now, const struct zone_source *zones,
		      struct local_clock *clock, struct reason *reason)
{
	const bool dated = datetime->date.year != DATETIME_UNSET;
	const nsec_t daytime = nsec_max(datetime->daytime, 0);
	const local_t local =
		dated ? local_time(civil_day_from_date(datetime->date), daytime) : now;

	*clock = (struct local_clock){datetime->has_offset ? NULL : zones->local, datetime->offset};
	if (!datetime->zone)
		return 0;

	struct local_clock named;
	const int result = find_named_clock(datetime, local, zones, &named, reason);

	/* Go prints an abbreviation after the offset, which tells all that is needed. */
	if (result < 0)
		return dated && datetime->has_offset && is_upper_case_abbreviation(datetime)
			       ? 0
			       : result;
	if (!datetime->has_offset)
		*clock = named;
	else if (local_clock_instant(&named, local) != local_clock_instant(clock, local))
		return reason_set(reason, EINVAL,
				  "the offset and the zone in %s disagree; write only one of them",
				  format_quote(datetime->text).text);
	return 0;
}

static bool is_ahead(const struct local_clock *clock, day_t day, nsec_t daytime, nsec_t now)
{
	return local_clock_instant(clock, local_time(day, daytime)) > now;
}

/* The first day that fits what is written, and on which the time is still to come. */
static day_t find_next_day(const struct datetime *datetime, const struct local_clock *clock,
			   nsec_t daytime, nsec_t now)
{
	const day_t today = local_clock_day(clock, now);

	if (datetime->date.month != DATETIME_UNSET) {
		struct date date = datetime->date;

		for (date.year = civil_date_from_day(today).year; date.year <= DATE_LAST_YEAR;
		     date.year++)
			if (date.day <= civil_days_in_month(date.year, date.month) &&
			    is_ahead(clock, civil_day_from_date(date), daytime, now))
				break;
		return civil_day_from_date(date);
	}

	/* Start from yesterday, whose time may be moved into today by a daylight-saving gap. */
	day_t day = datetime->after_today ? today + 1 : today - 1;

	for (const day_t last = today + WEEKDAY_REPEATS_WITHIN_DAYS; day < last; day++)
		if ((datetime->weekday == DATETIME_UNSET ||
		     (int)civil_weekday(day) == datetime->weekday) &&
		    is_ahead(clock, day, daytime, now))
			break;
	return day;
}

/* The day that fits what is written, and on which the time is nearest to now; of two, the first. */
static day_t find_nearest_day(const struct datetime *datetime, const struct local_clock *clock,
			      nsec_t daytime, const struct datetime_context *context)
{
	const nsec_t reach = NSEC_PER_DAY * (datetime->date.month != DATETIME_UNSET
						     ? DATE_REPEATS_WITHIN_DAYS
						     : WEEKDAY_REPEATS_WITHIN_DAYS);
	/* The kernel's clock cannot be set to before 1970. */
	day_t day = find_next_day(datetime, clock, daytime, nsec_max(context->now - reach, -1));

	for (;;) {
		const nsec_t instant = choose_instant(clock, local_time(day, daytime), context);
		const day_t next = find_next_day(datetime, clock, daytime, instant);

		if (!is_nearer(choose_instant(clock, local_time(next, daytime), context), instant,
			       context->now))
			return day;
		day = next;
	}
}

static day_t find_day(const struct datetime *datetime, const struct local_clock *clock,
		      nsec_t daytime, const struct datetime_context *context)
{
	if (datetime->date.year != DATETIME_UNSET)
		return civil_day_from_date(datetime->date);
	if (datetime->named_day == DAY_UNNAMED && context->nearest && !datetime->after_today)
		return find_nearest_day(datetime, clock, daytime, context);
	if (datetime->named_day == DAY_UNNAMED)
		return find_next_day(datetime, clock, daytime, context->after);
	return local_clock_day(clock, context->now) + (datetime->named_day == DAY_TOMORROW) -
	       (datetime->named_day == DAY_YESTERDAY);
}

static bool has_day(const struct datetime *datetime)
{
	return datetime->named_day != DAY_UNNAMED || datetime->weekday != DATETIME_UNSET ||
	       datetime->date.day != DATETIME_UNSET;
}

bool datetime_is_time_only(const struct datetime *datetime)
{
	return datetime->daytime != DATETIME_UNSET && !has_day(datetime);
}

/* The time of day to use, which is 0 if none is written. `tonight midnight` gives 24:00. */
static int find_daytime(const struct datetime *datetime, enum bare_day bare_day, nsec_t *daytime,
			struct reason *reason)
{
	const bool tonight = datetime->named_day == DAY_TONIGHT;

	*daytime =
		tonight && datetime->daytime == 0 ? NSEC_PER_DAY : nsec_max(datetime->daytime, 0);
	/* To date(1) `tomorrow` is 24 hours away, and to systemd it is the coming midnight. */
	if (datetime->daytime == DATETIME_UNSET && datetime->named_day != DAY_UNNAMED &&
	    bare_day == BARE_DAY_MIDNIGHT)
		return reason_refuse(reason, datetime->text,
				     "is ambiguous without a time of day; write one, as in "
				     "'tomorrow 07:30', or a span such as +1d");
	if (tonight && *daytime <= 12 * NSEC_PER_HOUR)
		return reason_refuse(reason, datetime->text,
				     "is ambiguous; write 'tonight 8pm' or 'tomorrow 1am'");
	if (datetime->daytime == DATETIME_UNSET && !has_day(datetime))
		return refuse_word(datetime, datetime->text, reason);
	return 0;
}

/* `2030 Jan 31` is a time to at(1). Only this year and the next are likely to be meant as years. */
static int check_year(const struct datetime *datetime, nsec_t now, struct reason *reason)
{
	const int years_ahead =
		datetime->date.year - civil_date_from_day(nsec_floor(now, NSEC_PER_DAY)).year;

	if (datetime->year_may_be_time && (years_ahead < 0 || years_ahead > 1))
		return refuse_year(datetime, reason);
	return 0;
}

/* Sets `time->when` to `elapsed` after the moment at which `time->clock` shows `local`. */
static void set_instant(struct resolved_time *time, local_t local, nsec_t elapsed,
			const struct datetime_context *context)
{
	struct when *when = &time->when;

	when->value = nsec_max(nsec_add(choose_instant(&time->clock, local, context), elapsed),
			       DATETIME_EARLIEST - ZONE_OFFSET_MAX);
	when->local = elapsed == 0 ? local : local_clock_reading(&time->clock, when->value);
	/* WHEN_LOCAL would mean the first pass through a repeated hour, and this is the second. */
	if (local_clock_instant(&time->clock, when->local) != when->value)
		when->kind = WHEN_INSTANT;
}

int datetime_resolve(const struct datetime *datetime, const struct datetime_context *context,
		     struct resolved_time *time, struct reason *reason)
{
	const struct zone_source *zones = context->zones;
	const bool names_zone = datetime->zone || datetime->has_offset;
	const bool whole_day =
		datetime->daytime == DATETIME_UNSET && context->bare_day != BARE_DAY_MIDNIGHT;
	struct local_clock clock;
	nsec_t daytime;
	int result = 0;

	/* If the date is incomplete, report an unknown word first: it may be a misspelled month. */
	if (datetime->zone &&
	    (datetime->date.month == DATETIME_UNSET || datetime->date.day == DATETIME_UNSET))
		result = find_named_clock(datetime, context->now, zones, &clock, reason);
	if (result < 0 || (result = check_date(datetime, reason)) < 0 ||
	    (result = check_year(datetime, context->now, reason)) < 0 ||
	    (result = find_clock(datetime, context->now, zones, &clock, reason)) < 0 ||
	    (result = find_daytime(datetime, context->bare_day, &daytime, reason)) < 0)
		return result;
	if (whole_day && !names_zone)
		clock.zone = context->day_zone;

	const day_t day = find_day(datetime, &clock, whole_day ? NSEC_PER_DAY : daytime, context);

	if (datetime->weekday != DATETIME_UNSET && (int)civil_weekday(day) != datetime->weekday)
		return reason_refuse(reason, datetime->text,
				     "contradicts itself: %s is a %s; write the date without the "
				     "weekday, or correct one of them",
				     format_date(day).text,
				     format_weekday_name(civil_weekday(day)));
	*time = (struct resolved_time){
		.when.kind = !names_zone && clock.zone == zones->local ? WHEN_LOCAL : WHEN_INSTANT,
		.when.undated = datetime->date.year == DATETIME_UNSET,
		.has_clock = true,
		.clock = clock,
		.has_daytime = datetime->daytime != DATETIME_UNSET,
		.has_date = datetime->date.day != DATETIME_UNSET,
	};
	if (whole_day && context->bare_day == BARE_DAY_END)
		set_instant(time, local_time(day + 1, 0), -1, context);
	else
		set_instant(time, local_time(day, daytime), 0, context);
	time->is_abbreviated = datetime->zone && !clock.zone && clock.offset != 0 &&
			       zone_offset(zones->local, time->when.value) == clock.offset;
	return time->when.value < NSEC_LIMIT ? 0 : reason_too_late(datetime->text, reason);
}

static local_t add_months_and_days(local_t local, int months, int days)
{
	const day_t day = nsec_floor(local, NSEC_PER_DAY);

	return local_time(civil_add_months(day, months) + days, local - day * NSEC_PER_DAY);
}

/* The last instant before the present year began in the local zone. */
static nsec_t end_of_last_year(const struct datetime_context *context)
{
	const struct local_clock local = {context->zones->local, 0};
	const int year = civil_date_from_day(local_clock_day(&local, context->now)).year;
	const day_t new_year = civil_day_from_date((struct date){year, 1, 1});

	return local_clock_instant(&local, local_time(new_year, 0)) - 1;
}

int datetime_resolve_sum(const struct datetime *datetime, int sign, const struct span *span,
			 const struct datetime_context *context, struct resolved_time *time,
			 struct reason *reason)
{
	const bool may_be_past = context->nearest || datetime->date.year != DATETIME_UNSET ||
				 datetime->named_day != DAY_UNNAMED;
	struct datetime_context search = *context;
	struct datetime base = *datetime;

	search.bare_day = BARE_DAY_MIDNIGHT;
	/* Days are counted from today, even where the nearest such time is on another day. */
	if (datetime_is_time_only(datetime) && (!context->nearest || span->months || span->days))
		base.named_day = DAY_TODAY;
	else if (datetime->weekday == DATETIME_UNSET)
		search.after = end_of_last_year(context);
	/*
	 * If the result has passed, try the next day or year that fits. When a span is subtracted,
	 * that result may have passed too.
	 */
	for (int tries = 0; tries < 3; tries++) {
		const int result = datetime_resolve(&base, &search, time, reason);

		if (result < 0)
			return result;
		search.after = time->when.value;
		set_instant(time,
			    add_months_and_days(time->when.local, sign * span->months,
						sign * span->days),
			    sign * span_rest(span), context);
		if (may_be_past || time->when.value > context->now)
			return time->when.value < NSEC_LIMIT
				       ? 0
				       : reason_too_late(datetime->text, reason);
		base.named_day = DAY_UNNAMED;
	}
	return reason_refuse(reason, datetime->text,
			     "less %s has passed; write a date, as in '4pm Jan 31 - 3 days'",
			     format_span(span->length).text);
}

nsec_t datetime_add_months(const struct zone *zone, nsec_t instant, int months)
{
	const struct local_clock clock = {zone, 0};

	return local_clock_instant(
		&clock, add_months_and_days(local_clock_reading(&clock, instant), months, 0));
}
