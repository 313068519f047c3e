/* What the tests of the engine share. */
#ifndef ALARMFS_TESTS_ENGINES_H
#define ALARMFS_TESTS_ENGINES_H

#include <stdio.h>

#include "core/plan.h"
#include "random.h"
#include "system_zones.h"

#define SECOND NSEC_PER_SEC

static inline struct moment some_moment(void)
{
	return (struct moment){{1800000000 * SECOND, 5000 * SECOND, 3000 * SECOND}};
}

static inline void pass(struct moment *now, nsec_t span, bool asleep)
{
	now->on[BASE_WALL] += span;
	now->on[BASE_BOOT] += span;
	now->on[BASE_MONOTONIC] += asleep ? 0 : span;
}

static inline nsec_t time_for(const struct moment *now, enum alarm_type type)
{
	return now->on[type_table[type].base];
}

static inline struct command setting(nsec_t delay, nsec_t period, nsec_t window)
{
	return (struct command){VERB_SET,
				{.kind = WHEN_RELATIVE, .value = delay},
				period,
				.options = {.window = window, .stale = NSEC_NEVER}};
}

static inline struct alarm *numbered(struct engine *engine, enum alarm_type type, size_t number)
{
	char name[32];

	snprintf(name, sizeof(name), "%zu", number);

	struct alarm *alarm = table_find(&engine->tables[type], name);

	if (!alarm)
		alarm = engine_create(engine, type, name, (struct ownership){0}, 0);
	assert_non_null(alarm);
	return alarm;
}

/* How long until the first of the daemon's timers would go off. */
static inline nsec_t next_timer(const struct engine *engine, const struct moment *now)
{
	nsec_t left = NSEC_NEVER;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		left = nsec_min(left, nsec_sub(plan_timer(engine, type, now), time_for(now, type)));
	return nsec_max(left, 0);
}

#endif
