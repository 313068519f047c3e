/*
 * What woke the machine. This is the only place that works it out, after a resume or at boot. It
 * also logs each sleep and wake, and remembers the last of each for `status`.
 *
 * The kernel does not say which timer ended a sleep. So the cause is inferred from times: an alarm
 * woke the machine if it was due at about the time of the resume.
 */
#ifndef ALARMFS_POWER_WAKES_H
#define ALARMFS_POWER_WAKES_H

#include <stdio.h>

#include "core/plan.h"
#include "core/sleep_kind.h"
#include "holds.h"
#include "os/wakeup.h"
#include "state/pack.h"
#include "wake_source.h"

enum {
	ALARM_PATH_SIZE = ALARM_NAME_MAX + 64 /* for TYPE/NAME */
};

/* What is known of the sleep that a wake has ended. */
struct past_sleep {
	enum sleep_kind kind; /* as noticed; SLEEP_NONE without notice, SLEEP_POWEROFF at boot */
	bool was_noticed;     /* a notice came after the previous wake */
	bool is_repeat;       /* the second under one notice, as in suspend-then-hibernate */
	bool was_cut_short;   /* an alarm fired too late to stop it, so we set a timer to end it */
	nsec_t wake_by;       /* see notice_wake_by(); or NSEC_NEVER */
};

/* The cause of a wake. If no member below `time` is set, it was nothing that we had set. */
struct wake_cause {
	struct past_sleep sleep;
	struct moment time;
	struct alarm *alarm;
	bool has_fired;       /* `alarm` fired before the sleep, and is not about to fire */
	bool at_range;        /* no alarm is due, but the RTC could be set no further ahead */
	bool for_hibernation; /* the sleep's `wake_by` has come */
};

/* An alarm's TYPE/NAME, which is for its owner and root only; or a word such as "other". */
struct owned_name {
	char text[ALARM_PATH_SIZE];
	uid_t owner;
	bool is_alarm;
};

extern const struct saved_field owned_name_fields[];

struct owned_name owned_name_of(const struct alarm *alarm);

/* A line of `status`. */
struct wake_record {
	struct owned_name name;
	nsec_t time; /* wall; 0 for none */
};

struct wakes {
	/* Set by the caller. The rest starts as zero: the machine has not slept. */
	struct scheduler *scheduler;
	const struct wake_source *wake_source;
	struct holds *holds;
	const struct zone *zone;

	struct wake_record slept_for;
	struct wake_record woken_by;
	char source[WAKEUP_NAME_SIZE]; /* the kernel's name for what ended the last sleep */
	struct buffer source_counts;   /* see wakeup_note_counts() */
};

/* The two records. */
extern const struct saved_field wakes_fields[];

/* Records and logs which alarm is to end a sleep. `how` begins the log line, as in "suspend". */
void wakes_note_sleep(struct wakes *wakes, const char *how, struct wake wake,
		      const struct moment *now);

/*
 * Finds, records and logs the cause of a resume. Call it before any alarm fires. If the RTC had to
 * ring early for an alarm, this takes a hold until that alarm is due.
 */
struct wake_cause wakes_explain_resume(struct wakes *wakes, struct past_sleep sleep, nsec_t slept);

/*
 * The same for the boot, in the first server and before the RTC's alarm is written. Returns false,
 * and records nothing, unless our alarm in the RTC has just switched the machine on.
 */
bool wakes_explain_boot(struct wakes *wakes, struct wake_cause *cause);

/* The cause of the last wake, for `history`. */
struct owned_name wakes_last_cause(const struct wakes *wakes);

/* Writes the last sleep and wake for `status`. Only root sees the names of other users' alarms. */
void wakes_describe(const struct wakes *wakes, uid_t reader, FILE *out);

#endif
