/* The ways in which a machine goes down. */
#ifndef ALARMFS_POWER_SLEEP_KIND_H
#define ALARMFS_POWER_SLEEP_KIND_H

/* The values are handed over to the next server: add to the end only. */
enum sleep_kind {
	SLEEP_NONE,
	SLEEP_SUSPEND,
	SLEEP_HIBERNATE,
	SLEEP_POWEROFF,
	SLEEP_EITHER, /* suspend or hibernation: logind does not say which */
	SLEEP_KIND_COUNT,
};

/* The word for the kind in `events` and the log. The first four can be written to `power`. */
static inline const char *sleep_kind_name(enum sleep_kind kind)
{
	static const char *const names[SLEEP_KIND_COUNT] = {"resume", "suspend", "hibernate",
							    "poweroff", "sleep"};

	return names[kind];
}

#endif
