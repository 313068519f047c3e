/* A set of local times, given field by field as in cron. It knows nothing of zones. */
#ifndef ALARMFS_CORE_PATTERN_H
#define ALARMFS_CORE_PATTERN_H

#include "zone/civil.h"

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

/* A local time matches if each of its fields does. Bit N stands for the value N; no set is empty.
 */
struct pattern {
	uint64_t years[PATTERN_YEAR_WORDS]; /* from PATTERN_FIRST_YEAR */
	uint64_t minutes;
	uint32_t hours;
	uint32_t days;
	uint16_t months;
	uint8_t weekdays;
	bool days_from_end; /* day 1 is the month's last */
	struct second_set seconds;
};

/* Ranges include `from` and exclude `to`, and lie within the years above. */

/* The first match in the range, or NSEC_NEVER. */
local_t pattern_first(const struct pattern *pattern, local_t from, local_t to);

/* How many local times in the range match. The cost grows with its months. */
uint64_t pattern_count(const struct pattern *pattern, local_t from, local_t to);

/*
 * How many of those have another match `distance` later, which is a whole number of seconds. The
 * cost grows with the range's minutes.
 */
uint64_t pattern_count_pairs(const struct pattern *pattern, local_t from, local_t to,
			     nsec_t distance);

/* The shortest distance between two matches, or a day if that is less. */
nsec_t pattern_shortest_gap(const struct pattern *pattern);

#endif
