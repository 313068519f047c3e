/* Joins the engine to the kernel's timers, and notices clock steps and sleeps. */
#ifndef ALARMFS_POWER_SCHEDULER_H
#define ALARMFS_POWER_SCHEDULER_H

#include "core/engine.h"
#include "os/timer.h"

enum {
	BACKSTOP_COUNT = 2
};

struct scheduler {
	struct engine *engine;
	struct loop *loop;
	struct timer timers[TYPE_COUNT];
	struct timer backstops[BACKSTOP_COUNT];
	struct timer deferred;
	struct timer jumps;
	struct hook hook;
	struct moment seen; /* the clocks when they were last compared */
	uint64_t planned_revision;
	nsec_t spin;
	nsec_t reach;     /* how far ahead a waking timer may be armed; NSEC_NEVER without an RTC */
	nsec_t wake_time; /* since boot: when the first waking timer goes off */
	bool may_wake;    /* the timers are on CLOCK_*_ALARM, which needs CAP_WAKE_ALARM */
	/* Called after a resume with the length of the sleep, before any alarm fires. */
	void (*resumed)(void *context, nsec_t slept);
	void *resumed_context;
	/* Called before the busy wait for an alarm that has a reader, with the time left. */
	void (*imminent)(void *context, nsec_t left);
	void *imminent_context;
};

/* Whether it succeeds or not, scheduler_finish() follows. */
int scheduler_init(struct scheduler *scheduler, struct engine *engine, struct loop *loop);
void scheduler_finish(struct scheduler *scheduler);

/* Puts the wakeup types' timers on CLOCK_*_ALARM if permitted, or else on the plain clocks. */
int scheduler_set_waking(struct scheduler *scheduler, bool waking);

/* Sets how long before an alarm with a reader the daemon wakes, to busy-wait for the rest. */
void scheduler_set_spin(struct scheduler *scheduler, nsec_t spin);

/*
 * A waking timer beyond the RTC's range makes every suspend fail. From now on none is armed
 * further ahead than `range`, which is NSEC_NEVER where there is no RTC.
 */
void scheduler_set_range(struct scheduler *scheduler, nsec_t range);

/* Handles any clock step or sleep since the last call, and returns the current time. */
struct moment scheduler_check_clocks(struct scheduler *scheduler);

#endif
