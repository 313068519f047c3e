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

/*
 * An occurrence is a time that the schedule names. It is consumed once it has fired, has been
 * skipped, or has gone by in a pause. A fire is uncollected until a reader has it.
 */
struct timing {
	nsec_t due;    /* the schedule's next occurrence plus `delay`, or NSEC_NEVER */
	nsec_t snooze; /* the one extra fire that `snooze` asked for, or NSEC_NEVER */
	nsec_t period; /* of `every SPAN`, or 0 */
	struct calendar *calendar;
	char *label;
	char *line; /* as written; NULL if nothing is set, or if read from stored format 1 */
	struct options options; /* never SPAN_DEFAULT or SPAN_AUTO */
	/* Uncollected if its count is not 0. Its `due` stays until a command drops the fire. */
	struct fire fire;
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
	/* If the clock reads less than one of these two, it has been set back since. */
	nsec_t set_at;     /* when the line was written */
	nsec_t last;       /* the latest occurrence or correction, or NO_OCCURRENCE */
	nsec_t paused_at;  /* NSEC_NEVER unless paused */
	uint32_t consumed; /* how many occurrences; counted only with count= */
	uint32_t seed;     /* from which the delays of random= are drawn */
	bool anchored;
	bool missed;  /* STATE_MISSED applies once nothing is pending or to come */
	bool is_span; /* written as a span, such as `+5min`, so a pause keeps the time left */
	/* Whether `start` and `until` had no date, and so came from the clock at `set_at`. */
	bool start_floats;
	bool until_floats;
};

#define NO_OCCURRENCE INT64_MIN

/* The occurrences that one call of timing_advance() fired, and those that it dropped as stale. */
struct progress {
	struct fire fired;
	struct fire stale;
};

/* timing_apply() returns one of these, in place of 0, for a command that changed no schedule. */
enum applied {
	APPLIED_NOTHING = 1,
	APPLIED_LINE_ONLY, /* `ensure` gave its line to a schedule that was stored without one */
};

void timing_init(struct timing *timing);

/*
 * The command's SPAN_DEFAULTs must be filled in. Returns 0, or one of `enum applied`. Fails, and
 * changes nothing, with -EINVAL for `skip` without a series or `pause` with nothing to come, and
 * with -ERANGE for a schedule that has no occurrence.
 */
int timing_apply(struct timing *timing, const struct command *command, nsec_t now);

/* Fires all that is due by `now`, and drops what has gone stale. */
struct progress timing_advance(struct timing *timing, nsec_t now);

/*
 * To show when a line would fire: timing_preview() sets `timing` by it, and each call of
 * timing_preview_next() gives one due time, or NSEC_NEVER after the last. They fire as for a reader
 * who is always waiting, so a series that began in the past starts with the latest of its times
 * that have passed. The delays of random= are left out.
 */
int timing_preview(struct timing *timing, struct command command, nsec_t now);
nsec_t timing_preview_next(struct timing *timing, nsec_t now);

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
/* Those of the uncollected fires that were due at `due` or before. */
struct fire timing_fires_until(const struct timing *timing, nsec_t due);
/* When the uncollected fire goes stale, or NSEC_NEVER. */
nsec_t timing_stale_time(const struct timing *timing);
/* The due time of the next fire, else of the uncollected or missed one, else NSEC_NEVER. */
nsec_t timing_shown_due(const struct timing *timing);

/* Adds the counts, and keeps the later due time. */
void fire_merge(struct fire *into, struct fire other);

/*
 * A wall clock that was wrong. A small step back makes alarms wait, so that no fire is repeated. A
 * great one is a correction, as in cron(8): waiting would silence a series for as long as the clock
 * was ahead, so each series goes on from the new time instead.
 */

/*
 * 2026-12-01 00:00 UTC, shortly before this release. An earlier clock is not believed: it comes
 * from an RTC that lost its power. A release may move this forward, but never into the future.
 */
#define CLOCK_BELIEVED_FROM (INT64_C(1796083200) * NSEC_PER_SEC)

/* A greater step back is a correction. The 5 s allow for the time that setting a clock takes. */
#define CLOCK_STEP_BACK_MAX (3 * NSEC_PER_HOUR + 5 * NSEC_PER_SEC)

/*
 * After a step from `before` to `now`: how far a series' `set_at` and `last` may lie ahead of `now`
 * without being corrected. NSEC_NEVER if this step corrects nothing. At start-up `before` is 0.
 */
nsec_t correction_tolerance(nsec_t before, nsec_t now);

/*
 * Lets a series go on from `now` if it was set or last fired more than `tolerance` after that.
 * Returns whether it changed the timing.
 */
bool correction_apply(struct timing *timing, nsec_t now, nsec_t tolerance);

/*
 * Stored format 1 had no `set_at`, `start` or `last`. This works them out from the other fields, as
 * far as it can. `now` is on the alarm's own clock.
 */
void correction_infer_past(struct timing *timing, nsec_t now);

#endif
