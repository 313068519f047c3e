/*
 * When to wake. An alarm may fire from its due time to the end of its window. The window that ends
 * first bounds the next wakeup, and every alarm that is due by then joins that batch. This makes
 * the fewest wakeups. The batch fires as soon as its last member is due.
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

/* How long until engine_run_deferred() has work that somebody would notice, or NSEC_NEVER. */
nsec_t plan_deferred(const struct engine *engine, const struct moment *now);

/* The next wakeup from suspend or hibernation. */
struct wake plan_wake(const struct engine *engine, const struct moment *now);

/* When the machine is next to be switched on: a due time less its `lead=`. It may have passed. */
struct wake plan_lead(const struct engine *engine, const struct moment *now);
/* As plan_lead(), but an alarm whose lead has begun is queued by its due time from then on. */
struct wake plan_power_on(struct engine *engine, const struct moment *now);

/* The wakeup alarm that is due first, whatever its window. */
struct wake plan_next_due(const struct engine *engine, const struct moment *now);

#endif
