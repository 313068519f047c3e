/*
 * Storage, as the other parts see it. A user's change is stored first, as a draft, and made only
 * once that has succeeded: so what is accepted is never lost, and what is refused changes nothing.
 */
#ifndef ALARMFS_CORE_KEEPER_H
#define ALARMFS_CORE_KEEPER_H

#include <stdio.h>

#include "core/alarm.h"

/* An alarm as it will be. */
struct draft {
	struct alarm *alarm;
	bool removed;
	const char *name;
	struct ownership owner;
	struct timing timing;
};

/* The end of work that the loop does not wait for. `cause` words a negative `result`. */
struct completion {
	void (*done)(void *context, int result, const char *cause);
	void *context;
};

/* Who is behind the RTC's one alarm, in seconds on the RTC's own clock; 0 for nobody. */
struct rtc_claim {
	int64_t ours;
	int64_t displaced; /* another program's later time, to be put back */
};

struct keeper {
	/*
	 * Stores all the drafts or none, and keeps their alarms alive until the completion has run.
	 * With `durable`, they are on the disk by then. The completion always runs, perhaps at
	 * once.
	 */
	void (*commit)(struct keeper *keeper, const struct draft *drafts, size_t count,
		       bool durable, struct completion completion);
	/* Stores the alarm as it then is, or its removal, soon; and tries until that succeeds. */
	void (*save)(struct keeper *keeper, struct alarm *alarm);
	/* Stores `claim`, which starts out as what the last run stored. */
	void (*save_claim)(struct keeper *keeper);
	struct rtc_claim claim;
	/* Writes its lines of `status`. */
	void (*describe)(const struct keeper *keeper, FILE *out);
};

static inline struct draft draft_of(struct alarm *alarm)
{
	return (struct draft){alarm, !alarm->named, alarm->name, alarm->owner, alarm->timing};
}

#endif
