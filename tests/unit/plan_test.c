#include "engines.h"

enum {
	WINDOWS_MAX = 700
};

struct window {
	nsec_t from; /* from the start of the test */
	nsec_t until;
	struct alarm *alarm;
};

static struct alarm *arm(struct engine *engine, enum alarm_type type, size_t number,
			 struct command command)
{
	const struct moment start = some_moment();
	struct alarm *alarm = numbered(engine, type, number);

	assert_int_equal(engine_apply(engine, alarm, &command, time_for(&start, type)), 0);
	return alarm;
}

static int by_start(const void *a, const void *b)
{
	const nsec_t difference =
		((const struct window *)a)->from - ((const struct window *)b)->from;

	return (difference > 0) - (difference < 0);
}

/*
 * The fewest instants that pierce all windows are as many as the most windows that do not overlap.
 * That is a longest chain, found here by dynamic programming, where the engine is greedy.
 */
static size_t fewest_wakeups(struct window *windows, size_t count)
{
	size_t chain[WINDOWS_MAX];
	size_t longest = 0;

	qsort(windows, count, sizeof(*windows), by_start);
	for (size_t i = 0; i < count; i++) {
		chain[i] = 1;
		for (size_t j = 0; j < i; j++)
			if (windows[j].until < windows[i].from && chain[j] >= chain[i])
				chain[i] = chain[j] + 1;
		if (chain[i] > longest)
			longest = chain[i];
	}
	return longest;
}

static size_t count_wakeups(struct engine *engine, struct window *windows, size_t count,
			    bool asleep)
{
	struct moment now = some_moment();
	nsec_t elapsed = 0;
	size_t wakeups = 0;

	for (;; wakeups++) {
		const nsec_t left =
			asleep ? plan_wake(engine, &now).left : next_timer(engine, &now);

		if (left == NSEC_NEVER)
			break;
		pass(&now, left, asleep);
		elapsed += left;
		engine_expire(engine, &now, SIZE_MAX);
		for (size_t i = 0; i < count; i++) {
			if (windows[i].alarm && windows[i].alarm->timing.fire.count) {
				assert_in_range(elapsed, windows[i].from, windows[i].until);
				windows[i].alarm = NULL;
			}
		}
	}
	for (size_t i = 0; i < count; i++)
		assert_null(windows[i].alarm);
	return wakeups;
}

static void try_windows(uint64_t seed, size_t count, int64_t widest, bool asleep)
{
	static struct window windows[WINDOWS_MAX];
	struct random random = {seed};
	struct engine engine;

	engine_init(&engine, seed);
	for (size_t i = 0; i < count; i++) {
		const nsec_t from = random_between(&random, 1, 200) * SECOND;
		const nsec_t width =
			random_between(&random, count > 100 ? 150 : 0, widest) * SECOND;
		enum alarm_type type;

		do
			type = (enum alarm_type)(random_next(&random) % TYPE_COUNT);
		while (asleep && !type_table[type].wakes);
		windows[i] = (struct window){from, from + width,
					     arm(&engine, type, i, setting(from, 0, width))};
	}

	const size_t wakeups = count_wakeups(&engine, windows, count, asleep);

	assert_int_equal(wakeups, fewest_wakeups(windows, count));
	engine_finish(&engine);
}

static void random_windows_on_all_clocks_cost_the_fewest_wakeups(void **state)
{
	(void)state;
	for (uint64_t seed = 0; seed < 1000; seed++)
		try_windows(seed, 1 + seed % 60, 1 + (int64_t)(seed % 7) * 15, seed % 2);
	try_windows(1, WINDOWS_MAX, 300, false);
}

static void a_batch_goes_out_as_soon_as_its_last_member_is_due(void **state)
{
	const struct moment now = some_moment();
	struct engine engine;

	(void)state;
	engine_init(&engine, 0);
	arm(&engine, TYPE_RTC, 0, setting(10 * SECOND, 0, 60 * SECOND));
	assert_int_equal(next_timer(&engine, &now), 10 * SECOND);
	arm(&engine, TYPE_RTC, 1, setting(25 * SECOND, 0, 60 * SECOND));
	arm(&engine, TYPE_RTC, 2, setting(71 * SECOND, 0, 0));
	assert_int_equal(next_timer(&engine, &now), 25 * SECOND);
	engine_finish(&engine);
}

