/* The tz database on disk, and the local zone: that of a time which names no zone. */
#ifndef ALARMFS_OS_ZONEDB_H
#define ALARMFS_OS_ZONEDB_H

#include <stddef.h>

#include "core/zone.h"
#include "text/reason.h"

struct zonedb;

/*
 * The local zone is that of TZ, in any form that libc takes, or else /etc/localtime, or else
 * UTC. The database is at TZDIR or /usr/share/zoneinfo. An invalid TZ is an error.
 */
int zonedb_open(struct zonedb **db, struct reason *reason);
void zonedb_close(struct zonedb *db);

/* How the parsers look zones up. Whatever the name, only files within the database are opened. */
const struct zone_source *zonedb_source(const struct zonedb *db);

/* The local zone's file, with links not followed. NULL if TZ is itself a rule. */
const char *zonedb_local_path(const struct zonedb *db);

/* The file of a zone that was looked up through zonedb_source(). */
int zonedb_path(const struct zonedb *db, const struct zone *zone, char *path, size_t size);

/* Makes later reloads follow /etc/localtime, whatever TZ says. */
void zonedb_ignore_tz(struct zonedb *db);

/*
 * Rereads the local zone and every zone that has been looked up. They are updated in place, so
 * pointers to them stay valid. A zone that cannot be read keeps its rules. Returns whether any name
 * or rule changed.
 */
bool zonedb_reload(struct zonedb *db);

#endif
