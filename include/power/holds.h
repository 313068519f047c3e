/* Wake holds: which alarms keep the machine awake after their fire, and the kernel's wake lock. */
#ifndef ALARMFS_POWER_HOLDS_H
#define ALARMFS_POWER_HOLDS_H

#include "core/engine.h"
#include "os/timer.h"

/* Holds count time awake: a sleep that cuts into one does not use it up. */
struct holds {
	struct engine *engine;
	struct heap ends; /* of the alarms that hold, each with a reference */
	struct listener listener;
	struct timer timer;
	nsec_t horizon;      /* no hold ends later than this; 0 if there is none */
	nsec_t locked_until; /* what the kernel was told */
	bool has_wake_lock;
	size_t late_count; /* holds that began since holds_mark() */
	bool marked;
};

int holds_init(struct holds *holds, struct engine *engine, struct loop *loop);
void holds_finish(struct holds *holds);

/* Tells the kernel of any change. */
void holds_update(struct holds *holds);

/* Starts to count the holds that begin from now on, or stops. */
void holds_mark(struct holds *holds, bool marked);
/* An alarm whose hold began since then, or NULL. */
struct alarm *holds_first_late(const struct holds *holds);

#endif
