/*
 * One alarm's schedule and uncollected fire, and how commands and time change them. A timing is a
 * plain value that only borrows its calendar, label and line, so a command can be tried on a copy.
 */
#ifndef ALARMFS_CORE_TIMING_H
#define ALARMFS_CORE_TIMING_H

#include "core/command.h"

enum alarm_state {
	STATE_IDLE,
	STATE_ARMED,
	STATE_PENDING,
	STATE_SNOOZED,
	STATE_MISSED, /* its last fire went stale, and no other is to come */
	STATE_PAUSED,
};

/* One or more occurrences that are delivered as one line. */
struct fire {
	nsec_t due; /* of the latest occurrence */
	uint64_t count;
};

struct timing {
	nsec_t due;    /* the schedule's next occurrence plus `delay`, or NSEC_NEVER */
	nsec_t snooze; /* the one extra fire, or NSEC_NEVER */
	nsec_t period;
	struct calendar *calendar;
	char *label;
	char *line;             /* NULL if nothing is set, or if format 1 stored the schedule */
	struct options options; /* never SPAN_DEFAULT or SPAN_AUTO */
	struct fire fire;       /* uncollected if its count is not 0 */
	/*
	 * If `anchored`: an instant, and what the local clock read at it. When the two no longer
	 * agree, the zone has changed. For a calendar it is the instant up to which occurrences are
	 * consumed; otherwise it is the local time that the user wrote.
	 */
	nsec_t anchor;
	local_t local;
	nsec_t start;        /* no occurrence is earlier; for a period, the first occurrence */
	nsec_t until;        /* no occurrence is later; NSEC_NEVER for no end */
	local_t until_local; /* the local time that `until` was written as, or NSEC_NEVER */
	nsec_t delay;        /* how far random= puts off the next occurrence */
	/* What the clock is known to have read. A clock that reads less was corrected since. */
	nsec_t set_at;
	nsec_t last;      /* the latest occurrence or correction, or NO_OCCURRENCE */
	nsec_t paused_at; /* NSEC_NEVER unless paused */
	uint32_t
		consumed; /* with count=: the occurrences that were fired, skipped or passed over */
	uint32_t seed;
	bool anchored;
	bool missed;       /* STATE_MISSED applies once nothing is pending or to come */
	bool is_span;      /* written as a span, so a pause keeps the time left */
	bool start_floats; /* `start` was reckoned from the clock at `set_at`, not written as a date
			    */
	bool until_floats;
};

#define NO_OCCURRENCE INT64_MIN

/* The occurrences that one call of timing_advance() fired, and those that it dropped as stale. */
struct progress {
	struct fire fired;
	struct fire stale;
};

/* What a command did, if not simply what it says. */
enum applied {
	APPLIED_NOTHING = 1,
	APPLIED_LINE_ONLY, /* see CHANGE_ADOPTED */
};

void timing_init(struct timing *timing);

static inline bool timing_is_paused(const struct timing *timing)
{
	return timing->paused_at != NSEC_NEVER;
}

static inline bool timing_has_fire_to_come(const struct timing *timing)
{
	return timing->due != NSEC_NEVER || timing->snooze != NSEC_NEVER;
}

/*
 * The command's SPAN_DEFAULTs must be filled in. Returns 0, or one of `enum applied`. Fails, and
 * changes nothing, with -EINVAL for `skip` without a series or `pause` with nothing to come, and
 * with -ERANGE for a schedule that has no occurrence.
 */
int timing_apply(struct timing *timing, const struct command *command, nsec_t now);

/* Fires all that is due by `now`, and drops what has gone stale. */
struct progress timing_advance(struct timing *timing, nsec_t now);

/* Moves what was written as local time to where `zone` now puts it. Returns whether it moved. */
bool timing_rezone(struct timing *timing, const struct zone *zone, nsec_t now);

enum alarm_state timing_state(const struct timing *timing);
/* Whether it had a schedule, and no fire is uncollected or still to come. */
bool timing_is_over(const struct timing *timing);
/* The error for a read that finds no uncollected fire: ETIME, ECANCELED, or 0 if it is to wait. */
int timing_read_error(const struct timing *timing);
/* The first and the last moment for the next fire. NSEC_NEVER if there is none, or in a pause. */
nsec_t timing_earliest(const struct timing *timing);
nsec_t timing_latest(const struct timing *timing);
/* How long until the next fire, were the timing resumed now; NSEC_NEVER if none is to come. */
nsec_t timing_left(const struct timing *timing, nsec_t now);
/* When the uncollected fire goes stale, or NSEC_NEVER. */
nsec_t timing_stale_time(const struct timing *timing);
/*
 * The due time to show: of the next fire, else of the uncollected or missed one, else NSEC_NEVER.
 */
nsec_t timing_shown_due(const struct timing *timing);

void fire_merge(struct fire *into, struct fire other);

#endif
