/*
 * The occurrences of a timing's schedule: a calendar, a period, or a single time. This is where
 * the start, `until`, count= and random= take effect.
 */
#ifndef ALARMFS_CORE_SERIES_H
#define ALARMFS_CORE_SERIES_H

#include "core/timing.h"

/* False for a one-shot. */
static inline bool series_repeats(const struct timing *timing)
{
	return timing->period || timing->calendar;
}

/* The next occurrence, before random= puts it off; NSEC_NEVER if there is none. */
static inline nsec_t series_next(const struct timing *timing)
{
	return nsec_sub(timing->due, timing->delay);
}

/* As calendar_count(), for any series. Its end is ignored. */
uint64_t series_count(const struct timing *timing, nsec_t after, nsec_t until, nsec_t *last);

/* Makes the first occurrence that is later than `after`, and not before the start, the next. */
void series_seek(struct timing *timing, nsec_t after);
/* As series_seek(), and the occurrences from the start up to `after` count toward count=. */
void series_begin(struct timing *timing, nsec_t after);

/* Consumes the occurrences that are due by `now`, as one fire. There must be at least one. */
struct fire series_consume(struct timing *timing, nsec_t now);
/* Consumes the next occurrence ahead of its time. */
void series_skip(struct timing *timing);

/* Moves all the occurrences of a period or a one-shot by `span`. `until` stays. */
void series_shift(struct timing *timing, nsec_t span);

#endif
