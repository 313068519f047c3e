/* What other parts hand to the store. */
#ifndef ALARMFS_STATE_DRAFT_H
#define ALARMFS_STATE_DRAFT_H

#include "core/alarm.h"

/* The state that an alarm will have once a change to it has been stored. */
struct draft {
	struct alarm *alarm;
	bool removed;
	const char *name;
	struct ownership owner;
	struct timing timing;
};

/* The times that compete for the RTC's one alarm, in seconds on the RTC's clock; 0 for none. */
struct rtc_claim {
	int64_t ours;
	int64_t displaced; /* another program's later time, to be put back */
	bool at_range;     /* `ours` is the end of the RTC's range, and no alarm is due then */
};

static inline struct draft draft_of(struct alarm *alarm)
{
	return (struct draft){alarm, !alarm->named, alarm->name, alarm->owner, alarm->timing};
}

#endif
