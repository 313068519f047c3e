/*
 * Which RTC can wake this machine, what its limits are, and keeping it set.
 *
 * For a suspend the kernel sets an RTC itself, from the scheduler's waking timers. That is not
 * enough if those timers have no RTC, or another one than ours, or one whose alarm has no seconds.
 * Then the next wakeup alarm is kept in the chip at all times, as a power_on alarm always is.
 */
#ifndef ALARMFS_POWER_WAKE_SOURCE_H
#define ALARMFS_POWER_WAKE_SOURCE_H

#include "power/rtc.h"
#include "power/rtc_watch.h"
#include "power/scheduler.h"
#include "power/sleep_kind.h"
#include "state/store.h"

/* Why the RTC woke the machine before any alarm was due. */
enum early_wake {
	EARLY_WAKE_NONE,
	EARLY_WAKE_RANGE,      /* the alarm is beyond its range, and the machine may sleep again */
	EARLY_WAKE_RESOLUTION, /* it rang at the start of the alarm's minute */
};

/* An alarm of ours in the chip. */
struct ring {
	nsec_t time;   /* since boot, and so negative before it; or NSEC_NEVER */
	bool at_range; /* it stands for an alarm that is beyond the RTC's range */
};

struct wake_source {
	/* Set by the caller; the rest starts as zero. */
	struct scheduler *scheduler;
	struct store *store;
	const struct config *config;

	struct rtc rtc;        /* the one that we set */
	struct rtc timer_rtc;  /* the one that the kernel sets for its alarm timers */
	struct reason problem; /* why the machine cannot be woken, or empty */
	bool started_machine;  /* this boot began when our alarm in the RTC rang */
	struct ring boot_ring; /* that alarm */
	bool claim_checked;    /* the stored claim has been compared with this chip */
	bool clock_stepped;    /* since the daemon started */
	bool outdated;         /* wake_source_arm() must be called again */
	nsec_t searched;       /* monotonic: when the RTC was last looked for */

	/* What wake_source_arm() last did. Times are since boot, or NSEC_NEVER. */
	enum sleep_kind kind;
	nsec_t wakeup_time; /* the wakeup alarm that it added to what it was asked for */
	nsec_t ring_time;   /* when our alarm in the chip rings */
	int last_error;

	struct rtc_watch watch;
	struct timer recheck;
	nsec_t recheck_delay; /* doubles with each check after a step of the clock; else 0 */
	struct listener listener;
	handover_item_t item;
};

/* Finds the RTCs and fits the scheduler to them. Called at the start, and when the config changes.
 */
int wake_source_configure(struct wake_source *wake_source);
/* This may be called on all zeroes. */
void wake_source_finish(struct wake_source *wake_source);

/* Brings `problem` and the choice of RTC up to date, at most once a second. */
void wake_source_search(struct wake_source *wake_source);

/*
 * Has the RTC end a sleep of that kind in `left`, or as near to it as the chip and the time to fall
 * asleep allow. NSEC_NEVER withdraws our alarm. The kind is SLEEP_NONE while no sleep is announced.
 * Returns how soon it must be called again.
 */
nsec_t wake_source_arm(struct wake_source *wake_source, enum sleep_kind kind, nsec_t left);

/* Whether wake_source_arm() must be called now, for a reason that its caller cannot see. */
bool wake_source_is_outdated(const struct wake_source *wake_source);

/*
 * Call this before the last wake_source_arm(). If a power_on alarm will be left in an RTC that has
 * not followed the system's clock, it sets the RTC's time: a shutdown script may do so once we are
 * gone, which would move the alarm, and the next boot takes its time from there.
 */
void wake_source_prepare_stop(struct wake_source *wake_source, const struct zone *local);

/*
 * Says whether the resume that is being handled, or without one this boot, came early because of
 * the RTC's limits. `left` is the time until the next alarm that could have ended that sleep.
 */
enum early_wake wake_source_early_wake(const struct wake_source *wake_source, nsec_t left);

/* Writes the RTC's lines of `status`. */
void wake_source_describe(const struct wake_source *wake_source, FILE *out);

#endif
