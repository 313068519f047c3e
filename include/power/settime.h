/* Setting the system's clock and zone. */
#ifndef ALARMFS_POWER_SETTIME_H
#define ALARMFS_POWER_SETTIME_H

#include "power/rtc.h"

/*
 * Sets the wall clock, and the RTC unless it is NULL. `local` is for an RTC in local time. Fails,
 * with nothing changed, if the RTC is in use or the kernel refuses the time. An RTC whose time
 * cannot be set is only logged.
 */
int settime_clock(nsec_t time, const struct rtc *rtc, const struct zone *local,
		  struct reason *reason);

/* Sets the RTC from the wall clock, unless it is within seconds of that, in UTC or local time. */
void settime_correct_rtc(const struct rtc *rtc, const struct zone *local);

/* Points /etc/localtime at `path`, the file of the zone `name`. */
int settime_zone_files(const char *name, const char *path, struct reason *reason);

/* Gives the kernel the zone's current offset, which FAT and a few other file systems use. */
void settime_kernel_zone(const struct zone *zone);

#endif
