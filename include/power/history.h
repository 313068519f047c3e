/* What the machine last went to sleep for and what woke it, for the log and for `status`. */
#ifndef ALARMFS_POWER_HISTORY_H
#define ALARMFS_POWER_HISTORY_H

#include <stdio.h>

#include "core/plan.h"

enum {
	ALARM_PATH_SIZE = ALARM_NAME_MAX + 64
};

/* An alarm as it was, or with no owner a mere word. */
struct cause_record {
	char text[ALARM_PATH_SIZE];
	nsec_t time; /* wall; 0 for none */
	uid_t owner;
	bool is_alarm;
};

/* All zeroes is a machine that has not slept. */
struct history {
	struct cause_record slept_for;
	struct cause_record woken_by;
};

/* `how` is the log line's beginning, such as "suspend". */
void history_sleep(struct history *history, const char *how, struct wake wake,
		   const struct moment *now, const struct zone *zone);

/* `alarm` woke the machine; or if that is NULL the end of the RTC's range, or something else. */
void history_wake(struct history *history, struct alarm *alarm, bool at_range, nsec_t slept,
		  const struct moment *now);

/* Others' alarms are not named to `reader`, unless that is root. */
void history_describe(const struct history *history, uid_t reader, FILE *out);

#endif
