/* ensure, pause, the bounds of a series, random= and then=remove. */
#include "lines.h"

#include "../../src/core/series.h"

static void lines_are_equal_but_for_case_and_blanks_outside_the_label(void **state)
{
	(void)state;
	assert_true(command_lines_equal("every 5min window=1s", "EVERY  5 Min Window=1 s"));
	assert_true(command_lines_equal("30 7 * * 1-5", "30   7 * *  1-5"));
	assert_true(command_lines_equal("+1h label=Tea  time", "+1H label=Tea  time"));
	assert_false(command_lines_equal("1 15 * * *", "11 5 * * *"));
	assert_false(command_lines_equal("+1h label=tea", "+1h label=Tea"));
	assert_false(command_lines_equal("+1h label=a b", "+1h label=a  b"));
	assert_false(command_lines_equal("+1h", "+1h label=tea"));
	assert_false(command_lines_equal("+1h", "+1h1s"));
}

static void ensure_of_the_same_line_keeps_phase_skip_snooze_and_pause(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "every 1h label=Tea");
	write_line(&bench, "skip");
	write_line(&bench, "snooze 3h");
	wait_for(&bench, 10 * MINUTE);
	write_line(&bench, "pause");

	const size_t changes = bench.changes;

	write_line(&bench, "ensure every 1h label=Tea");
	write_line(&bench, "\xef\xbb\xbf\"ENSURE\tEvery\xc2\xa0 1 H  LABEL = Tea\"\r");
	write_line(&bench, "ensure 'every 1h label=Tea'");
	assert_int_equal(bench.changes, changes);
	write_line(&bench, "resume");
	assert_next(&bench, "2027-01-04 14:00");
	assert_int_equal(bench.alarm->timing.snooze, time_of("2027-01-04 15:00"));
	write_line(&bench, "ensure every 1h label=tea");
	assert_next(&bench, "2027-01-04 13:10");
	write_line(&bench, "cancel");
	assert_null(bench.alarm->timing.line);
	engine_finish(&bench.engine);
}

static void ensure_keeps_a_fire_even_if_its_window_is_still_open(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "every 1h");
	wait_for(&bench, 2 * HOUR);
	write_line(&bench, "ensure +5min window=1h");
	assert_int_equal(collect(&bench), 2);
	wait_for(&bench, 6 * MINUTE);
	write_line(&bench, "ensure +5min window=1h");
	assert_state(&bench, STATE_ARMED);
	write_line(&bench, "ensure +1d");
	assert_int_equal(collect(&bench), 1);
	engine_finish(&bench.engine);
}

static void ensure_sets_what_is_over_only_for_a_time_to_come(void **state)
{
	static const struct {
		const char *line;
		const char *again;
	} cases[] = {
		{"ensure +5min", "2027-01-05 12:05"},
		{"ensure 13:00", "2027-01-05 13:00"},
		{"ensure every 1h count=2", "2027-01-05 13:00"},
		{"ensure now", NULL},
		{"ensure 2027-01-04 13:00", NULL},
		{"ensure 2027-01-04 23:00 every 10h count=2", NULL},
		{"ensure every 2027-01-04 13:00", NULL},
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct bench bench;

		bench_init(&bench, state);
		write_line(&bench, cases[i].line);
		wait_for(&bench, DAY);
		write_line(&bench, cases[i].line);
		assert_int_equal(timing_earliest(&bench.alarm->timing), NSEC_NEVER);
		assert_true(collect(&bench) > 0);
		write_line(&bench, cases[i].line);
		assert_int_equal(timing_earliest(&bench.alarm->timing),
				 cases[i].again ? time_of(cases[i].again) : NSEC_NEVER);
		engine_finish(&bench.engine);
	}
}

static void ensure_repeats_no_one_shot_after_the_clock_went_back(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "ensure 13:00");
	wait_for(&bench, HOUR);
	assert_int_equal(collect(&bench), 1);
	wait_until(&bench, "2027-01-04 12:30");
	write_line(&bench, "ensure 13:00");
	wait_until(&bench, "1970-01-01 00:01");
	write_line(&bench, "ensure 13:00");
	assert_state(&bench, STATE_IDLE);
	engine_finish(&bench.engine);
}

