/* Zone files: finding one in the database by a name that cannot be trusted, and reading it. */
#ifndef ALARMFS_OS_ZONEFILE_H
#define ALARMFS_OS_ZONEFILE_H

#include <limits.h>

#include "core/zone_table.h"

/* Reads any TZif file into a zone with no name. Fails as file_read() and tzif_parse() do. */
int zonefile_read(const char *path, struct zone *zone);

/*
 * Finds `name`, in any letter case, in the database at `directory`. Fails with -ENOENT unless it is
 * a regular file that is reached without leaving the database. `spelling` becomes the database's
 * own name for it, with links to directories resolved. The number of spellings is therefore
 * bounded, and users cannot fill a cache with aliases of one zone.
 */
int zonefile_find(const char *directory, const char *name, char spelling[PATH_MAX]);

/*
 * Finds an old name, such as NZ, that the database lists but has no file for, as on Debian 13.
 * `target` becomes what zonefile_find() gives for the zone that it stands for.
 */
int zonefile_find_alias(const char *directory, const char *name, char spelling[PATH_MAX],
			char target[PATH_MAX]);

/* The zone that the link at `path` leads to, as "Europe/Berlin"; -ENOENT if it names none. */
int zonefile_link_name(const char *directory, const char *path, char name[PATH_MAX]);

/* Puts `directory/name` in `path`, or fails with -ENAMETOOLONG. */
int zonefile_path(const char *directory, const char *name, char *path, size_t size);

#endif
