/* A real-time clock, through sysfs. Its device is opened only to set the time, and briefly. */
#ifndef ALARMFS_POWER_RTC_H
#define ALARMFS_POWER_RTC_H

#include "store/draft.h"
#include "text/config/config.h"

/* Seconds on the RTC's own clock, which may run in local time or have drifted. 0 is none. */
typedef int64_t rtc_time_t;

/* What the least of the common RTCs reaches. */
#define RTC_RANGE_ASSUMED (NSEC_PER_DAY - NSEC_PER_SEC)

struct rtc {
	char name[CONFIG_WORD_SIZE]; /* "rtc0"; empty for none */
};

/* Whether there is an RTC with an alarm: `wanted`, or for "auto" the one that the kernel uses. */
bool rtc_find(struct rtc *rtc, const char *wanted);
bool rtc_wakeup_is_disabled(const struct rtc *rtc);

int rtc_read_time(const struct rtc *rtc, rtc_time_t *time);
int rtc_read_alarm(const struct rtc *rtc, rtc_time_t *time);

/* How far ahead the alarm can be set, found by trying. It holds the same time afterwards. */
int rtc_probe_range(const struct rtc *rtc, nsec_t *range);

/*
 * Has the RTC wake the machine in `left`, or with NSEC_NEVER gives it up. Another program's
 * earlier time stays; a later one is kept in `claim`, and put back once ours is out of the way.
 * `*held_for` is how long the time that it now holds is away.
 */
int rtc_claim(const struct rtc *rtc, struct rtc_claim *claim, nsec_t left, nsec_t *held_for);

/* The descriptor for rtc_set_time(), which the caller closes. */
int rtc_open(const struct rtc *rtc);
int rtc_set_time(int fd, rtc_time_t time);

#endif
