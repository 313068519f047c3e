/* What the machine last went to sleep for and what woke it, for the log and for `status`. */
#ifndef ALARMFS_POWER_HISTORY_H
#define ALARMFS_POWER_HISTORY_H

#include <stdio.h>

#include "core/plan.h"
#include "state/pack.h"

enum {
	ALARM_PATH_SIZE = ALARM_NAME_MAX + 64
};

/* The cause of a sleep or a wake: a copy of an alarm's TYPE/NAME, or a word such as "other". */
struct cause_record {
	char text[ALARM_PATH_SIZE];
	nsec_t time; /* wall; 0 for none */
	uid_t owner;
	bool is_alarm;
};

/* A zeroed history is valid, and means that the machine has not slept. */
struct history {
	struct cause_record slept_for;
	struct cause_record woken_by;
};

/* Records and logs which alarm will end a sleep. `how` begins the log line, as in "suspend". */
void history_sleep(struct history *history, const char *how, struct wake wake,
		   const struct moment *now, const struct zone *zone);

/*
 * Records and logs a wake by `alarm`. If that is NULL, `at_range` says whether the RTC rang at the
 * end of its range or something else woke the machine. `slept` is NSEC_NEVER after a power-off.
 */
void history_wake(struct history *history, struct alarm *alarm, bool at_range, nsec_t slept,
		  const struct moment *now);

/* Writes the history's lines of `status`. Only root sees the names of other users' alarms. */
void history_describe(const struct history *history, uid_t reader, FILE *out);

void history_pack(const struct history *history, struct buffer *pack);
void history_unpack(struct history *history, struct unpack *unpack);

#endif
