/* Wake holds: which alarms keep the machine awake after their fire, and the kernel's wake lock. */
#ifndef ALARMFS_POWER_HOLDS_H
#define ALARMFS_POWER_HOLDS_H

#include "core/engine.h"
#include "os/timer.h"

/* Holds run on the monotonic clock, so time that the machine spends asleep does not count. */
struct holds {
	struct engine *engine;
	struct heap ends; /* the holding alarms by end time; each is kept by a reference */
	struct listener listener;
	struct timer timer;
	nsec_t horizon;      /* no hold ends later than this; 0 if there is none */
	nsec_t locked_until; /* when the kernel's wake lock times out; 0 if it is not taken */
	bool has_wake_lock;
	size_t late_count; /* holds that began since holds_mark() */
	bool marked;
};

int holds_init(struct holds *holds, struct engine *engine, struct loop *loop);
void holds_finish(struct holds *holds);

/* Sets the timer and the kernel's wake lock to match the holds. */
void holds_update(struct holds *holds);

/*
 * While `marked`, each hold that begins is counted as late: it came after a notice of sleep. Any
 * call resets the count.
 */
void holds_mark(struct holds *holds, bool marked);
/* Returns an alarm whose hold is late, or NULL. */
struct alarm *holds_first_late(const struct holds *holds);

#endif
