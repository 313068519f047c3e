/* The ways in which a machine goes down. */
#ifndef ALARMFS_CORE_SLEEP_KIND_H
#define ALARMFS_CORE_SLEEP_KIND_H

#include "core/nsec.h"

/* How long suspend-then-hibernate stays suspended, unless the system says otherwise. */
#define HIBERNATE_DELAY (2 * NSEC_PER_HOUR)

/* The values are handed over to the next server: add to the end only. */
enum sleep_kind {
	SLEEP_NONE,
	SLEEP_SUSPEND,
	SLEEP_HIBERNATE,
	SLEEP_POWEROFF,
	SLEEP_EITHER, /* suspend or hibernation: logind does not say which */
	SLEEP_THEN_HIBERNATE,
	SLEEP_KIND_COUNT,
};

/* The word for the kind in `events` and the log. The first four can be written to `power`. */
static inline const char *sleep_kind_name(enum sleep_kind kind)
{
	static const char *const names[SLEEP_KIND_COUNT] = {
		"resume", "suspend", "hibernate", "poweroff", "sleep", "suspend-then-hibernate",
	};

	return names[kind];
}

#endif