static void a_fire_found_ahead_of_its_timer_begins_a_batch(void **state)
{
	struct moment now = some_moment();
	struct engine engine;

	(void)state;
	engine_init(&engine, 0);

	struct alarm *open = arm(&engine, TYPE_RTC, 0, setting(SECOND, 0, 60 * SECOND));
	struct alarm *series = arm(&engine, TYPE_RTC, 1, setting(2 * SECOND, SECOND, 0));

	pass(&now, 2 * SECOND, false);
	engine_refresh(&engine, open, now.on[BASE_WALL]);
	assert_false(engine.firing);
	engine_refresh(&engine, series, now.on[BASE_WALL]);
	assert_true(engine.firing);
	engine_expire(&engine, &now, SIZE_MAX);
	assert_int_equal(timing_state(&open->timing), STATE_PENDING);
	assert_false(engine.firing);

	/* Periods that only add to an uncollected fire had no timer. */
	pass(&now, SECOND, false);
	engine_refresh(&engine, series, now.on[BASE_WALL]);
	assert_int_equal(series->timing.fire.count, 2);
	assert_false(engine.firing);
	engine_finish(&engine);
}

static void only_wakeup_types_wake_and_only_power_on_starts_the_machine(void **state)
{
	struct command early = setting(100 * SECOND, 0, 0);
	struct moment now = some_moment();
	struct engine engine;

	(void)state;
	engine_init(&engine, 0);
	early.options.lead = 30 * SECOND;
	arm(&engine, TYPE_RTC, 0, setting(SECOND, 0, 0));
	assert_null(plan_wake(&engine, &now).alarm);
	arm(&engine, TYPE_ELAPSED_WAKEUP, 0, setting(5 * SECOND, 0, 0));
	assert_int_equal(plan_wake(&engine, &now).left, 5 * SECOND);
	assert_null(plan_power_on(&engine, &now).alarm);
	arm(&engine, TYPE_POWER_ON, 0, early);
	arm(&engine, TYPE_POWER_ON, 1, setting(90 * SECOND, 0, 0));
	assert_int_equal(plan_power_on(&engine, &now).left, 70 * SECOND);

	/* A lead that has begun must not hide an alarm that is due sooner than its own. */
	pass(&now, 80 * SECOND, false);
	assert_int_equal(plan_power_on(&engine, &now).left, 10 * SECOND);
	now = some_moment();
	engine_step_clock(&engine, &now);
	assert_int_equal(plan_power_on(&engine, &now).left, 70 * SECOND);
	engine_finish(&engine);
}

static void an_unread_series_needs_no_timer_unless_it_wakes_or_is_watched(void **state)
{
	struct moment now = some_moment();
	struct engine engine;

	(void)state;
	engine_init(&engine, 0);

	struct alarm *alarm = arm(&engine, TYPE_RTC, 0, setting(SECOND, SECOND, 0));

	arm(&engine, TYPE_RTC_WAKEUP, 0, setting(SECOND, 500 * SECOND, 0));
	pass(&now, SECOND, false);
	engine_expire(&engine, &now, SIZE_MAX);
	assert_int_equal(next_timer(&engine, &now), 500 * SECOND);
	assert_int_equal(plan_deferred(&engine, &now), NSEC_NEVER);
	pass(&now, 99 * SECOND, false);
	engine_refresh(&engine, alarm, now.on[BASE_WALL]);
	assert_int_equal(alarm->timing.fire.count, 100);
	engine_watch(&engine, true);
	assert_int_equal(plan_deferred(&engine, &now), SECOND);
	engine_finish(&engine);
}

static void at_rest_only_wakeup_alarms_fire(void **state)
{
	struct moment now = some_moment();
	struct engine engine;

	(void)state;
	engine_init(&engine, 0);

	struct alarm *plain = arm(&engine, TYPE_RTC, 0, setting(SECOND, 0, 0));
	const struct alarm *waking = arm(&engine, TYPE_RTC_WAKEUP, 0, setting(2 * SECOND, 0, 0));

	engine_quiesce(&engine, true);
	assert_int_equal(next_timer(&engine, &now), 2 * SECOND);
	pass(&now, 2 * SECOND, false);
	engine_expire(&engine, &now, SIZE_MAX);
	engine_refresh(&engine, plain, now.on[BASE_WALL]);
	assert_int_equal(timing_state(&plain->timing), STATE_ARMED);
	assert_int_equal(timing_state(&waking->timing), STATE_PENDING);
	engine_quiesce(&engine, false);
	assert_int_equal(next_timer(&engine, &now), 0);
	engine_finish(&engine);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(random_windows_on_all_clocks_cost_the_fewest_wakeups),
		cmocka_unit_test(a_batch_goes_out_as_soon_as_its_last_member_is_due),
		cmocka_unit_test(a_fire_found_ahead_of_its_timer_begins_a_batch),
		cmocka_unit_test(only_wakeup_types_wake_and_only_power_on_starts_the_machine),
		cmocka_unit_test(an_unread_series_needs_no_timer_unless_it_wakes_or_is_watched),
		cmocka_unit_test(at_rest_only_wakeup_alarms_fire),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
