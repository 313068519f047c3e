/* A real-time clock, through sysfs. Its device is opened only to set the time, and briefly. */
#ifndef ALARMFS_POWER_RTC_H
#define ALARMFS_POWER_RTC_H

#include "store/draft.h"
#include "text/config/config.h"

/* Seconds on the RTC's own clock, which may run in local time or have drifted. 0 is none. */
typedef int64_t rtc_time_t;

/* The range to assume when probing fails: one day, as on a PC's plain CMOS clock. */
#define RTC_RANGE_ASSUMED (NSEC_PER_DAY - NSEC_PER_SEC)

struct rtc {
	char name[CONFIG_WORD_SIZE]; /* "rtc0"; empty for none */
};

/* Finds the RTC named `wanted`, or for "auto" the kernel's choice. False if it has no alarm. */
bool rtc_find(struct rtc *rtc, const char *wanted);
bool rtc_wakeup_is_disabled(const struct rtc *rtc);

int rtc_read_time(const struct rtc *rtc, rtc_time_t *time);
int rtc_read_alarm(const struct rtc *rtc, rtc_time_t *time);

/*
 * Finds how far ahead the alarm can be set by trying ever later times, and then restores it.
 * Fails with -EBUSY if the alarm is about to go off.
 */
int rtc_probe_range(const struct rtc *rtc, nsec_t *range);

/*
 * Sets the alarm for `left` from now, or with NSEC_NEVER withdraws ours. An RTC has one alarm: if
 * another program set it earlier, that stays; if later, its time is saved in `claim` and restored
 * when ours is over. `*held_for` is the time until the alarm that is now set, whoever's it is.
 */
int rtc_claim(const struct rtc *rtc, struct rtc_claim *claim, nsec_t left, nsec_t *held_for);

/* Opens the device for rtc_set_time(). Fails with -EBUSY while another program has it open. */
int rtc_open(const struct rtc *rtc);
int rtc_set_time(int fd, rtc_time_t time);

#endif
