/* What a line means that is written to time/rtc. The local zone is Berlin's. */
#include <time.h>

#include "parsing.h"
#include "random.h"

static nsec_t utc(const char *text)
{
	struct tm fields = {0};

	assert_non_null(strptime(text, "%Y-%m-%d %H:%M", &fields));
	return timegm(&fields) * NSEC_PER_SEC;
}

static nsec_t parse_at(void **state, nsec_t now, const char *line)
{
	struct command_context context = berlin_context(state, TYPE_RTC);
	struct reason reason;
	nsec_t instant = 0;

	context.now = now;
	expect_accepted(line, command_parse_clock(line, &context, &instant, &reason), &reason);
	return instant;
}

/* `now` and `expected` are in UTC. */
static void sets(void **state, const char *now, const char *line, const char *expected)
{
	expect_time(line, parse_at(state, utc(now), line), utc(expected));
}

static void a_time_of_day_is_the_nearest_one_also_across_midnight(void **state)
{
	sets(state, "2027-01-05 06:31", "07:30", "2027-01-05 06:30");
	sets(state, "2027-01-05 06:30", "07:30", "2027-01-05 06:30");
	sets(state, "2027-01-05 06:29", "7:30am", "2027-01-05 06:30");
	sets(state, "2027-01-04 23:01", "23:59", "2027-01-04 22:59");
	sets(state, "2027-01-04 22:59", "00:01", "2027-01-04 23:01");
	sets(state, "2027-01-04 23:01", "24:00", "2027-01-04 23:00");
	sets(state, "2027-01-05 18:30", "07:30", "2027-01-05 06:30");
	sets(state, "2027-01-05 18:31", "07:30", "2027-01-06 06:30");
}

static void a_time_in_a_named_zone_is_the_nearest_one_there(void **state)
{
	sets(state, "2027-01-05 15:01", "23:59 Asia/Tokyo", "2027-01-05 14:59");
	sets(state, "2027-01-05 00:01", "23:59Z", "2027-01-04 23:59");
	sets(state, "2027-01-05 02:01", "07:30 +05:30", "2027-01-05 02:00");
	sets(state, "2027-11-07 06:31", "01:30 America/New_York", "2027-11-07 06:30");
}

static void daylight_saving_time_counts_in_what_is_nearest(void **state)
{
	sets(state, "2027-10-31 00:31", "02:30", "2027-10-31 00:30");
	sets(state, "2027-10-31 01:29", "02:30", "2027-10-31 01:30");
	sets(state, "2027-10-31 01:31", "2027-10-31 02:30", "2027-10-31 01:30");
	sets(state, "2027-10-31 01:31", "02:30 CEST", "2027-10-31 00:30");
	sets(state, "2027-10-31 00:59", "02:01", "2027-10-31 01:01");
	sets(state, "2027-10-31 01:01", "02:59", "2027-10-31 00:59");
	sets(state, "2027-10-30 22:20", "12:00", "2027-10-30 10:00");
	sets(state, "2027-03-28 01:01", "01:59", "2027-03-28 00:59");
	sets(state, "2027-03-28 01:31", "02:30", "2027-03-28 01:30");
	sets(state, "2027-03-27 22:40", "12:00", "2027-03-28 10:00");
}

static void a_weekday_or_a_date_with_no_year_is_the_nearest_one(void **state)
{
	sets(state, "2027-01-05 06:31", "Tue 07:30", "2027-01-05 06:30");
	sets(state, "2027-01-05 06:31", "Sat 07:30", "2027-01-02 06:30");
	sets(state, "2027-01-05 06:31", "Fri 07:30", "2027-01-08 06:30");
	sets(state, "2027-01-05 06:31", "Tue Jan 5 07:30", "2027-01-05 06:30");
	sets(state, "2027-01-05 06:31", "Dec 31 23:59", "2026-12-31 22:59");
	sets(state, "2026-12-31 06:31", "Jan 5", "2027-01-04 23:00");
	sets(state, "2029-06-01 00:00", "Feb 29 12:00", "2028-02-29 11:00");
	sets(state, "2099-06-01 00:00", "Feb 29 12:00", "2096-02-29 11:00");
}

