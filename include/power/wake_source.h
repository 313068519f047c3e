/* Which RTC can wake this machine, how far ahead, and keeping it set. */
#ifndef ALARMFS_POWER_WAKE_SOURCE_H
#define ALARMFS_POWER_WAKE_SOURCE_H

#include "power/rtc.h"
#include "power/scheduler.h"
#include "store/store.h"

struct wake_source {
	struct scheduler *scheduler;
	struct store *store;
	const struct config *config;
	struct rtc rtc;
	nsec_t range;
	nsec_t searched; /* monotonic: when the RTC was last looked for */
	bool range_is_sure;
	int last_error;
	struct reason problem; /* why the machine cannot be woken, or empty */
};

/* Looks for the RTC anew, and fits the scheduler to it. The first three members must be set. */
int wake_source_configure(struct wake_source *wake_source);

/* Looks again if that was not settled last time: a driver may be loaded after we start. */
void wake_source_search(struct wake_source *wake_source);

/* As rtc_claim(), within the range. Returns how long until it must be called again. */
nsec_t wake_source_set(struct wake_source *wake_source, nsec_t left);

void wake_source_describe(const struct wake_source *wake_source, FILE *out);

#endif
