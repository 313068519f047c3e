/*
 * Which RTC can wake this machine, what its limits are, and keeping its alarm set.
 *
 * For a suspend the kernel sets an RTC itself, from the scheduler's waking timers. That is not
 * enough if the kernel has no RTC for those timers, or uses another than ours, or one whose alarm
 * has no seconds, or if the firmware needs to see `wakealarm`. Then we keep the next wakeup alarm
 * in the chip at all times, as we always do the next power_on alarm.
 */
#ifndef ALARMFS_POWER_WAKE_SOURCE_H
#define ALARMFS_POWER_WAKE_SOURCE_H

#include <stdio.h>

#include "core/sleep_kind.h"
#include "power/scheduler.h"
#include "rtc.h"
#include "text/reason.h"

struct wake_source {
	/* Set by the caller before wake_source_init(). The rest starts as zero. */
	struct scheduler *scheduler;
	struct store *store;
	const struct config *config;
	const struct zone *zone;

	struct rtc rtc;         /* the RTC that we set */
	struct rtc timer_rtc;   /* the RTC that the kernel sets for its alarm timers */
	struct reason problem;  /* why the machine cannot be woken, or empty */
	nsec_t searched;        /* monotonic: when the RTCs were last looked for */
	struct rtc_claim claim; /* our time in `rtc`; the store has a copy for the next boot */
	bool claim_checked;     /* `claim` has been compared with what this chip holds */
	bool clock_stepped;     /* the wall clock has been, since the daemon started */
	bool has_amd_limit;     /* see rtc_has_amd_limit() */
	bool outdated;          /* wake_source_arm() must be called again */

	/* What wake_source_arm() last did. Times are on the boot clock, or NSEC_NEVER. */
	enum sleep_kind kind;
	nsec_t wakeup_time; /* the wakeup alarm that it took into account unasked */
	nsec_t ring_time;   /* when our alarm in the chip rings */
	int last_error;     /* of the last write of the chip, or 0 */

	/*
	 * The kernel announces neither a new time nor a new alarm in an RTC. But inotify shows a
	 * device being made in /dev, and a program closing it. The chip is then checked again.
	 */
	struct watch devices;
	bool watches_devices; /* that has been tried; `devices.fd` is -1 if it failed */
	struct timer recheck;
	nsec_t recheck_delay; /* doubles with each check after a step of the clock; else 0 */

	struct listener listener;
	handover_item_t item;
};

/* Restores what the previous server knew. wake_source_configure() must follow. */
int wake_source_init(struct wake_source *source);
void wake_source_finish(struct wake_source *source);

/* Finds the RTCs that the config asks for, and fits the scheduler's timers to them. */
int wake_source_configure(struct wake_source *source);
/* Brings the choice of RTC and wake_source_problem() up to date, at most once a second. */
void wake_source_refresh(struct wake_source *source);

/* Why wakeup alarms cannot wake this machine, or NULL. */
const char *wake_source_problem(const struct wake_source *source);
/* The step between the times that the RTC's alarm can hold: at least a second. */
nsec_t wake_source_resolution(const struct wake_source *source);

/*
 * Has the RTC end a sleep of that kind in `left`, or as near to it as the chip and the time to fall
 * asleep allow. NSEC_NEVER withdraws our alarm. The kind is SLEEP_NONE while there is no notice.
 * Returns how soon it must be called again.
 */
nsec_t wake_source_arm(struct wake_source *source, enum sleep_kind kind, nsec_t left);

/* Whether `outdated` is set, or the wakeup alarm that must be in the RTC has moved. */
bool wake_source_is_outdated(const struct wake_source *source);

/*
 * Call this before the last wake_source_arm(). If a power_on alarm will be left in an RTC that has
 * not followed the system's clock, this sets the RTC's time. Otherwise a shutdown script might do
 * so once we are gone, which would move the alarm.
 */
void wake_source_prepare_stop(struct wake_source *source);

/*
 * Sets the wall clock, and the RTC's time too unless the config says rtc = none. Fails, with
 * nothing changed, if the RTC is in use or the kernel refuses the time. An RTC that refuses is only
 * logged.
 */
int wake_source_set_clock(const struct wake_source *source, nsec_t time, struct reason *reason);

/* Writes the RTC's lines of `status`. */
void wake_source_describe(const struct wake_source *source, FILE *out);

#endif
