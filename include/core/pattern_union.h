/*
 * Several patterns as one set of local times, in which a time that two of them match counts once.
 */
#ifndef ALARMFS_CORE_PATTERN_UNION_H
#define ALARMFS_CORE_PATTERN_UNION_H

#include <stddef.h>

#include "core/pattern.h"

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

/* As pattern_first(). */
local_t pattern_union_first(struct pattern_union patterns, local_t from, local_t to);

/* All the times of day that exactly these members name. */
struct overlap {
	members_t members;
	uint32_t size; /* how many times that is */
};

struct overlaps {
	size_t count;
	struct overlap items[TIMETABLE_OVERLAPS_MAX]; /* sorted by `members` */
};

/*
 * Tables for counting the matches of a union of whole seconds. Only pattern_union.c looks inside.
 */
struct timetable {
	struct pattern_union patterns;
	members_t by_hour[24];
	members_t by_minute[60];
	members_t by_second[60];
	/*
	 * For each byte of a members_t and each value of that byte: the seconds of those members.
	 */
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
