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

/* How long until the next chore that somebody is watching for, or NSEC_NEVER. */
nsec_t plan_deferred(const struct engine *engine, const struct moment *now);

/* The next wakeup from suspend or hibernation. */
struct wake plan_wake(const struct engine *engine, const struct moment *now);

/* The next start from power-off, which may be past if a lead has begun. */
struct wake plan_lead(const struct engine *engine, const struct moment *now);
/* The same, after giving up the leads that have begun for their alarms' due times. */
struct wake plan_power_on(struct engine *engine, const struct moment *now);

/* The wakeup alarm that is due first, whatever its window. */
struct wake plan_next_due(const struct engine *engine, const struct moment *now);

#endif
