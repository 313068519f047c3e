/* Which RTC can wake this machine, how far ahead, and keeping it set. */
#ifndef ALARMFS_POWER_WAKER_H
#define ALARMFS_POWER_WAKER_H

#include "os/scheduler.h"
#include "power/rtc.h"

struct waker {
	struct scheduler *scheduler;
	struct keeper *keeper;
	const struct config *config;
	struct rtc rtc;
	nsec_t range;
	nsec_t searched; /* monotonic: when the RTC was last looked for */
	bool range_is_sure;
	int last_error;
	struct reason problem; /* why the machine cannot be woken, or empty */
};

/* Looks for the RTC anew, and fits the scheduler to it. The first three members must be set. */
int waker_configure(struct waker *waker);

/* Looks again if that was not settled last time: a driver may be loaded after we start. */
void waker_search(struct waker *waker);

/* As rtc_claim(), within the range. Returns how long until it must be called again. */
nsec_t waker_set(struct waker *waker, nsec_t left);

void waker_describe(const struct waker *waker, FILE *out);

#endif
