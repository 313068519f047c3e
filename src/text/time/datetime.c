#include "text/time/datetime.h"

#include <errno.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"
#include "text/time/date.h"
#include "text/time/daytime.h"

/*
 * The parts of a time come in almost any order, so each has a reader, which returns 1 if it took
 * its part, 0 if the text at the cursor is something else, or a negative errno.
 */
struct reader {
	const char *at;
	struct datetime *datetime;
	struct reason *reason;
	/* Words of four digits, which are years or times as HHMM: see place_figures(). */
	int figures[2];
	size_t figure_count;
	bool figures_lead; /* the first of them came before the month */
	bool says_midnight;
};

int datetime_refuse(const struct datetime *datetime, const char *culprit, struct reason *reason)
{
	const char *text = datetime->text;
	const size_t length = strcspn(culprit, scan_is_letter(*culprit) ? " ," : " ");
	const bool whole = culprit == text && !text[length];

	if (strchr(text, '*') || strstr(text, ".."))
		return reason_set(reason, EINVAL,
				  "%s is not one time, and a calendar needs the word every before "
				  "it; write one such as 'every Mon..Fri 07:30'",
				  format_quote(text).text);
	return reason_set(reason, EINVAL,
			  "%s%s%s is not understood%s; write a time such as +5min, 07:30, "
			  "'tomorrow 7am' or '2027-01-05 07:30', and label=TEXT for a label",
			  format_quote_part(culprit, length).text, whole ? "" : " in ",
			  whole ? "" : format_quote(text).text,
			  scan_is_letter(*culprit) ? " (days and months go by their English names)"
						   : "");
}

static int refuse_second(const struct reader *reader, const char *part)
{
	return reason_set(reader->reason, EINVAL, "%s has more than one %s; write only one",
			  format_quote(reader->datetime->text).text, part);
}

static int set_number(struct reader *reader, int *field, int value, const char *part)
{
	if (*field != DATETIME_UNSET)
		return refuse_second(reader, part);
	*field = value;
	return 1;
}

static int set_daytime(struct reader *reader, nsec_t daytime)
{
	if (reader->datetime->daytime != DATETIME_UNSET)
		return refuse_second(reader, "time of day");
	reader->datetime->daytime = daytime;
	return 1;
}

static int read_filler(struct reader *reader)
{
	const char **at = &reader->at;

	return scan_char(at, ' ') || scan_char(at, ',') || scan_word(at, "at") ||
	       scan_word(at, "on") || scan_word(at, "of") || scan_word(at, "the") ||
	       scan_word(at, "this");
}

/* After an offset, brackets hold only a remark on it: `+0100 (CET)`, `+01:00[Europe/Berlin]`. */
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
			return refuse_second(reader, "date");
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
	if (digits == 0 || !(*after == ':' || scan_word(&after, "am") || scan_word(&after, "pm")))
		return 0;
	after += strcspn(after, " ");

	const char *half = scan_past_spaces(after);

	if (scan_word(&half, "am") || scan_word(&half, "pm"))
		after = half;
	return reason_set(reader->reason, EINVAL,
			  "%s is not a time of day; write 00:00 to 24:00, or 12:00am to 11:59pm",
			  format_quote_part(at, (size_t)(after - at)).text);
}

/* ISO 8601's HH, HHMM and HHMMSS[.FRACTION]. */
static bool scan_packed_time(const char **cursor, nsec_t *time)
{
	const char *at = *cursor;
	const size_t digits = scan_count_digits(at);
	nsec_t fraction = 0;
	int figures;

	if (digits % 2 || !scan_number(&at, 2, 6, &figures) || *at == ':')
		return false;
	if (digits == 6)
		scan_fraction(&at, NSEC_PER_SEC, &fraction);
	figures *= digits == 2 ? 10000 : digits == 4 ? 100 : 1;
	*time = figures / 10000 * NSEC_PER_HOUR + figures / 100 % 100 * NSEC_PER_MIN +
		figures % 100 * NSEC_PER_SEC + fraction;
	if (figures / 100 % 100 > 59 || figures % 100 > 59 || *time > NSEC_PER_DAY)
		return false;
	*cursor = at;
	return true;
}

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
		return refuse_second(reader, "date");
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

static int read_day_or_year(struct reader *reader)
{
	struct date *date = &reader->datetime->date;
	const char *at = reader->at;
	int number;

	if (reader->figure_count < 2 && scan_number(&at, 4, 4, &number)) {
		if (reader->figure_count == 0)
			reader->figures_lead = date->month == DATETIME_UNSET;
		reader->figures[reader->figure_count++] = number;
	} else if (date->year == DATETIME_UNSET && scan_number(&at, 5, 6, &number)) {
		date->year = number;
	} else if (date->day == DATETIME_UNSET && scan_number(&at, 1, 2, &number)) {
		date->day = number;
		if (!scan_word(&at, "st") && !scan_word(&at, "nd") && !scan_word(&at, "rd") &&
		    !scan_word(&at, "th") && !scan_char(&at, '.'))
			scan_char(&at, '-');
	} else {
		return 0;
	}
	reader->at = at;
	return 1;
}

