/* A recurring set of local times, and the search for its occurrences. */
#ifndef ALARMFS_CORE_CALENDAR_H
#define ALARMFS_CORE_CALENDAR_H

#include "core/pattern.h"
#include "core/zone.h"

/* A calendar is bound to the zone that its text names. With none it follows the local zone. */
struct calendar;

/*
 * Copies the patterns, of which there is at least one, and the text. The calendar occurs whenever
 * one of them matches. NULL if memory is short.
 */
struct calendar *calendar_new(struct pattern_union patterns, const struct local_clock *clock,
			      const char *text);
void calendar_free(struct calendar *calendar);

/* One line, without tabs, that calendar_parse() reads back as the same calendar. */
const char *calendar_text(const struct calendar *calendar);
/* For a clock at a fixed offset, this is a zone with no name, which the calendar owns. */
const struct zone *calendar_zone(const struct calendar *calendar);
/* How many patterns it joins, or 0 for NULL. The cost of using a calendar grows with them. */
uint32_t calendar_schedules(const struct calendar *calendar);

/*
 * The first occurrence later than `after`; NSEC_NEVER if there is none before NSEC_LIMIT. None
 * lies before the epoch.
 */
nsec_t calendar_next(const struct calendar *calendar, nsec_t after);

/*
 * How many occurrences are later than `after` and no later than `until`. If there are any and
 * `last` is not NULL, `*last` becomes the latest. The cost grows with the months between the two,
 * not with the occurrences.
 */
uint64_t calendar_count(const struct calendar *calendar, nsec_t after, nsec_t until, nsec_t *last);

/* The `n`th of those occurrences, counting from 1. There must be that many. */
nsec_t calendar_nth(const struct calendar *calendar, nsec_t after, nsec_t until, uint64_t n);

/*
 * False if the patterns' times of day overlap in more than TIMETABLE_OVERLAPS_MAX ways. Such a
 * calendar gives the right answers too, but the cost of a count grows with the range's minutes.
 */
bool calendar_counts_quickly(const struct calendar *calendar);

/*
 * The shortest distance between two occurrences, zone changes aside; at most a day. For several
 * patterns it may be too short: see pattern_union_shortest_gap().
 */
nsec_t calendar_shortest_gap(const struct calendar *calendar);

#endif
