/* Has the system go to sleep in its usual way, for `alarmctl check` and `alarmctl sleep`. */
#ifndef ALARMFS_CTL_SUSPEND_H
#define ALARMFS_CTL_SUSPEND_H

#include "core/sleep_kind.h"
#include "text/reason.h"

/*
 * Returns once the machine has slept, or has begun to power off. Fails if it has not slept by the
 * wall time `deadline`. The hold of the alarm `spared`, a TYPE/NAME or "", is not waited for.
 */
int suspend_machine(const char *mount, enum sleep_kind kind, const char *spared, nsec_t deadline,
		    struct reason *reason);

#endif
