/* The system's time zone: follows it with inotify, tells the engine of changes, and sets it. */
#ifndef ALARMFS_POWER_SYSTEM_ZONE_H
#define ALARMFS_POWER_SYSTEM_ZONE_H

#include <limits.h>

#include "core/engine.h"
#include "os/loop.h"
#include "os/zonedb.h"
#include "state/handover.h"

struct logind;

/* The link that names the zone, and the file that holds its rules. */
enum zone_file {
	ZONE_LINK,
	ZONE_RULES,
	ZONE_FILE_COUNT
};

struct system_zone {
	struct zonedb *zones;
	struct engine *engine;
	struct loop *loop;
	struct watch inotify; /* on the directories of the two files */
	char names[ZONE_FILE_COUNT][NAME_MAX + 1];

	/* The system_zone_set() that is under way. */
	const struct zone *new_zone;
	struct completion setter;

	bool overrides_tz;    /* the zone has been set, and so $TZ is ignored */
	handover_item_t item; /* exists only if so */
};

void system_zone_init(struct system_zone *system, struct zonedb *zones, struct engine *engine,
		      struct loop *loop);
void system_zone_finish(struct system_zone *system);

/* Ignores $TZ if the previous server did. Alarms may move, so add the engine's listeners first. */
void system_zone_restore(struct system_zone *system);

/* Reloads the zones from disk, and tells the engine if they have changed. */
void system_zone_reload(struct system_zone *system);

/* Sets the zone through timedated, or without that in /etc. Only one call may be under way. */
void system_zone_set(struct system_zone *system, struct logind *logind, const struct zone *zone,
		     struct completion completion);

#endif
