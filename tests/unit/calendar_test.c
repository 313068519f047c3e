#include "calendars.h"

#include <stdio.h>
#include <string.h>

#include "core/zone.h"
#include "random.h"

/* `times` is where to start, then the occurrences that follow, with `|` between them. */
static void assert_fires(void **state, const char *text, const char *times)
{
	struct calendar *calendar = calendar_of(state, text);
	char copy[256];
	char *rest = copy;
	uint64_t count = 0;
	nsec_t last = 0;

	snprintf(copy, sizeof(copy), "%s", times);

	const nsec_t start = time_of(strsep(&rest, "|"));

	for (nsec_t at = start; rest;) {
		const char *expected = strsep(&rest, "|");
		const nsec_t next = calendar_next(calendar, at);

		if (next != (strcmp(expected, "never") == 0 ? NSEC_NEVER : time_of(expected)))
			fail_msg("'%s' gave %lld for %s", text, (long long)next, expected);
		count += next != NSEC_NEVER;
		assert_int_equal(calendar_count(calendar, start, next, &last), count);
		assert_int_equal(last, next == NSEC_NEVER ? at : next);
		at = next;
	}
	calendar_free(calendar);
}

static void a_skipped_time_fires_once_as_much_later_as_the_gap_is_long(void **state)
{
	assert_fires(state, "02:30",
		     "2027-03-27 02:30 +01|2027-03-28 03:30 +02|2027-03-29 02:30 +02");
	assert_fires(state, "02:00",
		     "2027-03-27 02:00 +01|2027-03-28 03:00 +02|2027-03-29 02:00 +02");
	assert_fires(state, "01:30 Europe/Dublin",
		     "2027-03-27 01:30 +00|2027-03-28 02:30 +01|2027-03-29 01:30 +01");
	assert_fires(state, "02:15 Australia/Lord_Howe",
		     "2027-10-02 02:15 +1030|2027-10-03 02:45 +11|2027-10-04 02:15 +11");
}

static void a_skipped_midnight_still_fires_on_its_day(void **state)
{
	assert_fires(state, "Sun America/Santiago",
		     "2024-09-01 00:00 -04|2024-09-08 01:00 -03|2024-09-15 00:00 -03");
	assert_fires(state, "yearly Asia/Kathmandu",
		     "1985-06-01 00:00 +0530|1986-01-01 00:15 +0545|1987-01-01 00:00 +0545");
}

static void a_stepped_hour_in_the_gap_fires_after_it(void **state)
{
	assert_fires(state, "0/2:00",
		     "2027-03-28 00:00 +01|2027-03-28 03:00 +02|2027-03-28 04:00 +02");
}

static void a_skipped_time_that_lands_on_another_makes_one_fire(void **state)
{
	assert_fires(state, "02,03:30",
		     "2027-03-28 00:00 +01|2027-03-28 03:30 +02|2027-03-29 02:30 +02");
	assert_fires(state, "07:00 Pacific/Apia",
		     "2011-12-29 07:00 -10|2011-12-31 07:00 +14|2012-01-01 07:00 +14");
}

static void skipped_times_take_their_place_among_the_others(void **state)
{
	assert_fires(state, "02:10,35,50 Australia/Lord_Howe",
		     "2027-10-03 00:00 +1030|2027-10-03 02:35 +11|2027-10-03 02:40 +11|"
		     "2027-10-03 02:50 +11");
}

static void a_repeated_time_fires_once_the_first_time(void **state)
{
	assert_fires(state, "02:30",
		     "2027-10-30 02:30 +02|2027-10-31 02:30 +02|2027-11-01 02:30 +01");
	assert_fires(state, "01:30 Europe/Dublin",
		     "2027-10-30 01:30 +01|2027-10-31 01:30 +01|2027-11-01 01:30 +00");
	assert_fires(state, "23:30 America/Santiago",
		     "2024-04-06 12:00 -03|2024-04-06 23:30 -03|2024-04-07 23:30 -04");
}

static void a_search_from_within_the_repeated_hour_does_not_fire_again(void **state)
{
	assert_fires(state, "02,03:30", "2027-10-31 02:10 +01|2027-10-31 03:30 +01");
}

