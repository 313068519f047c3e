/* A time zone's rules. libc can hold only one zone at a time, and alarms need many. */
#ifndef ALARMFS_CORE_ZONE_H
#define ALARMFS_CORE_ZONE_H

#include "core/civil.h"

struct zone;

/* "Europe/Berlin", or the TZ text that the zone was made from. */
const char *zone_name(const struct zone *zone);
/* Local time minus UTC at an instant. */
nsec_t zone_offset(const struct zone *zone, nsec_t instant);
/* "CET", "+0545". */
const char *zone_abbreviation(const struct zone *zone, nsec_t instant);

/*
 * The instant at which the zone's clocks show `local`. A local time that occurs twice gives the
 * first instant. One that the clocks skip is moved forward by the length of the gap, so 02:30
 * becomes 03:30.
 */
nsec_t zone_resolve(const struct zone *zone, local_t local);

/*
 * The offset that `abbreviation` (in any case) stands for in this zone, if the zone uses it within
 * a year or so of `near`. The use closest to `near` counts.
 */
bool zone_find_abbreviation(const struct zone *zone, const char *abbreviation, nsec_t near,
			    nsec_t *offset);

/* No zone is further from UTC than this. */
#define ZONE_OFFSET_MAX (26 * NSEC_PER_HOUR)

/* The time from one change of a zone to the next. */
struct zone_era {
	nsec_t start; /* INT64_MIN for the first */
	nsec_t end;   /* NSEC_NEVER for the last */
	nsec_t offset;
	nsec_t shift; /* how far the clocks jumped forward at `start`; negative if back */
};

struct zone_era zone_era_at(const struct zone *zone, nsec_t instant);

/* Where zones come from. Zones belong to the source and live as long as it does. */
struct zone_source {
	/* The zone in force. The pointer stays the same when the system's zone changes. */
	const struct zone *local;
	/* A zone of the database by name, in any case; NULL if there is none. */
	const struct zone *(*find)(void *context, const char *name);
	void *context;
};

#endif
