/* Follows the system's zone, with inotify, and tells the engine when it changes. */
#ifndef ALARMFS_POWER_ZONE_WATCH_H
#define ALARMFS_POWER_ZONE_WATCH_H

#include <limits.h>

#include "core/engine.h"
#include "os/loop.h"
#include "os/zonedb.h"

/* The link that names the zone, and the file that holds its rules. */
enum zone_file {
	ZONE_LINK,
	ZONE_RULES,
	ZONE_FILE_COUNT
};

struct zone_watch {
	struct zonedb *zones;
	struct engine *engine;
	struct loop *loop;
	struct watch watch;
	char names[ZONE_FILE_COUNT][NAME_MAX + 1];
};

void zone_watch_init(struct zone_watch *watch, struct zonedb *zones, struct engine *engine,
		     struct loop *loop);
void zone_watch_finish(struct zone_watch *watch);

/* Reloads the zones from disk, and tells the engine if they have changed. */
void zone_watch_check(struct zone_watch *watch);

#endif