static void a_pause_keeps_the_time_left_of_a_span_and_the_times_of_others(void **state)
{
	static const struct {
		const char *line;
		const char *next;
	} cases[] = {
		{"+25min", "2027-01-04 15:45"},         {"every 1h", "2027-01-04 16:20"},
		{"12:15 every 1h", "2027-01-04 16:15"}, {"every *:20", "2027-01-04 16:20"},
		{"18:00", "2027-01-04 18:00"},          {"13:00", NULL},
		{"13:00 every 1h count=3", NULL},
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		const nsec_t next = cases[i].next ? time_of(cases[i].next) : NSEC_NEVER;
		struct bench bench;

		bench_init(&bench, state);
		write_line(&bench, cases[i].line);
		wait_until(&bench, "2027-01-04 12:10");
		write_line(&bench, "pause");
		wait_until(&bench, "2027-01-04 14:00");
		write_line(&bench, "pause");
		wait_until(&bench, "2027-01-04 15:30");
		assert_state(&bench, STATE_PAUSED);
		assert_int_equal(next_timer(&bench.engine, &bench.now), NSEC_NEVER);
		assert_int_equal(timing_left(&bench.alarm->timing, bench.now.on[BASE_WALL]),
				 nsec_sub(next, bench.now.on[BASE_WALL]));
		write_line(&bench, "resume");
		assert_int_equal(collect(&bench), 0);
		assert_int_equal(timing_earliest(&bench.alarm->timing), next);
		engine_finish(&bench.engine);
	}
}

static void skip_and_snooze_in_a_pause_take_effect_after_it(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	assert_int_equal(try_line(&bench, "pause"), -EINVAL);
	write_line(&bench, "every day 07:00");
	write_line(&bench, "pause");
	wait_until(&bench, "2027-01-10 12:00");
	write_line(&bench, "skip");
	write_line(&bench, "snooze 5min");
	wait_for(&bench, HOUR);
	assert_int_equal(collect(&bench), 0);
	write_line(&bench, "resume");
	assert_next(&bench, "2027-01-10 13:05");
	write_line(&bench, "dismiss");
	assert_next(&bench, "2027-01-12 07:00");
	engine_finish(&bench.engine);
}

static void a_series_ends_at_its_count_or_its_until_however_late_it_is_looked_at(void **state)
{
	static const struct {
		const char *line;
		uint64_t count;
		const char *last;
	} cases[] = {
		{"every 1h count=3", 3, "2027-01-04 15:00"},
		{"every day 08:00 count=1", 1, "2027-01-05 08:00"},
		{"every Mon,Tue 08:00 count=5", 5, "2027-01-19 08:00"},
		{"every *:*:* count=86400", 86400, "2027-01-05 12:00"},
		{"every 1h until 2027-01-04 15:00", 3, "2027-01-04 15:00"},
		{"every 1h until +150min count=9", 2, "2027-01-04 14:00"},
		{"every day 23:00 until 2027-01-06", 3, "2027-01-06 23:00"},
		{"2027-03-01 07:00 every Mon 07:00 until 2027-03-10", 2, "2027-03-08 07:00"},
		{"2027-01-01 every day 08:00 count=6", 2, "2027-01-06 08:00"},
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct bench bench;

		bench_init(&bench, state);
		write_line(&bench, cases[i].line);
		assert_read_error(&bench, 0);
		wait_for(&bench, 400 * DAY);
		assert_int_equal(bench.alarm->timing.fire.due, time_of(cases[i].last));
		assert_int_equal(collect(&bench), cases[i].count);
		assert_state(&bench, STATE_IDLE);
		assert_read_error(&bench, ECANCELED);
		write_line(&bench, "snooze 1min");
		assert_read_error(&bench, 0);
		engine_finish(&bench.engine);
	}
}

static void a_start_and_an_end_in_local_time_move_with_the_zone(void **state)
{
	const struct zone *tokyo = system_zone(state, "Asia/Tokyo");
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "2027-02-01 07:00 every 1h until 2027-02-01 09:00");
	engine_change_zone(&bench.engine, tokyo, bench.now.on[BASE_WALL]);
	assert_next(&bench, "2027-02-01 07:00 +0900");
	wait_for(&bench, 100 * DAY);
	assert_int_equal(collect(&bench), 3);
	engine_finish(&bench.engine);
}

static void random_delays_are_spread_bounded_and_independent_of_who_looks(void **state)
{
	static const struct {
		const char *line;
		nsec_t bound;
	} cases[] = {
		{"every 1h random=10min", 10 * MINUTE},
		{"hourly random=10min", 10 * MINUTE},
		{"every 1h random=1d", HOUR},
		{"hourly random=1d", HOUR},
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct bench bench;
		size_t quarters[4] = {0};

		bench_init(&bench, state);
		write_line(&bench, cases[i].line);

		const struct timing unread = bench.alarm->timing;

		for (uint64_t hour = 1; hour <= 200; hour++) {
			const nsec_t due = bench.alarm->timing.due;
			const nsec_t delay =
				due - time_of("2027-01-04 12:00") - (nsec_t)hour * HOUR;
			struct timing early = unread;
			struct timing punctual = unread;

			assert_in_range(delay, 0, cases[i].bound - 1);
			quarters[delay * 4 / cases[i].bound]++;
			assert_int_equal(timing_advance(&early, due - 1).fired.count, hour - 1);
			assert_int_equal(early.due, due);
			assert_int_equal(timing_advance(&punctual, due).fired.count, hour);
			assert_int_equal(punctual.fire.due, due);
			wait_for(&bench, due - bench.now.on[BASE_WALL]);
			assert_int_equal(collect(&bench), 1);
		}
		for (size_t quarter = 0; quarter < 4; quarter++)
			assert_in_range(quarters[quarter], 25, 75);
		engine_finish(&bench.engine);
	}
}

