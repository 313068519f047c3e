/*
 * A time zone's rules, and reading them. libc can hold only one zone at a time, and alarms need
 * many. zone.c looks times up; zone_parse.c reads the two formats.
 */
#ifndef ALARMFS_CORE_ZONE_H
#define ALARMFS_CORE_ZONE_H

#include <stddef.h>

#include "core/civil.h"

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

/* The clock that a written time is read on: that of a zone, or one at a fixed offset from UTC. */
struct local_clock {
	const struct zone *zone;
	nsec_t offset; /* used if `zone` is NULL */
};

/* The instant at which the clock shows `local`, as by zone_resolve(). */
nsec_t local_clock_instant(const struct local_clock *clock, local_t local);
/* What the clock shows at `instant`. */
local_t local_clock_reading(const struct local_clock *clock, nsec_t instant);
/* The day that it is on the clock at `instant`. */
day_t local_clock_day(const struct local_clock *clock, nsec_t instant);

/* Where zones come from. Zones belong to the source and live as long as it does. */
struct zone_source {
	/* The zone in force. The pointer stays the same when the system's zone changes. */
	const struct zone *local;
	/* A zone of the database by name, in any case; NULL if there is none. */
	const struct zone *(*find)(void *context, const char *name);
	void *context;
};

/* Making zones. */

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

/*
 * Reads a file of the zone database: TZif, versions 1 to 4 (RFC 9636). The zone has no name yet,
 * and must be ended with zone_finish(). Returns 0, -ENOMEM, -EINVAL, or
 * -ENOTSUP for a file that counts leap seconds, which the kernel's clock does not.
 */
int tzif_parse(const void *bytes, size_t length, struct zone *zone);

/*
 * Makes `zone` follow a POSIX TZ rule, such as `CET-1CEST,M3.5.0,M10.5.0/3`, from the instant
 * `from` on. RFC 9636's wider times of day are allowed. Returns 0, -EINVAL or -ENOMEM.
 */
int tzrule_apply(const char *text, nsec_t from, struct zone *zone);

#endif
