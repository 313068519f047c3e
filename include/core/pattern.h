/* A set of local times, given field by field as in cron. It knows nothing of zones. */
#ifndef ALARMFS_CORE_PATTERN_H
#define ALARMFS_CORE_PATTERN_H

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

/*
 * A local time matches if each of its fields does. Bit N stands for the value N; no set is empty.
 */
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

/* Ranges include `from` and exclude `to`, and lie within the years above. */

/* Bit N stands for second N. Returns 0 if the pattern names a fraction of a second. */
uint64_t pattern_whole_seconds(const struct pattern *pattern);

/* The month's matching days that lie in the range, which overlaps it. Bit 0 is its first day. */
uint64_t pattern_days_within(const struct pattern *pattern, const struct month *month, day_t from,
			     day_t to);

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
