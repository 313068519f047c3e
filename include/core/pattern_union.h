/* Several patterns as one set of local times, in which a time that two of them match counts once.
 */
#ifndef ALARMFS_CORE_PATTERN_UNION_H
#define ALARMFS_CORE_PATTERN_UNION_H

#include <stddef.h>

#include "core/pattern.h"

enum {
	PATTERN_UNION_MAX = 32
};

/* If there is more than one member, they all name whole seconds only. */
struct pattern_union {
	const struct pattern *members;
	size_t count;
};

/* As pattern_first(). */
local_t pattern_union_first(struct pattern_union patterns, local_t from, local_t to);

/* As pattern_count(), for whole seconds only. The cost grows with the range's days. */
uint64_t pattern_union_count(struct pattern_union patterns, local_t from, local_t to);

/*
 * As pattern_shortest_gap(), for whole seconds only. It goes by weekdays and times and ignores
 * dates, so it is too short if the two closest times never fall on the same date.
 */
nsec_t pattern_union_shortest_gap(struct pattern_union patterns);

#endif