/* H, HH, HMM, HHMM or H[H]:MM. */
static bool scan_offset_size(const char **cursor, nsec_t *size)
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

/* `UTC+2` is east of Greenwich, as people mean it, and not west as in POSIX. */
static int read_offset(struct reader *reader)
{
	const char *at = reader->at;
	const bool named = scan_word(&at, "utc") || scan_word(&at, "gmt");
	const bool west = scan_char(&at, '-');
	nsec_t size;

	/* With no time of day, `tomorrow +2` and `2027-01-05-07:30` are not meant as offsets. */
	if ((!west && !scan_char(&at, '+')) ||
	    (!named && reader->datetime->daytime == DATETIME_UNSET))
		return 0;
	if (!scan_offset_size(&at, &size))
		return reason_set(reader->reason, EINVAL,
				  "%s is not an offset from UTC; write one as in '07:30 +02:00' or "
				  "'07:30 -0530'",
				  format_quote(reader->at).text);
	/* Where a zone has no abbreviation, Go prints the offset twice: `-0300 -03`. */
	if (reader->datetime->has_offset && reader->datetime->offset != (west ? -size : size))
		return refuse_second(reader, "zone");
	reader->datetime->has_offset = true;
	reader->datetime->offset = west ? -size : size;
	reader->at = at;
	return 1;
}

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

/*
 * Where to point in a refusal. An unknown word is first taken for a zone, but a zone follows the
 * time of day, so one that came before it is the likelier mistake.
 */
static const char *likeliest_fault(const struct reader *reader)
{
	const struct datetime *datetime = reader->datetime;

	return datetime->zone && !datetime->zone_follows_time ? datetime->zone : reader->at;
}

static bool is_hhmm(int figures)
{
	return figures / 100 < 24 && figures % 100 < 60;
}

static bool is_year(int figures)
{
	return figures >= 1970 && figures <= DATE_LAST_YEAR;
}

/* Which of the four-digit words is the time of day, or -1 if none is. */
static int find_hhmm(const struct reader *reader)
{
	const struct datetime *datetime = reader->datetime;
	const int *figures = reader->figures;

	if (datetime->daytime != DATETIME_UNSET)
		return -1;
	if (reader->figure_count == 2)
		return reader->figures_lead && is_hhmm(figures[0]) && is_year(figures[1]) ? 0 : 1;
	if (datetime->date.year != DATETIME_UNSET || datetime->date.month == DATETIME_UNSET)
		return 0;
	/* After a date, `1930` looks too much like a year to be taken for a time. */
	return is_year(figures[0]) || (!reader->figures_lead && figures[0] / 100 == 19) ? -1 : 0;
}

/* Makes each four-digit word the year or, as at(1) writes it, the time of day. */
static int place_figures(struct reader *reader)
{
	struct datetime *datetime = reader->datetime;
	const int hhmm = find_hhmm(reader);

	for (int i = 0; i < (int)reader->figure_count; i++) {
		const int figures = reader->figures[i];

		if (i == hhmm && is_hhmm(figures)) {
			datetime->daytime =
				figures / 100 * NSEC_PER_HOUR + figures % 100 * NSEC_PER_MIN;
		} else if (datetime->date.year == DATETIME_UNSET) {
			datetime->date.year = figures;
			datetime->year_may_be_time =
				is_hhmm(figures) &&
				(hhmm < 0 ? reader->figures_lead &&
						    datetime->daytime == DATETIME_UNSET
					  : hhmm == 0 && is_year(reader->figures[0]));
		} else {
			return reason_set(reader->reason, EINVAL,
					  "'%04d' in %s is a second year or time; write one of "
					  "each, as in '2027-01-05 07:30'",
					  figures, format_quote(datetime->text).text);
		}
	}
	if (datetime->date.year < 1970 && datetime->daytime == DATETIME_UNSET)
		return datetime_refuse_year(datetime, reader->reason);
	return 0;
}

int datetime_refuse_year(const struct datetime *datetime, struct reason *reason)
{
	return reason_set(reason, EINVAL,
			  "'%04d' in %s may be a year or a time; write a time with a colon, as in "
			  "'20:00 Jan 31', or a date as in 2027-01-31",
			  datetime->date.year, format_quote(datetime->text).text);
}

int datetime_parse(const char *text, struct datetime *datetime, struct reason *reason)
{
	static int (*const parts[])(struct reader *) = {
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

		for (size_t i = 0; result == 0 && i < sizeof(parts) / sizeof(*parts); i++)
			result = parts[i](&reader);
		if (result < 0)
			return result;
		if (result == 0)
			return datetime_refuse(datetime, likeliest_fault(&reader), reason);
	}
	/* `midnight today` means the end of today, not its start. */
	if (reader.says_midnight && datetime->named_day == DAY_TODAY)
		datetime->named_day = DAY_TONIGHT;
	return reader.figure_count > 0 ? place_figures(&reader) : 0;
}
