/* The zone that ends a calendar. */
#ifndef ALARMFS_TEXT_CALENDAR_ZONE_H
#define ALARMFS_TEXT_CALENDAR_ZONE_H

#include "core/calendar.h"

struct calendar_zone {
	const struct zone *zone; /* NULL for a fixed offset */
	nsec_t offset;
	const char *text; /* reads back as the same zone; empty for the local one */
};

/*
 * Reads a name of the database, `Z`, an offset such as `+02:00` or `UTC+2`, or an abbreviation of
 * the local zone. The result's text may be `word` itself.
 */
bool calendar_zone_parse(const char *word, const struct zone_source *zones,
			 struct calendar_zone *result);

/* calendar_new() in this zone. */
struct calendar *calendar_zone_bind(const struct calendar_zone *zone, struct pattern_union patterns,
				    const char *text);

#endif
