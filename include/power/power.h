/* Joins the parts that deal with the machine, and offers them as one `struct machine`. */
#ifndef ALARMFS_POWER_POWER_H
#define ALARMFS_POWER_POWER_H

#include "os/zone_watch.h"
#include "power/guard.h"
#include "power/logind.h"
#include "power/sleep.h"

struct power {
	struct machine machine;
	struct zone_watch *zone_watch;
	struct guard guard;
	struct waker waker;
	struct holds holds;
	struct sleep sleep;
	struct logind logind;
	struct hook hook;
	/* The write to `timezone` that is under way. */
	const struct zone *new_zone;
	struct completion zone_writer;
};

struct power_setup {
	struct scheduler *scheduler;
	struct keeper *keeper;
	struct zone_watch *zone_watch;
	const struct config *config;
	int fuse_fd;
};

/* Whether it succeeds or not, power_finish() follows; so it may for all zeroes. */
int power_init(struct power *power, const struct power_setup *setup);
void power_finish(struct power *power);

/* To follow a change of the config. */
int power_reconfigure(struct power *power);

#endif
