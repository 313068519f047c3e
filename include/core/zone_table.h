/* The inside of a zone, for the code that makes and owns zones. */
#ifndef ALARMFS_CORE_ZONE_TABLE_H
#define ALARMFS_CORE_ZONE_TABLE_H

#include <stddef.h>

#include "core/zone.h"

enum {
	ZONE_ABBREVIATION_SIZE = 12
};

/* How a zone's clocks are set for a while: winter time, say. */
struct zone_setting {
	int32_t offset_seconds;
	char abbreviation[ZONE_ABBREVIATION_SIZE];
};

struct zone_change {
	nsec_t start;
	struct zone_setting setting;
};

/*
 * Yearly rules are expanded into changes up to NSEC_LIMIT, so that every lookup is one binary
 * search. A zeroed struct is an empty zone, which is usable once it has a name and one change.
 */
struct zone {
	char *name;
	struct zone_change *changes; /* in order; the first starts at INT64_MIN */
	size_t count;
	size_t capacity;
};

/* A zone that never changes. `name` is its abbreviation too. Returns 0 or -ENOMEM. */
int zone_init_fixed(struct zone *zone, const char *name, int32_t offset_seconds);
/* Frees the zone's memory and zeroes the struct. */
void zone_finish(struct zone *zone);

/* Returns 0 or -ENOMEM. */
int zone_set_name(struct zone *zone, const char *name);

/*
 * Puts `setting` in force from `start` on, in place of any changes from then on. The first
 * setting also applies to all earlier time. Returns 0, -ENOMEM, or -EINVAL beyond ZONE_OFFSET_MAX.
 */
int zone_append(struct zone *zone, nsec_t start, const struct zone_setting *setting);

/* Whether both show the same time and abbreviation at every instant. */
bool zone_same_rules(const struct zone *a, const struct zone *b);

#endif
