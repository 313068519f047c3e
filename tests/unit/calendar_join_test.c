/* Joined calendars and strides against plainer ways to find the same times. */
#include "calendars.h"

#include <stdio.h>
#include <string.h>

#include "random.h"
#include "text/format.h"

enum {
	TEXT_SIZE = 256,
	MEMBERS = 3
};

#define PICK(random, list) (list)[random_between(random, 0, sizeof(list) / sizeof(*(list)) - 1)]

static const char *const zones[] = {"Europe/Berlin", "Australia/Lord_Howe", "America/Nuuk",
				    "America/Santiago", "UTC"};

/* Up to two days before one of the zone's changes. */
static nsec_t near_a_change(const struct zone *zone, struct random *random)
{
	const nsec_t near =
		time_of("2027-01-01 00:00") + random_between(random, 0, 4000 * NSEC_PER_DAY);
	const nsec_t change = zone_era_at(zone, near).end;

	return (change == NSEC_NEVER ? near : change) - random_between(random, 0, 2 * NSEC_PER_DAY);
}

static void a_joined_calendar_fires_once_whenever_one_of_its_schedules_does(void **state)
{
	static const char *const days[] = {"Sun",
					   "Sat,Sun",
					   "weekday",
					   "*-*-*",
					   "*-*-1/2",
					   "last Sun of the month",
					   "3 days from 2027-01-01"};
	static const char *const times[] = {"02:30",     "03:30", "23:30",     "00:30",
					    "1..3:0/20", "*:30",  "2:15:0/20", "*:0/30:0,7"};
	struct random random = {15};

	for (int round = 0; round < 300; round++) {
		const char *zone = PICK(&random, zones);
		struct calendar *members[MEMBERS];
		char whole[TEXT_SIZE] = "";

		for (int i = 0; i < MEMBERS; i++) {
			const char *day = PICK(&random, days);
			char text[TEXT_SIZE / 4];

			snprintf(text, sizeof(text), "%s %s %s", day, PICK(&random, times), zone);
			members[i] = calendar_of(state, text);
			snprintf(whole + strlen(whole), sizeof(whole) - strlen(whole), "%s%s",
				 i ? " and " : "", text);
		}

		struct calendar *joined = calendar_of(state, whole);
		const nsec_t gap = calendar_shortest_gap(joined);
		const nsec_t after = near_a_change(calendar_zone(joined), &random);
		nsec_t at = after;
		nsec_t last;

		for (uint64_t count = 1; count <= 150; count++) {
			nsec_t next = NSEC_NEVER;

			for (int i = 0; i < MEMBERS; i++)
				next = nsec_min(next, calendar_next(members[i], at));
			if (calendar_next(joined, at) != next)
				fail_msg("'%s' is wrong after %lld", whole, (long long)at);
			assert_true(count == 1 || next - at >= gap ||
				    zone_era_at(calendar_zone(joined), next).start >
					    at - NSEC_PER_DAY);
			at = next;
			if (count % 50 == 0) {
				assert_int_equal(calendar_count(joined, after, at - 1, &last),
						 count - 1);
				assert_int_equal(calendar_count(joined, after, at, &last), count);
				assert_int_equal(last, at);
			}
		}
		for (int i = 0; i < MEMBERS; i++)
			calendar_free(members[i]);
		calendar_free(joined);
	}
}

static void the_shortest_gap_of_a_joined_calendar_is_between_its_schedules(void **state)
{
	static const struct {
		const char *text;
		int minutes;
	} cases[] = {
		{"07:30 and 07:45", 15},
		{"weekday 07:00 and weekend 07:05", 24 * 60 - 5},
		{"Sun 23:50 and Mon 00:10", 20},
		{"Mon 07:00 and Thu 09:00", 24 * 60},
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct calendar *calendar = calendar_of(state, cases[i].text);

		assert_int_equal(calendar_shortest_gap(calendar), cases[i].minutes * NSEC_PER_MIN);
		calendar_free(calendar);
	}
}

/* The same day of a later or earlier month by libc, or that month's last. */
static day_t add_months(day_t day, int months)
{
	const struct date date = civil_date_from_day(day);
	struct tm same = {.tm_year = date.year - 1900,
			  .tm_mon = date.month - 1 + months,
			  .tm_mday = date.day};
	struct tm last = {.tm_year = same.tm_year, .tm_mon = same.tm_mon + 1, .tm_mday = 0};

	return nsec_min(timegm(&same), timegm(&last)) / 86400;
}

static void a_stride_fires_at_its_local_time_before_and_after_its_anchor(void **state)
{
	static const char *const units[] = {"days", "weeks", "months"};
	struct random random = {16};

	for (int round = 0; round < 600; round++) {
		const char *name = PICK(&random, zones);
		const struct zone *zone = system_zone(state, name);
		const day_t anchor = near_a_change(zone, &random) / NSEC_PER_DAY + round % 2;
		const nsec_t time = (random_between(&random, -2, 6) + 48) % 48 * 30 * NSEC_PER_MIN;
		const int every = (int)random_between(&random, 1, round % 3 == 2 ? 4 : 40);
		char text[TEXT_SIZE];
		nsec_t first = 0;
		nsec_t at = 0;
		nsec_t last;

		snprintf(text, sizeof(text), "%d %s from %s at %s %s", every, units[round % 3],
			 format_date(anchor).text, format_daytime(time).text, name);

		struct calendar *calendar = calendar_of(state, text);

		for (int step = -5; step <= 8; step++) {
			const day_t day =
				round % 3 == 2 ? add_months(anchor, step * every)
					       : anchor + (day_t)step * every * (round % 3 ? 7 : 1);
			const nsec_t expected = zone_resolve(zone, day * NSEC_PER_DAY + time);

			if (!first)
				first = expected;
			else if (calendar_next(calendar, at) != expected)
				fail_msg("'%s' is wrong at step %d", text, step);
			at = expected;
		}
		assert_int_equal(calendar_count(calendar, first, at, &last), 13);
		calendar_free(calendar);
	}
}

static void a_calendar_of_format_1_keeps_its_schedule_and_says_so(void **state)
{
	static const char *const texts[][2] = {
		{"Mon 07:00 and Sat 09:00 UTC", "Mon Sat 07:00 and 09:00 UTC"},
		{"7am on weekdays, 9am on weekends", "weekdays weekends 7am and 9am"},
		{"Fri and *-*-13", "Fri *-*-13"},
		{"hourly and Sun", "Sun hourly"},
		{"Mon and Thu at 07:00 and 19:00", "Mon and Thu at 07:00 and 19:00"},
		{"@1900000000", "@1900000000"},
	};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++) {
		struct calendar *calendar;
		struct reason reason;

		assert_int_equal(calendar_parse_format_1(texts[i][0], zonedb_source(*state),
							 &calendar, &reason),
				 0);
		assert_string_equal(calendar_text(calendar), texts[i][1]);
		calendar_free(calendar);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_joined_calendar_fires_once_whenever_one_of_its_schedules_does),
		cmocka_unit_test(the_shortest_gap_of_a_joined_calendar_is_between_its_schedules),
		cmocka_unit_test(a_stride_fires_at_its_local_time_before_and_after_its_anchor),
		cmocka_unit_test(a_calendar_of_format_1_keeps_its_schedule_and_says_so),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
