#include "os/zonedb.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/tzrule.h"
#include "os/file.h"
#include "os/zonefile.h"

#define DEFAULT_DIRECTORY "/usr/share/zoneinfo"
#define SYSTEM_ZONE_FILE "/etc/localtime"
#define SYSTEM_NAME_FILE "/etc/timezone"
#define UTC_NAME "UTC"

/* The cache has an entry for each zone that has been looked up by name. */
struct entry {
	struct zone zone;
	struct entry *next;
};

struct zonedb {
	struct zone_source source;
	struct zone local;
	struct entry *entries;
	char directory[PATH_MAX];
	char local_path[PATH_MAX]; /* empty if TZ holds the rule */
};

/* Gives a zone that has just been read its name. If that fails, the zone is freed. */
static int set_name_or_free(struct zone *zone, const char *name)
{
	const int result = zone_set_name(zone, name);

	if (result < 0)
		zone_finish(zone);
	return result;
}

static int find_file(const struct zonedb *db, const char *name, char spelling[PATH_MAX], char *path,
		     size_t size)
{
	char target[PATH_MAX];

	if (zonefile_find(db->directory, name, spelling) == 0)
		return zonefile_path(db->directory, spelling, path, size);

	const int result = zonefile_find_alias(db->directory, name, spelling, target);

	return result < 0 ? result : zonefile_path(db->directory, target, path, size);
}

static int load_named(const struct zonedb *db, const char *name, struct zone *zone)
{
	char spelling[PATH_MAX];
	char path[PATH_MAX];
	int result = find_file(db, name, spelling, path, sizeof(path));

	if (result == 0)
		result = zonefile_read(path, zone);
	if (result == 0)
		return set_name_or_free(zone, spelling);
	return strcasecmp(name, UTC_NAME) == 0 ? zone_init_fixed(zone, UTC_NAME, 0) : result;
}

static const struct zone *find_cached(const struct zonedb *db, const char *name)
{
	for (const struct entry *entry = db->entries; entry; entry = entry->next)
		if (strcasecmp(entry->zone.name, name) == 0)
			return &entry->zone;
	return NULL;
}

static const struct zone *find(void *context, const char *name)
{
	struct zonedb *db = context;
	const struct zone *cached = find_cached(db, name);
	struct zone zone;

	if (cached || load_named(db, name, &zone) != 0)
		return cached;

	/* A name that went through a linked directory may have led to a known zone. */
	cached = find_cached(db, zone.name);

	struct entry *entry = cached ? NULL : malloc(sizeof(*entry));

	if (!entry) {
		zone_finish(&zone);
		return cached;
	}
	*entry = (struct entry){zone, db->entries};
	db->entries = entry;
	return &entry->zone;
}

/* /etc/timezone is often stale, so its name is used only if that zone has the rules of `zone`. */
static bool read_system_name(const struct zonedb *db, const struct zone *zone, char name[PATH_MAX])
{
	struct zone named;

	if (file_read_line(SYSTEM_NAME_FILE, name, PATH_MAX) < 0)
		return false;
	name[strcspn(name, " \t\r")] = '\0';
	if (load_named(db, name, &named) != 0)
		return false;

	const bool same = zone_same_rules(zone, &named);

	zone_finish(&named);
	return same;
}

/* Reads the zone in force. If its name cannot be found out, the file's path serves as its name. */
static int load_local(const struct zonedb *db, struct zone *zone)
{
	char name[PATH_MAX];
	const int result = zonefile_read(db->local_path, zone);

	if (result == -ENOENT && strcmp(db->local_path, SYSTEM_ZONE_FILE) == 0)
		return zone_init_fixed(zone, UTC_NAME, 0);
	if (result < 0)
		return result;

	const bool named = zonefile_link_name(db->directory, db->local_path, name) == 0 ||
			   read_system_name(db, zone, name);

	return set_name_or_free(zone, named ? name : db->local_path);
}

/* As in libc, a TZ such as `EST5EDT` is tried as a file of the database first, then as a rule. */
static int open_tz(struct zonedb *db, const char *tz)
{
	char spelling[PATH_MAX];
	const bool known = zonefile_find(db->directory, tz, spelling) == 0;
	int result = zonefile_path(db->directory, known ? spelling : tz, db->local_path, PATH_MAX);

	if (result == 0)
		result = load_local(db, &db->local);
	if (result == 0 || known)
		return result;
	db->local_path[0] = '\0';
	if (tz[0] == '\0' || strcasecmp(tz, UTC_NAME) == 0)
		return zone_init_fixed(&db->local, UTC_NAME, 0);
	result = tzrule_apply(tz, INT64_MIN, &db->local);
	return result < 0 ? result : zone_set_name(&db->local, tz);
}

