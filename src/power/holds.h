/*
 * Holds: which alarms keep the machine awake, and the kernel's wake lock that enforces it.
 *
 * A wakeup alarm has a hold for its hold= time after a fire, and for as long as it has a holder. A
 * holder is an open file to which `hold` was written. The holder of an alarm of a non-waking type
 * gives it a delaying hold, which only puts off our own sleeps. A holder counts for max_hold at
 * most, unless both it and its alarm are root's.
 *
 * Holds run on the monotonic clock, so time that the machine spends asleep does not count.
 */
#ifndef ALARMFS_POWER_HOLDS_H
#define ALARMFS_POWER_HOLDS_H

#include "core/engine.h"
#include "os/timer.h"
#include "text/config.h"

struct holds {
	struct engine *engine;
	const struct config *config;
	struct list all;      /* those in force, and those that are over but still have a holder */
	struct heap waking;   /* the wakeup alarms' holds that are in force, by their end */
	struct heap delaying; /* the same for the other types */
	struct listener listener;
	struct timer timer;
	nsec_t last_end;        /* no hold in `waking` ends later than this; 0 if there is none */
	nsec_t locked_until;    /* when the kernel's wake lock times out; 0 if it is not taken */
	bool has_wake_lock;     /* the kernel offers wake locks, and we may take one */
	size_t unbounded_count; /* holds of any type that max_hold does not end */
	bool are_waived;        /* set by the owner: the battery is too low for any hold to count */
	bool has_notice;        /* a notice of sleep is under way */
	size_t late_count;      /* holds in `waking` that began after that notice */
};

/* Takes over the holds of the previous server, whose alarms must have been restored. */
int holds_init(struct holds *holds, struct engine *engine, struct loop *loop,
	       const struct config *config);
void holds_finish(struct holds *holds);

/* For the loop's hook: sets the timer and the kernel's wake lock to match the holds. */
void holds_update(struct holds *holds);

/* How many wakeup alarms have a hold in force. */
size_t holds_count(const struct holds *holds);
/* Whether a wakeup alarm has a hold, or any alarm has one that max_hold does not end. */
bool holds_keep_awake(const struct holds *holds);
/* Whether any delaying hold is in force. */
bool holds_delay_sleep(const struct holds *holds);

/* When the holds of the wakeup alarms but `spared` end, or 0 if none of them counts. */
nsec_t holds_last_end(const struct holds *holds, alarm_id_t spared);
/* The alarms of any type whose hold is in force, from 0 on. NULL after the last. */
const struct alarm *holds_alarm_at(const struct holds *holds, size_t index);

/* Keeps the machine awake for an alarm that it woke too early for, which is due in `left`. */
void holds_await_fire(struct holds *holds, struct alarm *alarm, nsec_t left);

/*
 * A hold that begins during a notice of sleep is late: the machine may go down despite it. This
 * begins or ends a notice, and either way forgets which holds were late.
 */
void holds_set_notice(struct holds *holds, bool has_notice);
/* Returns an alarm whose hold is late, or NULL. One without then=sleep comes first. */
struct alarm *holds_first_late(const struct holds *holds);

#endif