static void a_calendar_of_every_hour_keeps_its_beat_through_the_gap(void **state)
{
	assert_fires(state, "*:0/30",
		     "2027-03-28 01:00 +01|2027-03-28 01:30 +01|2027-03-28 03:00 +02|"
		     "2027-03-28 03:30 +02|2027-03-28 04:00 +02");
	assert_fires(state, "*:0/15 Australia/Lord_Howe",
		     "2027-10-03 01:45 +1030|2027-10-03 02:30 +11|2027-10-03 02:45 +11");
}

static void a_calendar_of_every_hour_keeps_its_beat_through_the_repeated_hour(void **state)
{
	assert_fires(state, "*:0/30",
		     "2027-10-31 02:00 +02|2027-10-31 02:30 +02|2027-10-31 02:00 +01|"
		     "2027-10-31 02:30 +01|2027-10-31 03:00 +01");
	assert_fires(state, "0..23:00",
		     "2027-10-31 02:00 +02|2027-10-31 02:00 +01|2027-10-31 03:00 +01");
}

static void rare_dates_are_found_across_decades(void **state)
{
	assert_fires(state, "Mon 02-29 UTC", "2072-02-29 00:00|2112-02-29 00:00|2140-02-29 00:00");
	assert_fires(state, "02~01 12:00",
		     "2099-03-01 00:00|2100-02-28 12:00 +01|2101-02-28 12:00 +01");
	assert_fires(state, "2038,2261-07-01",
		     "2027-01-01 00:00|2038-07-01 00:00 +02|2261-07-01 00:00 +02|never");
}

static void occurrences_lie_between_the_epoch_and_the_limit(void **state)
{
	assert_fires(state, "daily UTC", "2261-12-30 00:00|2261-12-31 00:00|never");
	assert_fires(state, "daily Asia/Tokyo", "2261-12-31 00:00|2262-01-01 00:00 +09|never");
	assert_fires(state, "20:00 America/New_York", "1900-01-01 00:00|1969-12-31 20:00 -05");
}

static void a_count_over_all_time_does_not_visit_each_occurrence(void **state)
{
	struct calendar *calendar = calendar_of(state, "*:*:0/0.000001");
	nsec_t last;

	assert_int_equal(calendar_count(calendar, INT64_MIN, NSEC_NEVER, &last),
			 NSEC_LIMIT / NSEC_PER_USEC);
	assert_int_equal(last, NSEC_LIMIT - NSEC_PER_USEC);
	assert_int_equal(calendar_count(calendar, NSEC_PER_DAY, 0, &last), 0);
	assert_int_equal(calendar_next(calendar, NSEC_NEVER), NSEC_NEVER);
	calendar_free(calendar);
}

static void the_shortest_gap_counts_wrapping_into_the_next_minute_hour_and_day(void **state)
{
	static const struct {
		const char *text;
		nsec_t gap;
	} cases[] = {
		{"*:*:0/0.25", 250 * NSEC_PER_MSEC},
		{"*:*:0/7", 4 * NSEC_PER_SEC},
		{"*:0/2:1,59", 58 * NSEC_PER_SEC},
		{"*:0,59:1,59", 2 * NSEC_PER_SEC},
		{"*:0/25", 10 * NSEC_PER_MIN},
		{"0,23:00", NSEC_PER_HOUR},
		{"Mon 0,23:00", 23 * NSEC_PER_HOUR},
		{"*-*-1,31 0,23:00", NSEC_PER_HOUR},
		{"*-2,4-1,31 0,23:00", 23 * NSEC_PER_HOUR},
		{"yearly", NSEC_PER_DAY},
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct calendar *calendar = calendar_of(state, cases[i].text);

		assert_int_equal(calendar_shortest_gap(calendar), cases[i].gap);
		calendar_free(calendar);
	}
}

/* The reference: list each matching reading, turn it into instants, and sort. */

enum {
	REFERENCE_DAYS = 5,
	REFERENCE_MAX = 2 * REFERENCE_DAYS * 24 * 60 * 4,
};

struct reference {
	const struct zone *zone;
	struct pattern pattern;
	uint32_t seconds[4];
	nsec_t instants[REFERENCE_MAX];
	size_t count;
};

/* Never empty. Each further draw halves the density. */
static uint64_t random_set(struct random *random, int size, int64_t draws)
{
	uint64_t set = (UINT64_C(1) << size) - 1;

	while (draws-- > 0)
		set &= random_next(random);
	return set | UINT64_C(1) << random_between(random, 0, size - 1);
}

