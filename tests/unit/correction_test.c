/* A wall clock that was wrong. */
#include "lines.h"

#include "core/timing.h"

/* Steps the clock, and does what the scheduler then does. */
static void step_to(struct bench *bench, const char *time)
{
	const struct moment before = bench->now;

	bench->now.on[BASE_WALL] = time_of(time);
	engine_step_clock(&bench->engine,
			  time_of(time) > before.on[BASE_WALL] ? &bench->now : &before);
	engine_correct_clock(&bench->engine, before.on[BASE_WALL], time_of(time));
	wait_for(bench, 0);
}

static void restart_at(struct bench *bench, const char *time)
{
	bench->now.on[BASE_WALL] = time_of(time);
	engine_correct_clock(&bench->engine, 0, time_of(time));
	wait_for(bench, 0);
}

static void (*const ways_back[])(struct bench *, const char *) = {step_to, restart_at};

struct outcome {
	const char *line;
	const char *next;
};

static void a_clock_that_was_briefly_ahead_silences_no_series(void **state)
{
	static const struct outcome cases[] = {
		{"every day 03:00", "2027-01-05 03:00"},
		{"every 1h", "2027-01-04 13:00"},
		{"+30d every 1h", "2027-02-03 12:00"},
		{"07:30 every 1h", "2027-01-05 07:30"},
		{"every 1h count=9", "2027-01-04 13:00"},
		{"every day 03:00 until 2027-02-01", "2027-01-05 03:00"},
		{"2027-03-01 every Mon 07:00", "2027-03-01 07:00"},
	};

	for (size_t i = 0; i < 2 * sizeof(cases) / sizeof(*cases); i++) {
		struct bench bench;

		bench_init(&bench, state);
		write_line(&bench, cases[i / 2].line);
		step_to(&bench, "2098-06-01 00:00");
		assert_true(collect(&bench) > 0);
		ways_back[i % 2](&bench, "2027-01-04 12:10");
		assert_int_equal(collect(&bench), 0);
		assert_next(&bench, cases[i / 2].next);
		engine_finish(&bench.engine);
	}
}

static void a_series_that_was_set_a_year_ahead_comes_back_unless_it_names_the_year(void **state)
{
	static const struct outcome cases[] = {
		{"every day 03:00", "2027-01-05 03:00"},
		{"every 1h", "2027-01-04 13:00"},
		{"07:30 every 24h", "2027-01-05 07:30"},
		{"+30d every 1h", "2027-02-03 13:00"},
		{"2028-03-01 07:30 every 1h", "2028-03-01 07:30"},
		{"2028-03-01 every day 07:00", "2028-03-01 07:00"},
		{"+1h", "2028-01-04 13:00"},
	};

	for (size_t i = 0; i < 2 * sizeof(cases) / sizeof(*cases); i++) {
		struct bench bench;

		bench_init(&bench, state);
		step_to(&bench, "2028-01-04 12:00");
		write_line(&bench, cases[i / 2].line);
		ways_back[i % 2](&bench, "2027-01-04 12:10");
		assert_int_equal(collect(&bench), 0);
		assert_next(&bench, cases[i / 2].next);
		engine_finish(&bench.engine);
	}
}

static void an_end_that_was_reckoned_from_the_wrong_clock_moves_with_it(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	step_to(&bench, "2028-01-04 12:00");
	write_line(&bench, "every 1h until +3h");
	step_to(&bench, "2027-01-04 12:10");
	wait_for(&bench, DAY);
	assert_int_equal(collect(&bench), 3);
	engine_finish(&bench.engine);
}

static void an_end_that_is_a_full_date_does_not_move_with_the_clock(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	step_to(&bench, "2028-01-04 12:00");
	write_line(&bench, "every 1h until 2028-01-04 15:00");
	step_to(&bench, "2027-01-04 12:10");
	wait_for(&bench, DAY);
	assert_int_equal(collect(&bench), 24);
	engine_finish(&bench.engine);
}

static void three_hours_back_repeat_nothing_and_more_is_a_correction(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "hourly");
	wait_until(&bench, "2027-01-04 23:30");
	collect(&bench);
	step_to(&bench, "2027-01-04 20:30");
	step_to(&bench, "2027-01-04 17:30");
	assert_next(&bench, "2027-01-05 00:00");
	step_to(&bench, "2027-01-04 14:29");
	assert_next(&bench, "2027-01-04 15:00");
	engine_finish(&bench.engine);
}

static void the_last_delivered_occurrence_is_passed_over_and_a_later_skip_stays(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "every day 03:00");
	wait_until(&bench, "2027-01-05 03:30");
	assert_int_equal(collect(&bench), 1);
	step_to(&bench, "2027-01-04 22:00");
	assert_next(&bench, "2027-01-06 03:00");
	write_line(&bench, "skip");
	restart_at(&bench, "2027-01-04 22:00");
	assert_next(&bench, "2027-01-07 03:00");
	engine_finish(&bench.engine);
}

static void a_clock_may_be_corrected_in_several_steps(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "every day 03:00");
	step_to(&bench, "2098-06-01 04:00");
	step_to(&bench, "2098-05-31 22:00");
	step_to(&bench, "2050-01-01 00:00");
	step_to(&bench, "1970-01-01 00:00");
	step_to(&bench, "2027-01-04 12:10");
	assert_next(&bench, "2027-01-05 03:00");
	engine_finish(&bench.engine);
}

