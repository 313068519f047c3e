/* The batteries that power the machine, as /sys/class/power_supply shows them. */
#ifndef ALARMFS_OS_BATTERY_H
#define ALARMFS_OS_BATTERY_H

#include <stdbool.h>

enum {
	BATTERY_UNKNOWN = -1
};

struct battery {
	int percent; /* of all of them together; BATTERY_UNKNOWN if there is none */
	bool is_discharging;
};

struct battery battery_read(void);

#endif