static void choose_pattern(struct reference *reference, struct random *random)
{
	struct pattern *pattern = &reference->pattern;
	const uint32_t step = (uint32_t)random_between(random, 2, 24) * 500000;

	*pattern = (struct pattern){
		.minutes = random_set(random, 60, random_between(random, 0, 6)),
		.hours = (uint32_t)random_set(random, 24, random_between(random, 0, 3)),
		.days = (uint32_t)random_set(random, 31, random_between(random, 0, 1)) << 1,
		.months = 0x1ffe,
		.weekdays = (uint8_t)random_set(random, 7, random_between(random, 0, 1)),
		.days_from_end = random_next(random) & 1,
		.seconds = {NULL, (uint32_t)random_between(random, 1, 4), step / 2, step},
	};
	memset(pattern->years, 0xff, sizeof(pattern->years));
	for (uint32_t i = 0; i < pattern->seconds.count; i++)
		reference->seconds[i] = step / 2 + i * step;
	if (random_next(random) & 1) {
		reference->seconds[0] = 0;
		pattern->seconds.list = reference->seconds;
	}
}

static void add_reading(struct reference *reference, local_t local, const struct zone_era *era)
{
	const nsec_t offsets[] = {era->offset, era->offset - era->shift};

	if (reference->pattern.hours != PATTERN_ALL_HOURS) {
		reference->instants[reference->count++] = zone_resolve(reference->zone, local);
		return;
	}
	for (size_t i = 0; i < 2; i++)
		if (zone_offset(reference->zone, local - offsets[i]) == offsets[i])
			reference->instants[reference->count++] = local - offsets[i];
}

static void add_day(struct reference *reference, day_t day, const struct zone_era *era)
{
	const struct pattern *pattern = &reference->pattern;
	const struct date date = civil_date_from_day(day);
	const int from_end = civil_days_in_month(date.year, date.month) + 1 - date.day;

	if (!(pattern->days >> (pattern->days_from_end ? from_end : date.day) & 1) ||
	    !(pattern->weekdays >> civil_weekday(day) & 1))
		return;
	for (int minute = 0; minute < 24 * 60; minute++) {
		const local_t start = day * NSEC_PER_DAY + minute * NSEC_PER_MIN;

		if (pattern->hours >> minute / 60 & pattern->minutes >> minute % 60 & 1)
			for (uint32_t i = 0; i < pattern->seconds.count; i++)
				add_reading(reference,
					    start + reference->seconds[i] * NSEC_PER_USEC, era);
	}
}

static int compare_instants(const void *a, const void *b)
{
	return (*(const nsec_t *)a > *(const nsec_t *)b) -
	       (*(const nsec_t *)a < *(const nsec_t *)b);
}

/* Returns how many occurrences it compared. */
static uint64_t assert_like_reference(struct reference *reference, const struct zone_era *era,
				      struct random *random)
{
	struct calendar *calendar = calendar_new((struct pattern_union){&reference->pattern, 1},
						 &(struct local_clock){reference->zone, 0}, "");
	const nsec_t reach = random_next(random) & 1 ? NSEC_PER_DAY : NSEC_PER_HOUR;
	const nsec_t after = era->start + random_between(random, -reach, reach / 4);
	const nsec_t until = era->start + random_between(random, 0, reach);
	const day_t today = nsec_floor(era->start + era->offset, NSEC_PER_DAY);
	uint64_t count = 0;
	nsec_t at = after;
	nsec_t last = after;

	reference->count = 0;
	for (day_t day = today - 2; day < today - 2 + REFERENCE_DAYS; day++)
		add_day(reference, day, era);
	qsort(reference->instants, reference->count, sizeof(nsec_t), compare_instants);
	for (size_t i = 0; i < reference->count; i++) {
		if (reference->instants[i] > at && reference->instants[i] <= until) {
			at = calendar_next(calendar, at);
			assert_int_equal(at, reference->instants[i]);
			count++;
		}
	}
	assert_true(calendar_next(calendar, at) > until);
	assert_int_equal(calendar_count(calendar, after, until, &last), count);
	assert_int_equal(last, at);
	calendar_free(calendar);
	return count;
}

