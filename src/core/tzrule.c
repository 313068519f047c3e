#include "core/tzrule.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

enum {
	/* The years whose first instant fits an nsec_t. */
	FIRST_YEAR = 1678,
	LAST_YEAR = 2262,
	SECONDS_PER_HOUR = 3600,
	SECONDS_PER_DAY = 86400,
	OFFSET_HOURS_MAX = 24,
	SWITCH_HOURS_MAX = 167,
};

#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
/* What libc assumes when a rule names a summer time and no dates. */
#define DEFAULT_SWITCHES ",M3.2.0,M11.1.0"

enum day_form {
	DAY_OF_YEAR,        /* `59`: from 0 */
	DAY_OF_COMMON_YEAR, /* `J60`: from 1, never counting 29 February */
	DAY_OF_WEEK,        /* `M3.5.0`: month, week (5 is the last), day from Sunday */
};

/* When in each year the clocks are switched, as they read before the switch. */
struct yearly_switch {
	enum day_form form;
	int month;
	int week;
	int day;
	int32_t seconds;
};

struct rule {
	struct zone_setting standard;
	bool has_summer;
	struct zone_setting summer;
	struct yearly_switch to_summer;
	struct yearly_switch to_standard;
};

static bool take(const char **cursor, char wanted)
{
	if (**cursor != wanted)
		return false;
	++*cursor;
	return true;
}

static bool take_number(const char **cursor, int low, int high, int *number)
{
	if (!isdigit((unsigned char)**cursor))
		return false;
	for (*number = 0; isdigit((unsigned char)**cursor) && *number <= high; ++*cursor)
		*number = *number * 10 + (**cursor - '0');
	return *number >= low && *number <= high;
}

/* [+-]h[:m[:s]] */
static bool take_seconds(const char **cursor, int hours_max, int32_t *seconds)
{
	const bool negative = !take(cursor, '+') && take(cursor, '-');
	int hour;
	int minute = 0;
	int second = 0;

	if (!take_number(cursor, 0, hours_max, &hour) ||
	    (take(cursor, ':') && !take_number(cursor, 0, 59, &minute)) ||
	    (take(cursor, ':') && !take_number(cursor, 0, 59, &second)))
		return false;
	*seconds = (negative ? -1 : 1) * (hour * SECONDS_PER_HOUR + minute * 60 + second);
	return true;
}

static bool take_abbreviation(const char **cursor, struct zone_setting *setting)
{
	const bool quoted = take(cursor, '<');
	const size_t length = strspn(*cursor, quoted ? LETTERS "0123456789+-" : LETTERS);
	const size_t kept = length < ZONE_ABBREVIATION_SIZE ? length : ZONE_ABBREVIATION_SIZE - 1;

	memcpy(setting->abbreviation, *cursor, kept);
	setting->abbreviation[kept] = '\0';
	*cursor += length;
	return length >= 3 && (!quoted || take(cursor, '>'));
}

/* POSIX counts offsets westward. */
static bool take_offset(const char **cursor, struct zone_setting *setting)
{
	int32_t west;

	if (!take_seconds(cursor, OFFSET_HOURS_MAX, &west))
		return false;
	setting->offset_seconds = -west;
	return true;
}

static bool take_day(const char **cursor, struct yearly_switch *when)
{
	if (take(cursor, 'M')) {
		when->form = DAY_OF_WEEK;
		return take_number(cursor, 1, 12, &when->month) && take(cursor, '.') &&
		       take_number(cursor, 1, 5, &when->week) && take(cursor, '.') &&
		       take_number(cursor, 0, 6, &when->day);
	}
	when->form = take(cursor, 'J') ? DAY_OF_COMMON_YEAR : DAY_OF_YEAR;
	return take_number(cursor, when->form == DAY_OF_YEAR ? 0 : 1, 365, &when->day);
}

static bool take_switch(const char **cursor, struct yearly_switch *when)
{
	when->seconds = 2 * SECONDS_PER_HOUR;
	return take(cursor, ',') && take_day(cursor, when) &&
	       (!take(cursor, '/') || take_seconds(cursor, SWITCH_HOURS_MAX, &when->seconds));
}

static bool parse_rule(const char *text, struct rule *rule)
{
	if (!take_abbreviation(&text, &rule->standard) || !take_offset(&text, &rule->standard))
		return false;
	rule->has_summer = *text != '\0';
	if (!rule->has_summer)
		return true;
	rule->summer.offset_seconds = rule->standard.offset_seconds + SECONDS_PER_HOUR;
	if (!take_abbreviation(&text, &rule->summer) ||
	    (*text != '\0' && *text != ',' && !take_offset(&text, &rule->summer)))
		return false;
	if (*text == '\0')
		text = DEFAULT_SWITCHES;
	return take_switch(&text, &rule->to_summer) && take_switch(&text, &rule->to_standard) &&
	       *text == '\0';
}

static day_t switch_day(const struct yearly_switch *when, int year)
{
	const day_t new_year = civil_day_from_date((struct date){year, 1, 1});

	if (when->form == DAY_OF_YEAR)
		return new_year + when->day;
	if (when->form == DAY_OF_COMMON_YEAR)
		return new_year + when->day - 1 +
		       (when->day >= 60 && civil_days_in_month(year, 2) == 29);

	const day_t first = civil_day_from_date((struct date){year, when->month, 1});
	int days = (when->day + SUNDAY - (int)civil_weekday(first)) % WEEKDAY_COUNT +
		   (when->week - 1) * WEEKDAY_COUNT;

	if (days >= civil_days_in_month(year, when->month))
		days -= WEEKDAY_COUNT;
	return first + days;
}

/* In seconds, since the ends of the range do not fit in nsec_t. */
static int64_t switch_time(const struct yearly_switch *when, int year,
			   const struct zone_setting *before)
{
	return switch_day(when, year) * SECONDS_PER_DAY + when->seconds - before->offset_seconds;
}

/* A switch before `from` only decides what is in force at `from`. */
static int append_switch(struct zone *zone, nsec_t from, int64_t seconds,
			 const struct zone_setting *setting)
{
	if (seconds > NSEC_NEVER / NSEC_PER_SEC)
		return 0;
	return zone_append(zone, nsec_max(from, seconds * NSEC_PER_SEC), setting);
}

static int append_year(struct zone *zone, nsec_t from, const struct rule *rule, int year)
{
	const int64_t times[] = {switch_time(&rule->to_summer, year, &rule->standard),
				 switch_time(&rule->to_standard, year, &rule->summer)};
	const struct zone_setting *const settings[] = {&rule->summer, &rule->standard};
	const bool southern = times[1] < times[0];
	const int result = append_switch(zone, from, times[southern], settings[southern]);

	return result < 0 ? result
			  : append_switch(zone, from, times[!southern], settings[!southern]);
}

int tzrule_apply(const char *text, nsec_t from, struct zone *zone)
{
	struct rule rule = {0};

	if (!parse_rule(text, &rule))
		return -EINVAL;

	const int year_before = civil_date_from_day(nsec_floor(from, NSEC_PER_DAY)).year - 1;
	int result = zone_append(zone, from, &rule.standard);

	for (int year = year_before > FIRST_YEAR ? year_before : FIRST_YEAR;
	     rule.has_summer && result == 0 && year <= LAST_YEAR; year++)
		result = append_year(zone, from, &rule, year);
	return result;
}
