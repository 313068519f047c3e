#include "power/scheduler.h"

#include "core/plan.h"
#include "os/channel.h"
#include "os/clock.h"

/* At most this many alarms fire in one go, so that requests are served in between. */
enum {
	FIRES_A_TURN = 64
};

/* A smaller change in the offset between two clocks comes from reading them one after the other. */
#define JUMP_MIN NSEC_PER_MSEC
/* A resume can shift the wall clock against CLOCK_BOOTTIME by this much without being a step. */
#define JUMP_MIN_IN_SLEEP (100 * NSEC_PER_MSEC)

/*
 * A timer that goes off after processes are frozen, but before the kernel sets the RTC, neither
 * aborts the suspend nor wakes the machine. So further waking timers, the backstops, are armed
 * this long after the first: each either aborts the suspend or ends it.
 */
static const nsec_t backstop_delays[BACKSTOP_COUNT] = {3 * NSEC_PER_SEC, 30 * NSEC_PER_SEC};

/* Has the hook arm the timers anew. */
static void replan(struct scheduler *scheduler)
{
	scheduler->planned_revision = scheduler->engine->revision - 1;
}

/*
 * With the clocks as the previous server saw them, the next notices a step or a sleep in between.
 * Only the offsets between them matter, so the item is touched only when those change.
 */
static const struct saved_field scheduler_fields[] = {
	SAVED(struct scheduler, seen.on[BASE_WALL]),
	SAVED(struct scheduler, seen.on[BASE_BOOT]),
	SAVED(struct scheduler, seen.on[BASE_MONOTONIC]),
	SAVED(struct scheduler, range_time),
	SAVED_END,
};

static const struct handover_kind scheduler_kind = {HANDOVER_SCHEDULER,
						    .item_offset = offsetof(struct scheduler, item),
						    .fields = scheduler_fields};

static void touch(struct scheduler *scheduler)
{
	handover_touch(&scheduler->item, &scheduler_kind);
}

struct moment scheduler_check_clocks(struct scheduler *scheduler)
{
	const struct moment now = clock_moment();
	const struct moment seen = scheduler->seen;
	const nsec_t passed = now.on[BASE_BOOT] - seen.on[BASE_BOOT];
	const nsec_t slept = passed - (now.on[BASE_MONOTONIC] - seen.on[BASE_MONOTONIC]);
	const nsec_t step = now.on[BASE_WALL] - seen.on[BASE_WALL] - passed;
	const nsec_t step_min = slept >= JUMP_MIN ? JUMP_MIN_IN_SLEEP : JUMP_MIN;

	scheduler->seen = now;
	if (slept >= JUMP_MIN) {
		touch(scheduler);
		scheduler->engine->firing = true; /* every alarm whose window is open fires now */
		replan(scheduler);
		if (scheduler->resumed)
			scheduler->resumed(scheduler->resumed_context, slept);
	}
	if (step >= step_min || step <= -step_min) {
		struct moment before = now;

		before.on[BASE_WALL] -= step > 0 ? 0 : step;
		touch(scheduler);
		engine_step_clock(scheduler->engine, &before);
		engine_correct_clock(scheduler->engine, now.on[BASE_WALL] - step,
				     now.on[BASE_WALL]);
	}
	return now;
}

/* How early to arm a timer. Waking early takes the daemon's own latency out of the reader's. */
static nsec_t head_start(const struct scheduler *scheduler, enum alarm_type type)
{
	const struct alarm *first = engine_first(scheduler->engine, type, QUEUE_LATEST);

	return first && first->waiters ? scheduler->spin : 0;
}

