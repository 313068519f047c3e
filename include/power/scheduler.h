/*
 * Joins the engine to the kernel's timers: arms a timerfd for each type of alarm, and fires alarms
 * when one goes off. It also notices steps of the wall clock and sleeps, by comparing the clocks.
 */
#ifndef ALARMFS_POWER_SCHEDULER_H
#define ALARMFS_POWER_SCHEDULER_H

#include "core/engine.h"
#include "os/timer.h"
#include "state/handover.h"

enum {
	BACKSTOP_COUNT = 2,
	SCHEDULER_TIMER_COUNT = TYPE_COUNT + BACKSTOP_COUNT
};

struct scheduler {
	struct engine *engine;
	struct loop *loop;
	/* One for each type, and then the backstops, which follow the first that wakes. */
	struct timer timers[SCHEDULER_TIMER_COUNT];
	struct timer deferred; /* for engine_run_deferred() */
	struct timer jumps;    /* goes off at a step of the wall clock, and at a resume */
	struct hook hook;
	struct moment seen;        /* the clocks when they were last compared */
	uint64_t planned_revision; /* the engine's revision when the timers were armed */
	nsec_t spin;               /* how long to busy-wait for an alarm that has a reader */
	nsec_t reach; /* how far ahead a waking timer may be armed; NSEC_NEVER without an RTC */
	/* If `reach` has cut the first waking timer short, its boot-clock time; else NSEC_NEVER. */
	nsec_t range_time;
	/*
	 * How far ahead every waking timer must stay; 0 if the RTC's alarm has seconds. The kernel
	 * gives the RTC the first timer's time as it is, and a chip without seconds never rings for
	 * a time within the current minute.
	 */
	nsec_t timer_lag;
	bool may_wake;   /* there are timers on CLOCK_*_ALARM, which needs CAP_WAKE_ALARM */
	bool timers_new; /* they have not been armed yet, nor given to the supervisor */
	handover_item_t item;
	/* Set by the owner. Gets the length of each sleep at its end, before any alarm fires. */
	void (*resumed)(void *context, nsec_t slept);
	void *resumed_context;
};

int scheduler_init(struct scheduler *scheduler, struct engine *engine, struct loop *loop);
void scheduler_finish(struct scheduler *scheduler);

/* Makes the timers anew. With `waking`, the wakeup types' are on CLOCK_*_ALARM if permitted. */
int scheduler_set_waking(struct scheduler *scheduler, bool waking);

/*
 * Fits the waking timers to the RTC that the kernel uses for them. A timer beyond the RTC's range
 * makes every suspend fail, so none is armed further ahead than `range`, which is NSEC_NEVER
 * without an RTC. With a `resolution` above a second only the backstops wake, and the caller must
 * set the RTC for the alarms themselves.
 */
int scheduler_fit_to_rtc(struct scheduler *scheduler, nsec_t range, nsec_t resolution);

/* Handles any clock step or sleep since the last call, and returns the current time. */
struct moment scheduler_check_clocks(struct scheduler *scheduler);

#endif
