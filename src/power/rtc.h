/*
 * One real-time clock chip, through /sys/class/rtc, and the sharing of its one alarm with other
 * programs. Only one program at a time can have /dev/rtcN open, so we open it briefly, and only to
 * probe the chip or set its time. Functions that return int give 0 or a negative errno.
 */
#ifndef ALARMFS_POWER_RTC_H
#define ALARMFS_POWER_RTC_H

#include "core/zone.h"
#include "state/store.h"
#include "text/config.h"

/* Seconds on the RTC's own clock, which may run in local time or have drifted. 0 is none. */
typedef int64_t rtc_time_t;

/* The range to assume when probing fails: one day, as on a PC's plain CMOS clock. */
#define RTC_RANGE_ASSUMED (NSEC_PER_DAY - NSEC_PER_SEC)

struct rtc {
	char name[CONFIG_WORD_SIZE]; /* "rtc0"; empty for none */
	/* What rtc_probe() has found; each is 0 until then. */
	nsec_t range;      /* how far ahead the alarm can be set */
	nsec_t resolution; /* the step between the times that the alarm can hold */
	bool provisional;  /* the device was in use, so the range may be greater */
	int error;         /* why the chip's time cannot be read, or it takes no alarm */
};

/* When the alarm is wanted. All are spans from now. */
struct rtc_request {
	nsec_t left;    /* NSEC_NEVER for no alarm */
	nsec_t soonest; /* an alarm before this would go off before the machine is asleep */
	nsec_t range;
	nsec_t resolution;
};

struct rtc_outcome {
	nsec_t rings_in; /* until the alarm that is set, whoever's it is; or NSEC_NEVER */
	bool rounded;    /* the kernel set an earlier time than was written */
};

/* Each rtc_find function clears `rtc`, and fills in its name or returns false. */

/* The RTC of the kernel's alarm timers: the first that a driver registers with wakeup enabled. */
bool rtc_find_for_timers(struct rtc *rtc);
/* The RTC named `wanted` if it has an alarm, or for "auto" the most likely to wake the machine. */
bool rtc_find(struct rtc *rtc, const char *wanted);
/* The RTC whose alarm is set to `time`. */
bool rtc_find_holding(struct rtc *rtc, rtc_time_t time);

bool rtc_wakeup_is_disabled(const struct rtc *rtc);
/* Whether the kernel set the system's clock from this RTC at boot. */
bool rtc_gave_system_time(const struct rtc *rtc);
/*
 * On AMD's Renoir and Cezanne, the kernel moves the alarm of `wakealarm` to a timer in the firmware
 * for s2idle. One that is further ahead than this keeps the machine out of its deep state.
 */
#define RTC_AMD_RANGE (65535 * NSEC_PER_SEC)
bool rtc_has_amd_limit(void);
/* Waits briefly for the kernel to finish removing the RTC `name`, whose device file has gone. */
void rtc_await_removal(const char *name);
/* Gives the name of the chip's driver, or "". */
void rtc_read_driver(const struct rtc *rtc, char driver[CONFIG_WORD_SIZE]);

int rtc_read_time(const struct rtc *rtc, rtc_time_t *time);
int rtc_read_alarm(const struct rtc *rtc, rtc_time_t *time);

/*
 * Finds the resolution, and with `wants_range` the range, by trying alarms, and then restores the
 * one that was set. It does nothing if they are known, and fails with -EAGAIN if the alarm is about
 * to go off.
 */
int rtc_probe(struct rtc *rtc, bool wants_range);

/*
 * Sets the alarm as requested, or withdraws ours. An RTC has one alarm: if another program set it
 * earlier, that stays; if later, its time is saved in `claim` and restored when ours is over. A
 * coarse chip gets the last step before the time wanted, or the next if that one is too soon.
 */
int rtc_claim(const struct rtc *rtc, struct rtc_claim *claim, const struct rtc_request *request,
	      struct rtc_outcome *outcome);

/*
 * After a boot or a crash, the alarm in the chip can be ours although `claim` has another time.
 * This corrects `claim` in that case. Call it before the first rtc_claim().
 */
void rtc_recover_claim(const struct rtc *rtc, struct rtc_claim *claim,
		       const struct rtc_request *request);

/* Opens the device for rtc_set_time(). Fails with -EBUSY while another program has it open. */
int rtc_open(const struct rtc *rtc);
/* `time` is the wall clock's. The RTC gets it as local time in `zone` if /etc/adjtime says so. */
int rtc_set_time(int fd, nsec_t time, const struct zone *zone);
/* Sets the RTC from the wall clock, unless it is within seconds of that, in UTC or local time. */
void rtc_correct_time(const struct rtc *rtc, const struct zone *zone);

#endif
