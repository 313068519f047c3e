/*
 * usage: day DAYS
 *
 * Makes DAYS random days of windowed series. Prints a line a day, with the wakeups that it takes:
 * on the core, on the core without the windows, under Android's rule, and at the least.
 */
#include <stdio.h>
#include <stdlib.h>

#include "core/plan.h"
#include "day.h"
#include "probe.h"

enum {
	PERIOD_MIN_MINUTES = 5,
	PERIOD_MAX_MINUTES = 80, /* beyond this, window=auto is less than Android's window */
};

static struct day day_make(uint64_t *seed)
{
	struct day day;

	for (size_t i = 0; i < DAY_SERIES; i++) {
		const int64_t seconds =
			60 * probe_random(seed, PERIOD_MIN_MINUTES, PERIOD_MAX_MINUTES);

		day.series[i] = (struct series){
			.first = probe_random(seed, 1, seconds) * NSEC_PER_SEC,
			.period = seconds * NSEC_PER_SEC,
			.window = seconds * NSEC_PER_SEC / 4 * 3,
		};
	}
	return day;
}

static struct day day_without_windows(struct day day)
{
	for (size_t i = 0; i < DAY_SERIES; i++)
		day.series[i].window = 0;
	return day;
}

/* In the simulation all clocks read the same. */
static struct moment second_at(nsec_t time)
{
	return (struct moment){{[BASE_WALL] = time, [BASE_BOOT] = time, [BASE_MONOTONIC] = time}};
}

static struct alarm *core_set(struct engine *engine, size_t index, const struct series *series)
{
	const enum alarm_type type = index % 2 ? TYPE_RTC_WAKEUP : TYPE_ELAPSED_WAKEUP;
	struct command command = {
		.verb = VERB_SET,
		.when = {.kind = WHEN_INSTANT, .value = series->first},
		.period = series->period,
		.options = {.window = series->window, .stale = NSEC_NEVER},
	};
	char name[PROBE_LINE_SIZE];

	snprintf(name, sizeof(name), "%zu", index);

	struct alarm *alarm = engine_create(engine, type, name, (struct ownership){0}, 0);

	probe_require(alarm && engine_apply(engine, alarm, &command, 0) == 0,
		      "cannot set a series");
	return alarm;
}

/* Takes a fire, if there is one, which must be of `due` and in its window. Returns the next. */
static nsec_t core_collect(struct engine *engine, struct alarm *alarm, const struct series *series,
			   nsec_t due, nsec_t now)
{
	struct command cancel = {.verb = VERB_CANCEL};
	const struct fire fire = alarm->timing.fire;

	if (fire.count == 0)
		return due;
	probe_require(fire.count == 1 && fire.due == due, "a fire was lost or doubled");
	probe_require(now >= due && now <= due + series->window, "a fire left its window");
	engine_collect(engine, alarm, now);
	if (due + series->period >= NSEC_PER_DAY)
		engine_apply(engine, alarm, &cancel, now);
	return due + series->period;
}

static size_t core_count_wakeups(const struct day *day)
{
	struct engine engine;
	struct alarm *alarms[DAY_SERIES];
	nsec_t due[DAY_SERIES];
	struct moment now = second_at(0);
	size_t wakeups = 0;

	engine_init(&engine, 0);
	for (size_t i = 0; i < DAY_SERIES; i++) {
		alarms[i] = core_set(&engine, i, &day->series[i]);
		due[i] = day->series[i].first;
	}
	for (;; wakeups++) {
		const nsec_t time = nsec_min(plan_timer(&engine, TYPE_RTC_WAKEUP, &now),
					     plan_timer(&engine, TYPE_ELAPSED_WAKEUP, &now));

		if (time == NSEC_NEVER)
			break;
		probe_require(time > now.on[BASE_WALL], "the plan does not move on");
		now = second_at(time);
		engine_expire(&engine, &now, SIZE_MAX);
		for (size_t i = 0; i < DAY_SERIES; i++)
			due[i] = core_collect(&engine, alarms[i], &day->series[i], due[i], time);
	}
	for (size_t i = 0; i < DAY_SERIES; i++)
		probe_require(due[i] >= NSEC_PER_DAY, "a series stopped short");
	engine_finish(&engine);
	return wakeups;
}

/*
 * The most windows of which no two overlap: each needs a wakeup of its own, so no plan can do with
 * fewer. They are found from the end of the day backwards, the other way from the core's plan.
 */
static size_t count_disjoint_windows(const struct day *day)
{
	nsec_t limit = 2 * NSEC_PER_DAY;

	for (size_t count = 0;; count++) {
		nsec_t last_start = -1;

		for (size_t i = 0; i < DAY_SERIES; i++) {
			const struct series *series = &day->series[i];

			for (nsec_t due = series->first;
			     due < NSEC_PER_DAY && due + series->window < limit;
			     due += series->period)
				last_start = nsec_max(last_start, due);
		}
		if (last_start < 0)
			return count;
		limit = last_start;
	}
}

int main(int argc, char **argv)
{
	probe_require(argc == 2, "usage: day DAYS");

	uint64_t seed = 1;

	for (size_t left = probe_number(argv[1]); left > 0; left--) {
		const struct day day = day_make(&seed);
		const struct day exact = day_without_windows(day);

		printf("%zu %zu %zu %zu\n", core_count_wakeups(&day), core_count_wakeups(&exact),
		       android_count_wakeups(&day), count_disjoint_windows(&day));
	}
	return EXIT_SUCCESS;
}
