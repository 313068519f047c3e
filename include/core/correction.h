/*
 * A wall clock that was wrong. A small step back makes alarms wait, so that no fire is repeated. A
 * great one is a correction, as in cron(8): waiting would silence a series for as long as the clock
 * was ahead, so each series goes on from the new time instead.
 */
#ifndef ALARMFS_CORE_CORRECTION_H
#define ALARMFS_CORE_CORRECTION_H

#include "core/timing.h"

/*
 * 2026-12-01 00:00 UTC, shortly before this release. An earlier clock is not believed: it comes
 * from an RTC that lost its power. A release may move this forward, but never into the future.
 */
#define CLOCK_BELIEVED_FROM (INT64_C(1796083200) * NSEC_PER_SEC)

/* The greatest step back that is no correction: 3 hours, and the time that it takes to set a clock.
 */
#define CLOCK_STEP_BACK_MAX (3 * NSEC_PER_HOUR + 5 * NSEC_PER_SEC)

/*
 * After a step from `before` to `now`: how far a series' past may lie ahead of `now` without being
 * corrected. NSEC_NEVER if this step corrects nothing. At start-up `before` is 0.
 */
nsec_t correction_tolerance(nsec_t before, nsec_t now);

/*
 * Lets a series go on from `now` if it was set or last fired more than `tolerance` after that.
 * Returns whether it changed the timing.
 */
bool correction_apply(struct timing *timing, nsec_t now, nsec_t tolerance);

/*
 * Format 1 did not store when an alarm was set, when it began, or when it last fired. This fills in
 * what the rest of such a timing tells of those. `now` is on the alarm's own clock.
 */
void correction_infer_past(struct timing *timing, nsec_t now);

#endif
