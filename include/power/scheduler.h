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
	bool may_wake;    /* the kernel gave us its alarm clocks */
	/* Told how long the machine slept, before anything fires. */
	void (*resumed)(void *context, nsec_t slept);
	void *resumed_context;
	/* Told how soon a waiting reader will get a fire, before the spin. */
	void (*imminent)(void *context, nsec_t left);
	void *imminent_context;
};

/* Whether it succeeds or not, scheduler_finish() follows. */
int scheduler_init(struct scheduler *scheduler, struct engine *engine, struct loop *loop);
void scheduler_finish(struct scheduler *scheduler);

/* Moves the wakeup types to the kernel's alarm clocks, if it lets us, or off them. */
int scheduler_set_waking(struct scheduler *scheduler, bool waking);

/* How early to wake, and spin, for an alarm that has a reader. */
void scheduler_set_spin(struct scheduler *scheduler, nsec_t spin);

/*
 * A waking timer beyond the RTC's range makes every suspend fail. From now on none is armed
 * further ahead than `range`, which is NSEC_NEVER where there is no RTC.
 */
void scheduler_set_range(struct scheduler *scheduler, nsec_t range);

/* Announces any step or sleep since the last look, and returns the present. */
struct moment scheduler_check_clocks(struct scheduler *scheduler);

#endif
