/* The alarm types and the clocks that they count on. */
#ifndef ALARMFS_CORE_TYPE_H
#define ALARMFS_CORE_TYPE_H

#include <stdbool.h>

#include "core/nsec.h"

enum time_base {
	BASE_WALL,
	BASE_BOOT,
	BASE_MONOTONIC,
	BASE_COUNT,
};

/* The values are stored in the database: add to the end only. */
enum alarm_type {
	TYPE_RTC_WAKEUP,
	TYPE_RTC,
	TYPE_ELAPSED_WAKEUP,
	TYPE_ELAPSED,
	TYPE_SYSTEMTIME,
	TYPE_POWER_ON,
	TYPE_COUNT,
};

struct type_info {
	const char *name;
	enum time_base base;
	bool wakes;     /* from suspend and hibernation */
	bool powers_on; /* from power-off too */
};

extern const struct type_info type_table[TYPE_COUNT];

/* One moment, as each clock reads it. */
struct moment {
	nsec_t on[BASE_COUNT];
};

/* What the clock `to` will read when the clock `from` reads `time`, barring steps and sleep. */
nsec_t moment_convert(const struct moment *now, nsec_t time, enum time_base from,
		      enum time_base to);

#endif