static int open_local(struct zonedb *db, const char *tz)
{
	if (tz[0] == ':')
		tz++;
	if (tz[0] != '/')
		return open_tz(db, tz);
	if (snprintf(db->local_path, PATH_MAX, "%s", tz) >= PATH_MAX)
		return -ENAMETOOLONG;

	const int result = load_local(db, &db->local);

	/* Every other program takes a damaged system zone for UTC, and alarms must agree. */
	if (result == -EINVAL && strcmp(tz, SYSTEM_ZONE_FILE) == 0)
		return zone_init_fixed(&db->local, UTC_NAME, 0);
	return result;
}

static int explain_failure(int error, const char *tz, struct reason *reason)
{
	const char *prefix = tz ? "TZ=" : "";
	const char *subject = tz ? tz : SYSTEM_ZONE_FILE;

	if (error == ENOTSUP)
		return reason_set(reason, EINVAL,
				  "%s%.200s counts leap seconds, which alarms do not; use the zone "
				  "of the same name outside right/",
				  prefix, subject);
	if (error == EINVAL)
		return reason_set(reason, EINVAL,
				  "%s%.200s is not a time zone; name one such as Europe/Berlin or "
				  "UTC, and check that tzdata is installed",
				  prefix, subject);
	return reason_set(reason, error,
			  "cannot read the time zone %s%.200s: %s; set TZ to a zone such as "
			  "Europe/Berlin or UTC",
			  prefix, subject, strerror(error));
}

/* A relative TZDIR is made absolute now, since the daemon later changes its working directory. */
static int set_directory(struct zonedb *db, const char *directory)
{
	if (!directory || directory[0] == '\0')
		directory = DEFAULT_DIRECTORY;
	if (directory[0] != '/')
		return file_resolve(directory, db->directory);
	return snprintf(db->directory, PATH_MAX, "%s", directory) < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int zonedb_open(struct zonedb **db, struct reason *reason)
{
	const char *tz = getenv("TZ");
	struct zonedb *opened = calloc(1, sizeof(*opened));

	if (!opened)
		return explain_failure(ENOMEM, tz, reason);
	opened->source = (struct zone_source){&opened->local, find, opened};

	int result = set_directory(opened, getenv("TZDIR"));

	if (result == 0)
		result = open_local(opened, tz ? tz : SYSTEM_ZONE_FILE);
	if (result < 0) {
		zonedb_close(opened);
		return explain_failure(-result, tz, reason);
	}
	*db = opened;
	return 0;
}

void zonedb_close(struct zonedb *db)
{
	if (!db)
		return;
	while (db->entries) {
		struct entry *entry = db->entries;

		db->entries = entry->next;
		zone_finish(&entry->zone);
		free(entry);
	}
	zone_finish(&db->local);
	free(db);
}

const struct zone_source *zonedb_source(const struct zonedb *db)
{
	return &db->source;
}

const char *zonedb_local_path(const struct zonedb *db)
{
	return db->local_path[0] ? db->local_path : NULL;
}

int zonedb_path(const struct zonedb *db, const struct zone *zone, char *path, size_t size)
{
	char spelling[PATH_MAX];

	return find_file(db, zone->name, spelling, path, size);
}

void zonedb_ignore_tz(struct zonedb *db)
{
	snprintf(db->local_path, sizeof(db->local_path), "%s", SYSTEM_ZONE_FILE);
}

/*
 * Moves `fresh` into `zone` and returns true if they differ. Otherwise it frees `fresh`, so that
 * pointers to the strings of an unchanged zone stay valid.
 */
static bool replace_if_changed(struct zone *zone, struct zone *fresh)
{
	if (strcmp(zone->name, fresh->name) == 0 && zone_same_rules(zone, fresh)) {
		zone_finish(fresh);
		return false;
	}
	zone_finish(zone);
	*zone = *fresh;
	return true;
}

bool zonedb_reload(struct zonedb *db)
{
	struct zone fresh;
	bool changed = db->local_path[0] && load_local(db, &fresh) == 0 &&
		       replace_if_changed(&db->local, &fresh);

	for (struct entry *entry = db->entries; entry; entry = entry->next)
		if (load_named(db, entry->zone.name, &fresh) == 0 &&
		    replace_if_changed(&entry->zone, &fresh))
			changed = true;
	return changed;
}