/* Fires what is due. For a timer that had a head start, it first busy-waits for the rest. */
static void on_timer(void *context)
{
	struct scheduler *scheduler = context;
	struct moment now = scheduler_check_clocks(scheduler);
	enum alarm_type soonest = TYPE_COUNT;
	nsec_t due = NSEC_NEVER;
	nsec_t least = NSEC_NEVER;

	replan(scheduler);
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const nsec_t time = plan_timer(scheduler->engine, type, &now);
		const nsec_t left = nsec_sub(time, now.on[type_table[type].base]);

		if (left < least && left <= head_start(scheduler, type)) {
			soonest = type;
			due = time;
			least = left;
		}
	}
	if (soonest == TYPE_COUNT)
		return;
	if (least > 0) {
		/* The second test ends the spin if the clock is stepped back. */
		for (nsec_t left = least; left > 0 && left <= least;)
			left = due - clock_read_type(soonest);
		now = clock_moment();
	}
	engine_expire(scheduler->engine, &now, FIRES_A_TURN);
}

static void on_deferred(void *context)
{
	struct scheduler *scheduler = context;
	const struct moment now = scheduler_check_clocks(scheduler);

	engine_run_deferred(scheduler->engine, &now, FIRES_A_TURN);
	replan(scheduler);
}

static void on_awoke(void *context)
{
	scheduler_check_clocks(context);
}

static void on_jump(void *context)
{
	struct scheduler *scheduler = context;

	timer_arm(&scheduler->jumps, NSEC_LIMIT);
	on_timer(scheduler);
}

/* Rounds up to the second, so that a timer is not armed anew at each reading of the clocks. */
static nsec_t whole_second(nsec_t time)
{
	return time >= NSEC_LIMIT ? NSEC_NEVER
				  : nsec_ceil(nsec_max(time, 0), NSEC_PER_SEC) * NSEC_PER_SEC;
}

static void arm_timers(struct scheduler *scheduler)
{
	const struct moment now = clock_moment();
	const bool capped = scheduler->may_wake && scheduler->reach != NSEC_NEVER;
	/* These three are on the boot clock. No waking timer may be armed beyond `limit`. */
	const nsec_t limit = nsec_add(scheduler->reach, now.on[BASE_BOOT]);
	nsec_t first_wake = NSEC_NEVER;
	nsec_t range_time = NSEC_NEVER;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const enum time_base base = type_table[type].base;
		nsec_t time = plan_timer(scheduler->engine, type, &now);

		if (capped && type_table[type].wakes && time != NSEC_NEVER) {
			const nsec_t last =
				whole_second(moment_convert(&now, limit, BASE_BOOT, base));

			if (time > last)
				range_time = whole_second(limit);
			time = nsec_min(time, last);
			first_wake =
				nsec_min(first_wake, moment_convert(&now, time, base, BASE_BOOT));
		}
		timer_arm(&scheduler->timers[type], nsec_sub(time, head_start(scheduler, type)));
	}
	for (size_t i = 0; i < BACKSTOP_COUNT; i++) {
		const nsec_t time = nsec_add(nsec_max(first_wake, now.on[BASE_BOOT]),
					     scheduler->timer_lag + backstop_delays[i]);

		timer_arm(&scheduler->timers[TYPE_COUNT + i], whole_second(time));
	}
	if (first_wake < limit)
		range_time = NSEC_NEVER;
	if (range_time != scheduler->range_time)
		touch(scheduler);
	scheduler->range_time = range_time;
	timer_arm_after(&scheduler->deferred, plan_deferred(scheduler->engine, &now));
}

/*
 * The supervisor's copies keep the waking timers armed while no server runs. Giving it ours
 * closes the previous ones, so that is done only once ours are armed.
 */
static void keep_timers(const struct scheduler *scheduler)
{
	for (size_t i = 0; i < SCHEDULER_TIMER_COUNT; i++) {
		const struct timer *timer = &scheduler->timers[i];

		channel_keep((enum kept_slot)(KEPT_TIMERS + i),
			     timer->kind == TIMER_WAKING ? timer->watch.fd : -1);
	}
}