static void next_and_count_agree_with_a_plain_listing_around_zone_changes(void **state)
{
	struct reference *reference = malloc(sizeof(*reference));
	struct zone odd = {0}; /* its jump is no whole number of minutes */
	const struct {
		const struct zone *zone;
		const char *from;
		int years;
	} places[] = {
		{system_zone(state, "Europe/Dublin"), "1971-01-01 00:00", 280},
		{system_zone(state, "Australia/Lord_Howe"), "1981-01-01 00:00", 270},
		{system_zone(state, "America/Santiago"), "1971-01-01 00:00", 55},
		{system_zone(state, "America/Nuuk"), "2020-01-01 00:00", 5},
		{system_zone(state, "Antarctica/Troll"), "2005-01-01 00:00", 20},
		{system_zone(state, "Asia/Kathmandu"), "1985-01-01 00:00", 0},
		{system_zone(state, "Pacific/Apia"), "2011-12-01 00:00", 0},
		{system_zone(state, "Africa/Monrovia"), "1971-01-01 00:00", 0},
		{&odd, "2027-01-01 00:00", 10},
	};
	struct random random = {4};
	uint64_t compared = 0;

	assert_non_null(reference);
	assert_int_equal(tzrule_apply("AAA0BBB-0:20:06,M3.5.0/23:50,M10.5.0/0:10", 0, &odd), 0);
	for (size_t round = 0; round < 1800; round++) {
		const size_t i = round % (sizeof(places) / sizeof(*places));
		const nsec_t near =
			time_of(places[i].from) +
			random_between(&random, 0, NSEC_PER_DAY * 365 * places[i].years);
		const struct zone_era era =
			zone_era_at(places[i].zone, zone_era_at(places[i].zone, near).end);

		reference->zone = places[i].zone;
		choose_pattern(reference, &random);
		compared += assert_like_reference(reference, &era, &random);
	}
	assert_true(compared > 100000);
	zone_finish(&odd);
	free(reference);
}

static void a_count_over_years_agrees_with_stepping_through_them(void **state)
{
	static const char *const texts[] = {
		"1..3:0/20",
		"Sun *:15 Europe/Dublin",
		"Sat,Sun 0,23:30 America/Santiago",
		"*-4,10-1..7 1,2:0/10:0,30.5 Australia/Lord_Howe",
		"2028/3-*~1..3 Asia/Kathmandu",
	};
	struct random random = {5};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++) {
		struct calendar *calendar = calendar_of(state, texts[i]);
		const nsec_t after = random_between(&random, NSEC_LIMIT / 4, NSEC_LIMIT / 2);
		uint64_t count = 0;
		nsec_t last;

		for (nsec_t at = after; at < after + 4000 * NSEC_PER_DAY;) {
			at = calendar_next(calendar, at);
			if (++count % 37 != 1)
				continue;
			assert_int_equal(calendar_count(calendar, after, at - 1, &last), count - 1);
			assert_int_equal(calendar_count(calendar, after, at, &last), count);
			assert_int_equal(last, at);
		}
		calendar_free(calendar);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_skipped_time_fires_once_as_much_later_as_the_gap_is_long),
		cmocka_unit_test(a_skipped_midnight_still_fires_on_its_day),
		cmocka_unit_test(a_stepped_hour_in_the_gap_fires_after_it),
		cmocka_unit_test(a_skipped_time_that_lands_on_another_makes_one_fire),
		cmocka_unit_test(skipped_times_take_their_place_among_the_others),
		cmocka_unit_test(a_repeated_time_fires_once_the_first_time),
		cmocka_unit_test(a_search_from_within_the_repeated_hour_does_not_fire_again),
		cmocka_unit_test(a_calendar_of_every_hour_keeps_its_beat_through_the_gap),
		cmocka_unit_test(a_calendar_of_every_hour_keeps_its_beat_through_the_repeated_hour),
		cmocka_unit_test(rare_dates_are_found_across_decades),
		cmocka_unit_test(occurrences_lie_between_the_epoch_and_the_limit),
		cmocka_unit_test(a_count_over_all_time_does_not_visit_each_occurrence),
		cmocka_unit_test(
			the_shortest_gap_counts_wrapping_into_the_next_minute_hour_and_day),
		cmocka_unit_test(next_and_count_agree_with_a_plain_listing_around_zone_changes),
		cmocka_unit_test(a_count_over_years_agrees_with_stepping_through_them),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
