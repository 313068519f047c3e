#include "engines.h"

#include <errno.h>

#include "calendars.h"

static struct timing timing_of(struct command command, nsec_t now)
{
	struct timing timing;

	timing_init(&timing);
	assert_int_equal(timing_apply(&timing, &command, now), 0);
	return timing;
}

static void centuries_of_missed_periods_are_one_fire_in_phase(void **state)
{
	const nsec_t now = time_of("2200-01-01 00:00");
	struct command command = setting(0, 10, 0);

	(void)state;
	command.when = (struct when){WHEN_INSTANT, .value = time_of("1900-01-01 00:00") + 3};

	struct timing timing = timing_of(command, now);

	/* 109,573 days, which is more nanoseconds than an nsec_t holds. */
	assert_int_equal(timing_advance(&timing, now).fired.count, 109573 * (NSEC_PER_DAY / 10));
	assert_int_equal(timing.fire.due, now - 7);
	assert_int_equal(timing.due, now + 3);
}

static void nothing_is_due_beyond_the_year_2261(void **state)
{
	const nsec_t now = NSEC_LIMIT - 10 * SECOND;
	struct timing timing = timing_of(setting(SECOND, NSEC_PER_DAY * 36500, 0), now);
	const struct command late = setting(10 * SECOND, 0, 0);

	(void)state;
	assert_int_equal(timing_apply(&timing, &late, now), -ERANGE);
	assert_int_equal(
		timing_apply(&timing, &(struct command){VERB_SNOOZE, .snooze = NSEC_PER_DAY}, now),
		-ERANGE);
	assert_int_equal(timing_advance(&timing, now + SECOND).fired.count, 1);
	assert_int_equal(timing.due, NSEC_NEVER);
}

static void an_auto_window_is_three_quarters_within_its_bounds(void **state)
{
	(void)state;
	assert_int_equal(timing_of(setting(10 * SECOND - 1, 0, SPAN_AUTO), 0).options.window, 0);
	assert_int_equal(timing_of(setting(40 * SECOND, 0, SPAN_AUTO), 0).options.window,
			 30 * SECOND);
	assert_int_equal(timing_of(setting(0, 60 * SECOND, SPAN_AUTO), 0).options.window,
			 45 * SECOND);
	assert_int_equal(timing_of(setting(NSEC_PER_DAY, 0, SPAN_AUTO), 0).options.window,
			 NSEC_PER_HOUR);
}

static void a_stale_one_shot_is_missed_until_it_is_snoozed(void **state)
{
	struct command command = setting(10, 0, 100);

	(void)state;
	command.options.stale = 6;

	struct timing timing = timing_of(command, 0);

	assert_int_equal(timing_latest(&timing), 13);
	assert_int_equal(timing_advance(&timing, 16).fired.count, 1);
	assert_int_equal(timing_stale_time(&timing), 17);
	assert_int_equal(timing_advance(&timing, 17).stale.count, 1);
	assert_int_equal(timing_state(&timing), STATE_MISSED);
	assert_int_equal(timing_shown_due(&timing), 10);
	assert_int_equal(timing_apply(&timing, &(struct command){VERB_SNOOZE, .snooze = 5}, 20), 0);
	assert_int_equal(timing_state(&timing), STATE_SNOOZED);
}

static void a_series_keeps_just_its_fresh_fires_however_often_it_is_looked_at(void **state)
{
	struct random random = {3};
	struct calendar *minutely = calendar_of(state, "minutely");

	for (int round = 0; round < 400; round++) {
		const nsec_t period =
			round % 2 ? NSEC_PER_MIN : random_between(&random, 1, 90) * SECOND;
		struct command command = setting(period, round % 2 ? 0 : period, 0);
		uint64_t missed = 0;

		command.calendar = round % 2 ? minutely : NULL;
		command.options.stale = random_between(&random, 1, 300) * SECOND;

		struct timing timing = timing_of(command, 0);

		for (nsec_t now = 0; now < NSEC_PER_HOUR;
		     now += random_between(&random, 1, 1 + round) * SECOND) {
			uint64_t fresh = 0;

			missed += timing_advance(&timing, now).stale.count;
			for (nsec_t due = period; due <= now; due += period)
				fresh += now - due <= command.options.stale;
			assert_int_equal(timing.fire.count, fresh);
			assert_int_equal(missed + fresh, now / period);
			assert_int_not_equal(timing_state(&timing), STATE_MISSED);
		}
	}
	calendar_free(minutely);
}

static void a_local_time_moves_with_the_zone_and_an_instant_stays(void **state)
{
	const nsec_t now = time_of("2027-01-04 12:00");
	struct command command = setting(0, 0, 0);

	command.when = (struct when){WHEN_LOCAL, time_of("2027-01-05 07:30 +0100"),
				     time_of("2027-01-05 07:30"), false};

	struct timing local = timing_of(command, now);
	struct timing instant = timing_of(setting(NSEC_PER_DAY, 0, 0), now);

	assert_false(timing_rezone(&local, system_zone(state, "Europe/Paris"), now));
	assert_true(timing_rezone(&local, system_zone(state, "Asia/Tokyo"), now));
	assert_int_equal(local.due, time_of("2027-01-05 07:30 +0900"));
	assert_false(timing_rezone(&instant, system_zone(state, "Asia/Tokyo"), now));
}

/* Gives the series the same calendar in another zone, as a change of the local zone does. */
static void travel(void **state, struct timing *timing, const char *calendar, const char *now)
{
	calendar_free(timing->calendar);
	timing->calendar = calendar_of(state, calendar);
	timing_rezone(timing, calendar_zone(timing->calendar), time_of(now));
}

static void a_calendar_that_changes_zone_repeats_nothing_and_keeps_a_skip(void **state)
{
	struct command command = setting(0, 0, 0);

	command.calendar = calendar_of(state, "07:30 Europe/Berlin");

	struct timing timing = timing_of(command, time_of("2027-01-04 12:00"));

	assert_int_equal(timing_advance(&timing, time_of("2027-01-05 07:30 +0100")).fired.count, 1);
	travel(state, &timing, "07:30 Europe/London", "2027-01-05 12:00");
	assert_int_equal(timing.due, time_of("2027-01-06 07:30"));
	assert_int_equal(timing_apply(&timing, &(struct command){.verb = VERB_SKIP}, 0), 0);
	travel(state, &timing, "07:30 America/New_York", "2027-01-05 20:00");
	assert_int_equal(timing.due, time_of("2027-01-07 07:30 -0500"));

	/* Nor does a clock that starts in 1970 bring old occurrences back. */
	travel(state, &timing, "07:30 Asia/Tokyo", "1970-01-01 00:01");
	assert_int_equal(timing.due, time_of("2027-01-07 07:30 +0900"));
	calendar_free(timing.calendar);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(centuries_of_missed_periods_are_one_fire_in_phase),
		cmocka_unit_test(nothing_is_due_beyond_the_year_2261),
		cmocka_unit_test(an_auto_window_is_three_quarters_within_its_bounds),
		cmocka_unit_test(a_stale_one_shot_is_missed_until_it_is_snoozed),
		cmocka_unit_test(a_series_keeps_just_its_fresh_fires_however_often_it_is_looked_at),
		cmocka_unit_test(a_local_time_moves_with_the_zone_and_an_instant_stays),
		cmocka_unit_test(a_calendar_that_changes_zone_repeats_nothing_and_keeps_a_skip),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