static void on_hook(void *context)
{
	struct scheduler *scheduler = context;

	if (scheduler->timers_new)
		scheduler_check_clocks(scheduler);
	if (scheduler->engine->firing) {
		const struct moment now = clock_moment();

		engine_expire(scheduler->engine, &now, FIRES_A_TURN);
		loop_skip_wait(scheduler->loop);
	}
	if (engine_remove_finished(scheduler->engine, FIRES_A_TURN))
		loop_skip_wait(scheduler->loop);
	if (scheduler->planned_revision != scheduler->engine->revision) {
		scheduler->planned_revision = scheduler->engine->revision;
		arm_timers(scheduler);
	}
	if (scheduler->timers_new)
		keep_timers(scheduler);
	scheduler->timers_new = false;
}

static int make_timers(struct scheduler *scheduler, enum timer_kind wakeup_kind)
{
	int result = 0;

	for (size_t i = 0; i < SCHEDULER_TIMER_COUNT && result == 0; i++) {
		const bool is_backstop = i >= TYPE_COUNT;
		const bool wakes = is_backstop || (type_table[i].wakes && !scheduler->timer_lag);

		timer_finish(&scheduler->timers[i]);
		result = timer_init(&scheduler->timers[i], scheduler->loop,
				    is_backstop ? BASE_BOOT : type_table[i].base,
				    wakes ? wakeup_kind : TIMER_PLAIN,
				    (struct callback){on_timer, scheduler});
	}
	scheduler->timers_new = true;
	replan(scheduler);
	return result;
}

int scheduler_set_waking(struct scheduler *scheduler, bool waking)
{
	scheduler->may_wake = waking && make_timers(scheduler, TIMER_WAKING) == 0;
	return scheduler->may_wake ? 0 : make_timers(scheduler, TIMER_PLAIN);
}

int scheduler_init(struct scheduler *scheduler, struct engine *engine, struct loop *loop)
{
	*scheduler = (struct scheduler){
		.engine = engine,
		.loop = loop,
		.reach = NSEC_NEVER,
		.range_time = NSEC_NEVER,
	};

	int result = timer_init(&scheduler->jumps, loop, BASE_WALL, TIMER_JUMPS,
				(struct callback){on_jump, scheduler});

	if (result == 0)
		result = timer_init(&scheduler->deferred, loop, BASE_BOOT, TIMER_PLAIN,
				    (struct callback){on_deferred, scheduler});
	if (result == 0)
		result = make_timers(scheduler, TIMER_PLAIN);
	if (result < 0)
		return result;
	timer_arm(&scheduler->jumps, NSEC_LIMIT);
	scheduler->seen = clock_moment();
	if (!handover_restore(&scheduler->item, &scheduler_kind))
		engine_correct_clock(engine, 0, scheduler->seen.on[BASE_WALL]);
	touch(scheduler);
	loop->awoke = (struct callback){on_awoke, scheduler};
	loop_add_hook(loop, &scheduler->hook, (struct callback){on_hook, scheduler});
	return 0;
}

void scheduler_finish(struct scheduler *scheduler)
{
	for (size_t i = 0; i < SCHEDULER_TIMER_COUNT; i++)
		timer_finish(&scheduler->timers[i]);
	timer_finish(&scheduler->deferred);
	timer_finish(&scheduler->jumps);
}

int scheduler_fit_to_rtc(struct scheduler *scheduler, nsec_t range, nsec_t resolution)
{
	const nsec_t lag = resolution > NSEC_PER_SEC ? resolution : 0;
	/* The backstops must be in range too, and we, the kernel and the driver round times up. */
	const nsec_t margin = backstop_delays[BACKSTOP_COUNT - 1] + 4 * NSEC_PER_SEC + 2 * lag;
	const nsec_t reach = range > 2 * margin ? nsec_sub(range, margin) : range;

	if (reach != scheduler->reach)
		replan(scheduler);
	scheduler->reach = reach;
	if (lag == scheduler->timer_lag)
		return 0;
	scheduler->timer_lag = lag;
	return scheduler_set_waking(scheduler, scheduler->may_wake);
}
