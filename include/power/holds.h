/*
 * Wake holds: which alarms keep the machine awake, and the kernel's wake lock. A wakeup alarm holds
 * for its hold= time after a fire, and for as long as it has a holder, which is an open file to
 * which `hold` was written. A holder of another type only puts off then=sleep. A holder counts for
 * max_hold at most, unless both it and its alarm are root's.
 */
#ifndef ALARMFS_POWER_HOLDS_H
#define ALARMFS_POWER_HOLDS_H

#include "core/engine.h"
#include "os/timer.h"
#include "text/config/config.h"

/* Holds run on the monotonic clock, so time that the machine spends asleep does not count. */
struct holds {
	struct engine *engine;
	const struct config *config;
	struct list all;    /* those in force, and those of alarms that only have a holder */
	struct heap ends;   /* those in force, by end time */
	struct heap delays; /* the same for the types that do not wake */
	struct listener listener;
	struct timer timer;
	nsec_t horizon;      /* no hold ends later than this; 0 if there is none */
	nsec_t locked_until; /* when the kernel's wake lock times out; 0 if it is not taken */
	bool has_wake_lock;
	size_t unbounded_count; /* holds of any type that max_hold does not end */
	size_t late_count;      /* holds that began since holds_mark() */
	bool marked;
};

/* Takes over the holds of the previous server, whose alarms must have been restored. */
int holds_init(struct holds *holds, struct engine *engine, struct loop *loop,
	       const struct config *config);
void holds_finish(struct holds *holds);

/* Sets the timer and the kernel's wake lock to match the holds. */
void holds_update(struct holds *holds);

/* Keeps the machine awake for an alarm that it woke too early for, which is due in `left`. */
void holds_await_fire(struct holds *holds, struct alarm *alarm, nsec_t left);

/*
 * While `marked`, each hold that begins is counted as late: it came after a notice of sleep. Any
 * call resets the count.
 */
void holds_mark(struct holds *holds, bool marked);
/* Returns an alarm whose hold is late, or NULL. */
struct alarm *holds_first_late(const struct holds *holds);

#endif
