/* The zone database on disk, and the zone in force. */
#ifndef ALARMFS_OS_ZONEDB_H
#define ALARMFS_OS_ZONEDB_H

#include <stddef.h>

#include "text/reason.h"
#include "zone/zone.h"

struct zonedb;

/*
 * The zone in force is that of TZ, in any form that libc takes, or else /etc/localtime, or else
 * UTC. The database is at TZDIR or /usr/share/zoneinfo. A TZ that means nothing is an error.
 */
int zonedb_open(struct zonedb **db, struct reason *reason);
void zonedb_close(struct zonedb *db);

/* Its `find` reaches only files within the database, whatever the name. */
const struct zone_source *zonedb_source(const struct zonedb *db);

/* The file that decides the zone in force, with links not followed; NULL if TZ holds the rule. */
const char *zonedb_local_path(const struct zonedb *db);

/* Where the zone that `find` returned is on disk. */
int zonedb_path(const struct zonedb *db, const struct zone *zone, char *path, size_t size);

/* Makes later reloads follow /etc/localtime, whatever TZ says. */
void zonedb_ignore_tz(struct zonedb *db);

/*
 * Reads the zone in force, and every zone handed out, again, in place: pointers stay valid. A zone
 * that cannot be read keeps its rules. Returns whether any name or rule changed.
 */
bool zonedb_reload(struct zonedb *db);

#endif
