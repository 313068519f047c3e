/*
 * One alarm's schedule and uncollected fire, and how commands and time change them. A timing is a
 * plain value that only borrows its calendar and label, so a command can be tried on a copy.
 */
#ifndef ALARMFS_CORE_TIMING_H
#define ALARMFS_CORE_TIMING_H

#include "core/command.h"

enum alarm_state {
	STATE_IDLE,
	STATE_ARMED,
	STATE_PENDING,
	STATE_SNOOZED,
	STATE_MISSED,
};

/* One or more occurrences that are delivered as one line. */
struct fire {
	nsec_t due; /* of the latest occurrence */
	uint64_t count;
};

struct timing {
	nsec_t due;    /* the schedule's next occurrence, or NSEC_NEVER */
	nsec_t snooze; /* the one extra fire, or NSEC_NEVER */
	nsec_t period;
	struct calendar *calendar;
	char *label;
	struct options options; /* never SPAN_DEFAULT or SPAN_AUTO */
	struct fire fire;       /* uncollected if its count is not 0 */
	/*
	 * If `anchored`: an instant, and what the local clock read at it. When the two no longer
	 * agree, the zone has changed. For a calendar it is the instant up to which occurrences are
	 * consumed; otherwise it is the local time that the user wrote.
	 */
	nsec_t anchor;
	local_t local;
	bool anchored;
	bool missed;
};

/* The occurrences that one call of timing_advance() fired, and those that it dropped as stale. */
struct progress {
	struct fire fired;
	struct fire missed;
};

void timing_init(struct timing *timing);

/*
 * The command's SPAN_DEFAULTs must be filled in. Fails, and changes nothing, with -EINVAL for
 * `skip` without a series and with -ERANGE for a time that never comes.
 */
int timing_apply(struct timing *timing, const struct command *command, nsec_t now);

/* Fires all that is due by `now`, and drops what has gone stale. */
struct progress timing_advance(struct timing *timing, nsec_t now);

/* Moves what was written as local time to where `zone` now puts it. Returns whether it moved. */
bool timing_rezone(struct timing *timing, const struct zone *zone, nsec_t now);

enum alarm_state timing_state(const struct timing *timing);
/* The first and the last moment for the next fire, or NSEC_NEVER. */
nsec_t timing_earliest(const struct timing *timing);
nsec_t timing_latest(const struct timing *timing);
/* When the uncollected fire is missed, or NSEC_NEVER. */
nsec_t timing_stale_time(const struct timing *timing);
/*
 * The due time to show: of the next fire, else of the uncollected or missed one, else NSEC_NEVER.
 */
nsec_t timing_shown_due(const struct timing *timing);

void fire_merge(struct fire *into, struct fire other);

#endif
