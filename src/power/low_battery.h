/*
 * Whether the battery is at or below min_battery. Not every driver announces a change of the
 * charge, so it is read now and then, but only while the answer matters.
 */
#ifndef ALARMFS_POWER_LOW_BATTERY_H
#define ALARMFS_POWER_LOW_BATTERY_H

#include "os/timer.h"
#include "text/config.h"

struct low_battery {
	const struct config *config;
	bool is_low;
	nsec_t read_at; /* on the boot clock: when the last reading is out of date */
	struct timer timer;
};

int low_battery_init(struct low_battery *battery, struct loop *loop, const struct config *config);
void low_battery_finish(struct low_battery *battery);

/* For the loop's hook. A reading can take a while, so it waits until the replies are sent. */
void low_battery_update(struct low_battery *battery, bool matters);

#endif
