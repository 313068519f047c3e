/*
 * When to wake. No alarm may pass its latest moment, so the soonest of those bounds the next
 * wakeup, and everything that may fire by then goes with it: that makes the fewest wakeups. The
 * batch goes out as soon as its last member is due.
 */
#ifndef ALARMFS_CORE_PLAN_H
#define ALARMFS_CORE_PLAN_H

#include "core/engine.h"

/* An alarm, or NULL, and how long until it needs the machine, or NSEC_NEVER. */
struct wake {
	struct alarm *alarm;
	nsec_t left;
};

/* When the type's timer is to go off, on the type's clock, or NSEC_NEVER. */
nsec_t plan_timer(const struct engine *engine, enum alarm_type type, const struct moment *now);

/* How long until the next deferred update that must be done on time, or NSEC_NEVER. */
nsec_t plan_deferred(const struct engine *engine, const struct moment *now);

/* The next wakeup from suspend or hibernation. */
struct wake plan_wake(const struct engine *engine, const struct moment *now);

/* When the machine is next to be switched on: a power_on alarm's due time less its `lead=`. That
 * may be in the past. */
struct wake plan_lead(const struct engine *engine, const struct moment *now);
/* The same, but an alarm whose lead has already begun is requeued by its due time first. */
struct wake plan_power_on(struct engine *engine, const struct moment *now);

/* The wakeup alarm that is due first, whatever its window. */
struct wake plan_next_due(const struct engine *engine, const struct moment *now);

#endif
