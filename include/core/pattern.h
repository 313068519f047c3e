/*
 * Sets of local times, which know nothing of zones. A pattern gives one field by field, as in cron.
 * A union joins several patterns, and a time that two of them match counts once.
 */
#ifndef ALARMFS_CORE_PATTERN_H
#define ALARMFS_CORE_PATTERN_H

#include <stddef.h>

#include "core/civil.h"

enum {
	/* Every year that a clock shows, somewhere, between the epoch and NSEC_LIMIT. */
	PATTERN_FIRST_YEAR = 1969,
	PATTERN_LAST_YEAR = 2262,
	PATTERN_YEAR_WORDS = (PATTERN_LAST_YEAR - PATTERN_FIRST_YEAR) / 64 + 1,
	PATTERN_ALL_HOURS = (1 << 24) - 1,
};

/* Moments within a minute, in microseconds: at least one, listed in order or evenly spaced. */
struct second_set {
	const uint32_t *list; /* NULL if `first` and `step` give them */
	uint32_t count;
	uint32_t first;
	uint32_t step; /* never 0 without a list */
};

/*
 * Keeps `width` days or months out of every `period`, as in "every 2 weeks". The origin gives only
 * the phase: the stride runs on before it as well as after it.
 */
struct stride {
	int32_t origin; /* a day_t, or a count of months as from civil_month_count() */
	int32_t period; /* 0 if the pattern has no stride */
	uint8_t width;
	bool in_months;
};

/* A local time matches if all its fields do. Bit N stands for the value N; no set is empty. */
struct pattern {
	uint64_t years[PATTERN_YEAR_WORDS]; /* from PATTERN_FIRST_YEAR */
	uint64_t minutes;
	uint32_t hours;
	uint32_t days;
	uint16_t months;
	uint8_t weekdays;
	bool days_from_end; /* day 1 is the month's last */
	bool clamps_days;   /* a day that the month lacks stands for its last */
	struct stride stride;
	struct second_set seconds;
};

/* In all that follows, a range includes `from`, excludes `to`, and lies within the years above. */

/* Bit N stands for second N. Returns 0 if the pattern names a fraction of a second. */
uint64_t pattern_whole_seconds(const struct pattern *pattern);

/* The first match in the range, or NSEC_NEVER. */
local_t pattern_first(const struct pattern *pattern, local_t from, local_t to);

/* How many local times in the range match. The cost grows with its months. */
uint64_t pattern_count(const struct pattern *pattern, local_t from, local_t to);

/*
 * How many matches in the range have another match `distance` later, which is a whole number of
 * seconds. The cost grows with the range's minutes.
 */
uint64_t pattern_count_pairs(const struct pattern *pattern, local_t from, local_t to,
			     nsec_t distance);

/* The shortest distance between two matches, or a day if that is less. */
nsec_t pattern_shortest_gap(const struct pattern *pattern);

enum {
	PATTERN_UNION_MAX = 32,
	TIMETABLE_OVERLAPS_MAX = 256,
};

/* Some of a union's members: bit N stands for member N. */
typedef uint32_t members_t;

/* If there is more than one member, they all name whole seconds only. */
struct pattern_union {
	const struct pattern *members;
	size_t count;
};

/* The first match of any member in the range, or NSEC_NEVER. */
local_t pattern_union_first(struct pattern_union patterns, local_t from, local_t to);

/* The times of day that these members name, and no other member does. */
struct overlap {
	members_t members;
	uint32_t size; /* how many times that is */
};

struct overlaps {
	size_t count;
	struct overlap items[TIMETABLE_OVERLAPS_MAX]; /* sorted by `members` */
};

/* Lookup tables for counting the matches of a union of whole seconds. */
struct timetable {
	struct pattern_union patterns;
	members_t by_hour[24];
	members_t by_minute[60];
	members_t by_second[60];
	/* For each byte of a members_t, and each value of it: the seconds of those members. */
	uint64_t seconds[sizeof(members_t)][256];
	/* The last even and the last odd day that were looked up. */
	struct known_day {
		day_t day;
		members_t members;
	} known_days[2];
	bool has_overlaps; /* false if there are more than TIMETABLE_OVERLAPS_MAX */
	struct overlaps overlaps;
};

/* Borrows the patterns. */
void timetable_init(struct timetable *timetable, struct pattern_union patterns);

/*
 * As pattern_count(). The cost grows with the range's months. Without `has_overlaps` it grows with
 * the range's minutes, which is several hundred times as much.
 */
uint64_t timetable_count(struct timetable *timetable, local_t from, local_t to);

/*
 * How many times in the range either match one of `present`, or lie `shift` after a match of one
 * of `moved`. `shift` is a whole number of seconds. The cost grows with the range's minutes.
 */
uint64_t timetable_count_shifted(struct timetable *timetable, local_t from, local_t to,
				 members_t present, members_t moved, nsec_t shift);

/*
 * As pattern_shortest_gap(), for whole seconds only. It goes by weekdays and times and ignores
 * dates, so it is too short if the two closest times never fall on the same date.
 */
nsec_t pattern_union_shortest_gap(struct pattern_union patterns);

#endif