static void then_remove_waits_for_the_last_fire_to_be_collected(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "every 1h count=2 then=remove");
	for (int fire = 0; fire < 2; fire++) {
		wait_for(&bench, HOUR);
		assert_false(engine_remove_finished(&bench.engine, 1));
		assert_int_equal(collect(&bench), 1);
	}
	assert_true(engine_remove_finished(&bench.engine, 1));
	assert_int_equal(engine_alarm_count(&bench.engine), 0);
	engine_finish(&bench.engine);
}

static void then_remove_has_a_timer_for_a_miss_that_nobody_looks_at(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	write_line(&bench, "now stale=1min then=remove");
	wait_for(&bench, 0);
	assert_int_equal(plan_deferred(&bench.engine, &bench.now), MINUTE + 1);
	pass(&bench.now, MINUTE + 1, false);
	engine_run_deferred(&bench.engine, &bench.now, 1);
	assert_read_error(&bench, ETIME);
	assert_true(engine_remove_finished(&bench.engine, 1));
	assert_int_equal(plan_deferred(&bench.engine, &bench.now), NSEC_NEVER);
	engine_finish(&bench.engine);
}

static void set_many(struct bench *bench, nsec_t delay, nsec_t period)
{
	for (size_t i = 1; i <= 1000; i++) {
		struct command command = setting(delay, period, 0);

		engine_apply(&bench->engine, numbered(&bench->engine, TYPE_RTC, i), &command,
			     bench->now.on[BASE_WALL]);
	}
}

static void an_awaited_fire_goes_ahead_of_a_batch_that_nobody_reads(void **state)
{
	for (int waits_first = 0; waits_first < 2; waits_first++) {
		struct bench bench;

		bench_init(&bench, state);
		set_many(&bench, SECOND, 0);
		if (waits_first)
			engine_add_waiter(&bench.engine, bench.alarm);
		write_line(&bench, "+2s");
		if (!waits_first)
			engine_add_waiter(&bench.engine, bench.alarm);
		pass(&bench.now, 2 * SECOND, false);
		assert_true(engine_expire(&bench.engine, &bench.now, 1));
		assert_state(&bench, STATE_PENDING);
		engine_finish(&bench.engine);
	}
}

static void unread_series_stay_out_of_the_firing_queues_while_watched(void **state)
{
	struct bench bench;

	bench_init(&bench, state);
	engine_watch(&bench.engine, true);
	set_many(&bench, 0, SECOND);
	engine_expire(&bench.engine, &bench.now, SIZE_MAX);
	assert_int_equal(next_timer(&bench.engine, &bench.now), NSEC_NEVER);
	assert_int_equal(plan_deferred(&bench.engine, &bench.now), SECOND);
	pass(&bench.now, SECOND, false);
	bench.changes = 0;
	assert_true(engine_run_deferred(&bench.engine, &bench.now, 10));
	assert_int_equal(bench.changes, 10);
	assert_false(bench.engine.firing);
	assert_int_equal(plan_deferred(&bench.engine, &bench.now), NSEC_PER_MSEC);
	engine_finish(&bench.engine);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(lines_are_equal_but_for_case_and_blanks_outside_the_label),
		cmocka_unit_test(ensure_of_the_same_line_keeps_phase_skip_snooze_and_pause),
		cmocka_unit_test(ensure_keeps_a_fire_even_if_its_window_is_still_open),
		cmocka_unit_test(ensure_sets_what_is_over_only_for_a_time_to_come),
		cmocka_unit_test(ensure_repeats_no_one_shot_after_the_clock_went_back),
		cmocka_unit_test(a_pause_keeps_the_time_left_of_a_span_and_the_times_of_others),
		cmocka_unit_test(skip_and_snooze_in_a_pause_take_effect_after_it),
		cmocka_unit_test(
			a_series_ends_at_its_count_or_its_until_however_late_it_is_looked_at),
		cmocka_unit_test(a_start_and_an_end_in_local_time_move_with_the_zone),
		cmocka_unit_test(random_delays_are_spread_bounded_and_independent_of_who_looks),
		cmocka_unit_test(then_remove_waits_for_the_last_fire_to_be_collected),
		cmocka_unit_test(then_remove_has_a_timer_for_a_miss_that_nobody_looks_at),
		cmocka_unit_test(an_awaited_fire_goes_ahead_of_a_batch_that_nobody_reads),
		cmocka_unit_test(unread_series_stay_out_of_the_firing_queues_while_watched),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