static void an_uncollected_fire_is_kept_and_hides_no_later_due_time(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "every day 03:00");
	step_to(&bench, "2098-06-01 00:00");
	step_to(&bench, "2027-01-04 12:10");
	assert_state(&bench, STATE_PENDING);
	wait_for(&bench, DAY);
	assert_int_equal(bench.alarm->timing.fire.due, time_of("2027-01-05 03:00"));
	engine_finish(&bench.engine);
}

static void skips_and_start_dates_are_not_taken_for_a_wrong_clock(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "every day 03:00");
	for (int day = 0; day < 365; day++)
		write_line(&bench, "skip");
	restart_at(&bench, "2027-01-04 12:10");
	assert_next(&bench, "2028-01-05 03:00");
	write_line(&bench, "+365d every 1h");
	restart_at(&bench, "2027-01-04 12:20");
	assert_next(&bench, "2028-01-04 12:10");
	engine_finish(&bench.engine);
}

static void a_clock_from_before_the_release_loses_and_repeats_nothing(void **state)
{
	for (size_t i = 0; i < 2; i++) {
		struct bench bench;

		bench_init(&bench, state);
		write_line(&bench, "every day 03:00");
		wait_until(&bench, "2027-01-06 12:00");
		assert_int_equal(collect(&bench), 2);
		ways_back[i](&bench, "1970-01-01 00:00");
		wait_for(&bench, 2 * DAY);
		assert_int_equal(collect(&bench), 0);
		step_to(&bench, "2027-01-07 12:00");
		assert_int_equal(collect(&bench), 1);
		engine_finish(&bench.engine);
	}
}

/* Leaves the alarm as it would be loaded from a row of format 1. */
static void reload_from_format_1(struct bench *bench, const char *time)
{
	struct timing *timing = &bench->alarm->timing;

	free(timing->line);
	timing->line = NULL;
	timing->set_at = 0;
	timing->start = 0;
	timing->start_floats = false;
	timing->last = NO_OCCURRENCE;
	correction_infer_past(timing, time_of(time));
	restart_at(bench, time);
}

static void what_the_last_release_stored_with_a_wrong_clock_is_corrected(void **state)
{
	static const struct outcome cases[] = {
		{"every day 03:00", "2027-01-05 03:00"},
		{"07:30 every 1h", "2027-01-05 07:30"},
		{"every 1h", "2027-01-04 13:00"},
	};
	struct bench bench;

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		bench_init(&bench, state);
		write_line(&bench, cases[i].line);
		step_to(&bench, "2098-06-01 00:00");
		/* Only its uncollected fire tells a span from one with a distant start. */
		if (!bench.alarm->timing.is_span)
			collect(&bench);
		reload_from_format_1(&bench, "2027-01-04 12:10");
		assert_next(&bench, cases[i].next);
		engine_finish(&bench.engine);
	}
	bench_init(&bench, state);
	step_to(&bench, "2028-01-04 12:00");
	write_line(&bench, "every day 03:00");
	reload_from_format_1(&bench, "2027-01-04 12:10");
	assert_next(&bench, "2027-01-05 03:00");
	engine_finish(&bench.engine);
}

static void what_the_last_release_stored_keeps_its_skip_and_start_through_ensure(void **state)
{
	static const struct outcome cases[] = {
		{"ensure every day 03:00", "2027-01-06 03:00"},
		{"ensure every 1h", "2027-01-04 14:00"},
		{"ensure 12:05 every 1h", "2027-01-04 13:05"},
		{"ensure +365d every 1h", "2028-01-04 13:00"},
		{"ensure 2030-01-01 07:30 every 1h", "2030-01-01 08:30"},
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct bench bench;

		bench_init(&bench, state);
		write_line(&bench, cases[i].line);
		write_line(&bench, "skip");
		reload_from_format_1(&bench, "2027-01-04 12:10");
		write_line(&bench, cases[i].line);
		assert_next(&bench, cases[i].next);
		assert_string_equal(bench.alarm->timing.line, cases[i].line + strlen("ensure "));
		engine_finish(&bench.engine);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_clock_that_was_briefly_ahead_silences_no_series),
		cmocka_unit_test(
			a_series_that_was_set_a_year_ahead_comes_back_unless_it_names_the_year),
		cmocka_unit_test(an_end_that_was_reckoned_from_the_wrong_clock_moves_with_it),
		cmocka_unit_test(an_end_that_is_a_full_date_does_not_move_with_the_clock),
		cmocka_unit_test(three_hours_back_repeat_nothing_and_more_is_a_correction),
		cmocka_unit_test(
			the_last_delivered_occurrence_is_passed_over_and_a_later_skip_stays),
		cmocka_unit_test(a_clock_may_be_corrected_in_several_steps),
		cmocka_unit_test(an_uncollected_fire_is_kept_and_hides_no_later_due_time),
		cmocka_unit_test(skips_and_start_dates_are_not_taken_for_a_wrong_clock),
		cmocka_unit_test(a_clock_from_before_the_release_loses_and_repeats_nothing),
		cmocka_unit_test(what_the_last_release_stored_with_a_wrong_clock_is_corrected),
		cmocka_unit_test(
			what_the_last_release_stored_keeps_its_skip_and_start_through_ensure),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