static void a_span_is_added_to_the_nearest_time_and_days_count_from_today(void **state)
{
	sets(state, "2027-01-05 06:31", "07:30 - 1 hour", "2027-01-05 05:30");
	sets(state, "2027-01-04 23:01", "23:58 + 1 minute", "2027-01-04 22:59");
	sets(state, "2027-01-05 22:00", "+1 day 05:00", "2027-01-06 04:00");
}

static void what_names_its_day_means_that_day(void **state)
{
	sets(state, "2027-01-05 06:31", "tomorrow 07:30", "2027-01-06 06:30");
	sets(state, "2027-01-05 06:31", "today 23:30", "2027-01-05 22:30");
	sets(state, "2027-01-05 06:31", "next Tue 07:30", "2027-01-12 06:30");
	sets(state, "2027-01-05 06:31", "2020-05-06 07:30 # comment", "2020-05-06 05:30");
	sets(state, "2027-01-05 06:31", "+20h", "2027-01-06 02:31");
	sets(state, "2027-01-05 06:31", "@1798761600", "2027-01-01 00:00");
}

static void a_clock_that_has_lost_its_time_is_not_set_to_1969(void **state)
{
	sets(state, "1970-01-01 00:05", "23:00", "1970-01-01 22:00");
	sets(state, "1970-01-01 00:05", "Dec 24 12:00", "1970-12-24 11:00");
}

static void all_but_a_time_is_refused(void **state)
{
	static const char *const lines[] = {"every 1h",         "07:30 every 1d", "07:30 label=x",
					    "07:30 then=sleep", "snooze 5m",      "cancel"};
	const struct command_context context = berlin_context(state, TYPE_RTC);
	struct reason reason;
	nsec_t instant;

	for (size_t i = 0; i < sizeof(lines) / sizeof(*lines); i++)
		expect_refused(lines[i], command_parse_clock(lines[i], &context, &instant, &reason),
			       &reason, EINVAL, "only a time");
}

static void what_a_clock_showed_within_half_an_hour_reads_back(void **state)
{
	const nsec_t autumn = utc("2027-10-31 01:00");
	const nsec_t spring = utc("2027-03-28 01:00");
	struct random random = {18};

	tzset();
	for (int round = 0; round < 6000; round++) {
		const nsec_t shown = (round % 2 ? autumn : spring) +
				     random_between(&random, -90000, 90000) * NSEC_PER_SEC;
		const nsec_t now = shown + random_between(&random, -1799, 1799) * NSEC_PER_SEC;
		const time_t seconds = (time_t)(shown / NSEC_PER_SEC);
		struct tm fields;
		char line[64];

		strftime(line, sizeof(line), "%T", localtime_r(&seconds, &fields));
		expect_time(line, parse_at(state, now, line), shown);
		strftime(line, sizeof(line), "%a %b %d %T", &fields);
		expect_time(line, parse_at(state, now, line), shown);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_time_of_day_is_the_nearest_one_also_across_midnight),
		cmocka_unit_test(a_time_in_a_named_zone_is_the_nearest_one_there),
		cmocka_unit_test(daylight_saving_time_counts_in_what_is_nearest),
		cmocka_unit_test(a_weekday_or_a_date_with_no_year_is_the_nearest_one),
		cmocka_unit_test(a_span_is_added_to_the_nearest_time_and_days_count_from_today),
		cmocka_unit_test(what_names_its_day_means_that_day),
		cmocka_unit_test(a_clock_that_has_lost_its_time_is_not_set_to_1969),
		cmocka_unit_test(all_but_a_time_is_refused),
		cmocka_unit_test(what_a_clock_showed_within_half_an_hour_reads_back),
	};

	return cmocka_run_group_tests(tests, berlin_open, berlin_close);
}
