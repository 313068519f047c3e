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

/* Finds the RTC and limits the scheduler to its range. The first three members must be set. */
int wake_source_configure(struct wake_source *wake_source);

/* Searches again if no RTC or no range was found: its driver may load after the daemon. */
void wake_source_search(struct wake_source *wake_source);

/* Calls rtc_claim() with `left` cut to the range. Returns how soon it must be called again. */
nsec_t wake_source_set(struct wake_source *wake_source, nsec_t left);

void wake_source_describe(const struct wake_source *wake_source, FILE *out);

#endif
