/* Compares joined calendars and strides with simpler ways to find the same times. */
#include "calendars.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "core/zone.h"
#include "random.h"
#include "text/command.h"
#include "text/format.h"

enum {
	TEXT_SIZE = 256,
	LONG_TEXT_SIZE = 2048,
	MEMBERS = 3
};

#define PICK(random, list) (list)[random_between(random, 0, sizeof(list) / sizeof(*(list)) - 1)]
#define append(text, ...) snprintf((text) + strlen(text), sizeof(text) - strlen(text), __VA_ARGS__)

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

/* Checks calendar_count() and calendar_nth() at about 20 steps from `after` to `until`. */
static void assert_counts_like_stepping(const struct calendar *calendar, nsec_t after, nsec_t until,
					struct random *random)
{
	const nsec_t stride_max = (until - after) / 10;
	nsec_t checkpoint = after;
	uint64_t count = 0;
	nsec_t last;

	for (nsec_t at = after; (at = calendar_next(calendar, at)) <= until;) {
		count++;
		if (at < checkpoint)
			continue;
		checkpoint = at + random_between(random, 0, stride_max);
		if (calendar_count(calendar, after, at - 1, NULL) != count - 1 ||
		    calendar_count(calendar, after, at, &last) != count || last != at ||
		    calendar_nth(calendar, after, until, count) != at)
			fail_msg("'%s' is wrong from %lld to %lld", calendar_text(calendar),
				 (long long)after, (long long)at);
	}
	assert_int_equal(calendar_count(calendar, after, until, NULL), count);
}

static void counts_of_many_schedules_agree_with_stepping_through_years(void **state)
{
	static const char *const days[] = {"Sun",
					   "*-3,4,9..11-* Sun",
					   "*-*-31",
					   "*~1..3",
					   "9 days",
					   "3 weeks on Sat,Sun",
					   "2 months on the 30th",
					   "2011..2013-*-25..30"};
	static const char *const times[] = {"2:30",   "3:10", "2,3:10,30", "0,23:50:0,6",
					    "0:10:6", "*:30", "1..3:0/20", "23:59:59"};
	/* Apia skipped a day, Monrovia jumped by 44:30, and the local zone jumps by 20:06. */
	static const char *const places[][2] = {
		{"Europe/Berlin", "2011"},   {"Australia/Lord_Howe", "2011"},
		{"America/Nuuk", "2022"},    {"Pacific/Apia", "2011"},
		{"Africa/Monrovia", "1971"}, {"", "2011"}};
	struct zone odd = {0};
	struct zone_source source = *zonedb_source(*state);
	struct random random = {17};

	assert_int_equal(tzrule_apply("AAA0BBB-0:20:06,M3.5.0/23:50,M10.5.0/0:10", 0, &odd), 0);
	source.local = &odd;
	for (int round = 0; round < 36; round++) {
		const char *const *place = places[round % 6];
		char text[LONG_TEXT_SIZE] = "";
		struct calendar *calendar;
		struct reason reason;

		for (int64_t left = random_between(&random, 2, PATTERN_UNION_MAX); left > 0;
		     left--) {
			const char *day = PICK(&random, days);

			append(text, "%s %s %s ", day, PICK(&random, times),
			       left > 1 ? "and" : place[0]);
		}
		if (calendar_parse(text, &source, &calendar, &reason) < 0)
			fail_msg("%s: %s", text, reason.text);
		assert_true(calendar_counts_quickly(calendar));
		snprintf(text, sizeof(text), "%s-01-01 00:00", place[1]);

		const nsec_t after = time_of(text) + random_between(&random, 0, 300 * NSEC_PER_DAY);

		assert_counts_like_stepping(calendar, after, after + 700 * NSEC_PER_DAY, &random);
		calendar_free(calendar);
	}
	zone_finish(&odd);
}

static void a_joined_calendar_of_every_second_is_counted_over_all_time(void **state)
{
	char text[LONG_TEXT_SIZE] = "";
	nsec_t last;

	for (int i = 0; i < PATTERN_UNION_MAX; i++)
		append(text, "*:*:%d,%d %s ", i, (i + 32) % 60,
		       i + 1 < PATTERN_UNION_MAX ? "and" : "America/New_York");

	struct calendar *calendar = calendar_of(state, text);

	assert_int_equal(calendar_count(calendar, -1, NSEC_NEVER, &last),
			 NSEC_LIMIT / NSEC_PER_SEC);
	assert_int_equal(last, NSEC_LIMIT - NSEC_PER_SEC);
	assert_int_equal(calendar_nth(calendar, 0, NSEC_NEVER, 5000000000),
			 5000000000 * NSEC_PER_SEC);
	calendar_free(calendar);
}

