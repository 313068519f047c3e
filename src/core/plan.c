#include "core/plan.h"

/* A larger batch is not searched for its last member, and fires when its first window ends. */
enum {
	BATCH_SEARCH_MAX = 512
};

/*
 * No two clocks can be read at one instant. A time from another clock is rounded up by this much,
 * so that it has surely come, and so that the plan does not change with each reading.
 */
#define CROSS_CLOCK_GRAIN NSEC_PER_MSEC

nsec_t plan_timer(const struct engine *engine, enum alarm_type type, const struct moment *now)
{
	const struct alarm *urgent = engine_first(engine, type, QUEUE_LATEST);
	const enum time_base base = type_table[type].base;

	if (!urgent || engine_holds_back(engine, type))
		return NSEC_NEVER;

	const nsec_t bound = timing_latest(&urgent->timing);
	nsec_t time = timing_earliest(&urgent->timing);

	for (enum alarm_type other = 0; other < TYPE_COUNT && time < bound; other++) {
		const enum time_base other_base = type_table[other].base;
		nsec_t last = heap_last_key_until(&engine->queues[other][QUEUE_EARLIEST],
						  moment_convert(now, bound, base, other_base),
						  BATCH_SEARCH_MAX);

		if (last == INT64_MIN || engine_holds_back(engine, other))
			continue;
		if (other_base != base) {
			last = nsec_max(0, moment_convert(now, last, other_base, base));
			last = nsec_add(last - last % CROSS_CLOCK_GRAIN, 2 * CROSS_CLOCK_GRAIN);
		}
		time = nsec_max(time, last);
	}
	return nsec_min(time, bound);
}

static nsec_t time_left(enum alarm_type type, nsec_t time, const struct moment *now)
{
	return nsec_sub(time, now->on[type_table[type].base]);
}

nsec_t plan_deferred(const struct engine *engine, const struct moment *now)
{
	/* Whatever is in QUEUE_CLEANUP is in QUEUE_DEFERRED too, and no later. */
	const enum queue queue = engine->watchers ? QUEUE_DEFERRED : QUEUE_CLEANUP;
	nsec_t left = NSEC_NEVER;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const nsec_t time = heap_first_key(&engine->queues[type][queue]);

		if (!engine_holds_back(engine, type))
			left = nsec_min(left, time_left(type, time, now));
	}
	return nsec_max(left, engine->deferred_from - now->on[BASE_MONOTONIC]);
}

/*
 * The wakeup alarm that is first in `queue`. For QUEUE_LATEST, the machine is needed at the time of
 * that alarm's batch.
 */
static struct wake first_wakeup_alarm(const struct engine *engine, enum queue queue,
				      const struct moment *now)
{
	struct wake wake = {NULL, NSEC_NEVER};

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		if (!type_table[type].wakes)
			continue;

		const nsec_t time = queue == QUEUE_LATEST
					    ? plan_timer(engine, type, now)
					    : heap_first_key(&engine->queues[type][queue]);
		const nsec_t left = time_left(type, time, now);

		if (left < wake.left)
			wake = (struct wake){engine_first(engine, type, queue), left};
	}
	return wake;
}

struct wake plan_wake(const struct engine *engine, const struct moment *now)
{
	return first_wakeup_alarm(engine, QUEUE_LATEST, now);
}

struct wake plan_lead(const struct engine *engine, const struct moment *now)
{
	return first_wakeup_alarm(engine, QUEUE_POWER_ON, now);
}

struct wake plan_power_on(struct engine *engine, const struct moment *now)
{
	for (;;) {
		const struct wake wake = plan_lead(engine, now);

		if (wake.left > 0)
			return wake;

		struct heap *queue = &engine->queues[wake.alarm->type][QUEUE_POWER_ON];
		const nsec_t due = timing_earliest(&wake.alarm->timing);

		if (heap_first_key(queue) == due)
			return wake;
		heap_set(queue, &wake.alarm->queued[QUEUE_POWER_ON], due);
	}
}

struct wake plan_next_due(const struct engine *engine, const struct moment *now)
{
	return first_wakeup_alarm(engine, QUEUE_EARLIEST, now);
}
