/*
 * Tells when an RTC may have changed, without polling. The kernel announces neither a new time nor
 * a new alarm, but inotify shows a device being made in /dev, and a program closing it.
 */
#ifndef ALARMFS_POWER_RTC_WATCH_H
#define ALARMFS_POWER_RTC_WATCH_H

#include "os/loop.h"

struct rtc_watch {
	struct watch watch;
	struct loop *loop;
	/* `replaced` names an RTC that has come or gone; it is NULL if one was only used. */
	void (*changed)(void *context, const char *replaced);
	void *context;
};

/* A failure is logged, and nothing is then watched. */
void rtc_watch_init(struct rtc_watch *watch, struct loop *loop,
		    void (*changed)(void *context, const char *replaced), void *context);
/* This may be called on all zeroes. */
void rtc_watch_finish(struct rtc_watch *watch);

/* Also reports the use of the RTC `name`, such as "rtc0", for as long as that exists. */
void rtc_watch_use(struct rtc_watch *watch, const char *name);

#endif