/* This tries every date of the stride, whereas calendar_next() skips ahead. */
static void a_rare_day_of_a_stride_is_found_however_far_off(void **state)
{
	struct random random = {18};

	for (int round = 0; round < 300; round++) {
		const int every = (int)random_between(&random, 1, round % 2 ? 40 : 500);
		const day_t anchor = random_between(&random, 0, 30000);
		const struct date date = civil_date_from_day(anchor);
		const int month_step = (int)random_between(&random, 1, 3);
		const int first_month = (date.month - 1) % month_step + 1;
		char text[TEXT_SIZE];
		nsec_t at = -1;

		snprintf(text, sizeof(text), "%d days from %s on %.3s *-%d/%d-%d UTC", every,
			 format_date(anchor).text,
			 &"MonTueWedThuFriSatSun"[3 * (size_t)civil_weekday(anchor)], first_month,
			 month_step, date.day);

		struct calendar *calendar = calendar_of(state, text);

		for (day_t day = anchor % every; day < NSEC_LIMIT / NSEC_PER_DAY; day += every) {
			const struct date other = civil_date_from_day(day);

			if (civil_weekday(day) != civil_weekday(anchor) || other.day != date.day ||
			    (other.month - date.month) % month_step != 0)
				continue;
			at = calendar_next(calendar, at);
			if (at != day * NSEC_PER_DAY)
				fail_msg("'%s' misses %s", text, format_date(day).text);
		}
		assert_int_equal(calendar_next(calendar, at), NSEC_NEVER);
		calendar_free(calendar);
	}
}

/* These schedules share times of day in 511 combinations, and the first eight of them in 255. */
#define EIGHT_TANGLED                                                                              \
	"Mon 1/2:*:0/15 and Tue 2/4,3/4:*:0/15 and Wed 4..7,12..15:*:0/15 and Thu 8..15:*:0/15 "   \
	"and Fri *:1/2:0/15 and Sat *:2/4,3/4:0/15 and Sun *:4/8,5/8,6/8,7/8:0/15 and *-*-1 "      \
	"*:*:0,15"
#define NINE_TANGLED EIGHT_TANGLED " and *-*-2 *:*:0,30"

static void a_tangled_calendar_is_refused_when_written_but_still_loads(void **state)
{
	static const char eight[] = "every " EIGHT_TANGLED;
	static const char nine[] = "every " NINE_TANGLED;
	const nsec_t now = time_of("2027-03-26 12:00");
	const struct command_context context = {TYPE_RTC, now, zonedb_source(*state)};
	struct calendar *stored = calendar_of(state, NINE_TANGLED);
	struct random random = {19};
	struct command command;
	struct reason reason;

	assert_int_equal(command_parse(eight, strlen(eight), &context, &command, &reason), 0);
	assert_counts_like_stepping(command.calendar, now, now + 8 * NSEC_PER_DAY, &random);
	command_finish(&command);
	assert_int_equal(command_parse(nine, strlen(nine), &context, &command, &reason), -EINVAL);
	assert_non_null(strstr(reason.text, "more than 256 combinations"));
	assert_counts_like_stepping(stored, now, now + 8 * NSEC_PER_DAY, &random);
	calendar_free(stored);
}

static int lookups;

static const struct zone *find_and_count(void *context, const char *name)
{
	const struct zone_source *source = zonedb_source(context);

	lookups++;
	return source->find(source->context, name);
}

static void a_zone_after_each_schedule_is_not_looked_up_each_time(void **state)
{
	const struct zone_source source = {zonedb_source(*state)->local, find_and_count, *state};
	struct calendar *calendar;
	struct reason reason;

	assert_int_equal(calendar_parse("1:01 Asia/Tokyo and 2:02 asia/tokyo and 3:03 Asia/Tokyo "
					"and 4:04 Asia/Tokyo and 5:05 Asia/Tokyo",
					&source, &calendar, &reason),
			 0);
	assert_int_equal(lookups, 2);
	calendar_free(calendar);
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
		cmocka_unit_test(counts_of_many_schedules_agree_with_stepping_through_years),
		cmocka_unit_test(a_joined_calendar_of_every_second_is_counted_over_all_time),
		cmocka_unit_test(a_rare_day_of_a_stride_is_found_however_far_off),
		cmocka_unit_test(a_tangled_calendar_is_refused_when_written_but_still_loads),
		cmocka_unit_test(a_zone_after_each_schedule_is_not_looked_up_each_time),
		cmocka_unit_test(the_shortest_gap_of_a_joined_calendar_is_between_its_schedules),
		cmocka_unit_test(a_stride_fires_at_its_local_time_before_and_after_its_anchor),
		cmocka_unit_test(a_calendar_of_format_1_keeps_its_schedule_and_says_so),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
