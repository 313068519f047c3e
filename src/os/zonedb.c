/*
 * The tz database on disk. The first half finds a zone's file, by a name that any user may have
 * written and that must not lead out of the database. The second half is the cache of zones, and
 * the local zone.
 */
#include "os/zonedb.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"

#define DEFAULT_DIRECTORY "/usr/share/zoneinfo"
#define SYSTEM_ZONE_FILE "/etc/localtime"
#define SYSTEM_NAME_FILE "/etc/timezone"
#define UTC_NAME "UTC"
#define SOURCE_NAME "tzdata.zi" /* the text from which the database was compiled */
#define LINK_START "\nL "
#define USUAL_DIRECTORY_NAME "/zoneinfo/"

enum {
	FILE_SIZE_MAX = 64 * 1024, /* the largest real zone takes 4 KiB */
	SOURCE_SIZE_MAX = 1024 * 1024,
	NAME_DEPTH_MAX = 4, /* posix/America/Argentina/Salta */
	LINKS_MAX = 8,
};

/* The cache has an entry for each zone that has been looked up by name. */
struct entry {
	struct zone zone;
	struct entry *next;
};

struct zonedb {
	struct zone_source source;
	struct zone local; /* the zone of times that name none */
	struct entry *entries;
	char directory[PATH_MAX];
	char local_path[PATH_MAX]; /* empty if TZ is itself a rule, such as "AAA5BBB" */
};

/* The rest of `path` if it lies below `root`, else NULL. */
static const char *path_below(const char *root, const char *path)
{
	const size_t length = strlen(root);

	return strncmp(path, root, length) == 0 && path[length] == '/' ? path + length + 1 : NULL;
}

/* Resolves the directories of `path`, in place, and leaves its last component as it is. */
static bool resolve_parent(char path[PATH_MAX])
{
	char parent[PATH_MAX];
	char resolved[PATH_MAX];
	const char *slash = strrchr(path, '/');

	if (!slash)
		return false;
	snprintf(parent, sizeof(parent), "%.*s/", (int)(slash - path), path);
	return file_resolve(parent, resolved) == 0 && file_join(path, resolved, slash + 1) == 0;
}

/* Replaces `path` by the target of that symbolic link. False if it is not a link. */
static bool follow_link(char path[PATH_MAX])
{
	char target[PATH_MAX];
	const ssize_t length = readlink(path, target, sizeof(target));

	if (length <= 0)
		return false;

	const size_t prefix = target[0] == '/' ? 0 : (size_t)(strrchr(path, '/') + 1 - path);

	if (prefix + (size_t)length >= PATH_MAX)
		return false;
	memcpy(path + prefix, target, (size_t)length);
	path[prefix + (size_t)length] = '\0';
	return resolve_parent(path);
}

/*
 * Extends the directory `path` by its entry that matches the first `length` bytes of `name` in any
 * letter case. An exact match is preferred.
 */
static bool descend(char path[PATH_MAX], const char *name, size_t length)
{
	char resolved[PATH_MAX];
	DIR *directory = file_resolve(path, resolved) == 0 ? opendir(resolved) : NULL;
	bool found = false;

	if (!directory)
		return false;
	for (const struct dirent *entry; (entry = readdir(directory));) {
		if (strncasecmp(entry->d_name, name, length) != 0 || entry->d_name[length] != '\0')
			continue;
		found = file_join(path, resolved, entry->d_name) == 0;
		if (strncmp(entry->d_name, name, length) == 0)
			break;
	}
	closedir(directory);
	return found;
}

/*
 * Whether `path` leads to a regular file without ever leaving `root`. Each link is checked, not
 * only the last, because `localtime` leads out of the database and then back in.
 */
static bool stays_within(const char *root, char path[PATH_MAX])
{
	char resolved[PATH_MAX];
	struct stat status;

	if (file_resolve(path, resolved) < 0)
		return false;
	for (int links = 0; links < LINKS_MAX; links++) {
		if (!path_below(root, path) || lstat(path, &status) < 0)
			return false;
		if (!S_ISLNK(status.st_mode))
			return S_ISREG(status.st_mode);
		if (!follow_link(path))
			return false;
	}
	return false;
}

/*
 * Finds `name`, in any letter case, in the database at `directory`. Fails with -ENOENT unless it is
 * a regular file that is reached without leaving the database. `spelling` becomes the database's
 * own name for it, with links to directories resolved. The number of spellings is therefore
 * bounded, and users cannot fill the cache with copies of one zone.
 */
static int find_spelling(const char *directory, const char *name, char spelling[PATH_MAX])
{
	char root[PATH_MAX];
	char path[PATH_MAX];

	if (file_resolve(directory, root) < 0)
		return -ENOENT;
	memcpy(path, root, strlen(root) + 1);
	for (int depth = 0; depth < NAME_DEPTH_MAX; depth++) {
		const size_t length = strcspn(name, "/");

		if (length == 0 || name[0] == '.' || !descend(path, name, length))
			break;

		const char *inside = path_below(root, path);

		if (!inside)
			break;
		if (name[length] == '\0') {
			memcpy(spelling, inside, strlen(inside) + 1);
			return stays_within(root, path) ? 0 : -ENOENT;
		}
		name += length + 1;
	}
	return -ENOENT;
}

/*
 * Finds an old name, such as NZ, that has no file, as on Debian 13. tzdata.zi still lists it, in a
 * line `L TARGET NAME`. `spelling` becomes NAME, and `target` the find_spelling() of TARGET.
 */
static int find_alias(const char *directory, const char *name, char spelling[PATH_MAX],
		      char target[PATH_MAX])
{
	char path[PATH_MAX];
	char *source = NULL;
	int result = -ENOENT;

	if (file_join(path, directory, SOURCE_NAME) < 0 ||
	    file_read(path, SOURCE_SIZE_MAX, &source, NULL) < 0)
		return -ENOENT;
	for (char *at = source; result < 0 && (at = strstr(at, LINK_START));) {
		char *first = at + strlen(LINK_START);
		char *blank = first + strcspn(first, " \n");
		const size_t length = *blank == ' ' ? strcspn(blank + 1, "\n") : 0;

		at = blank;
		if (length == 0 || length != strlen(name) ||
		    strncasecmp(blank + 1, name, length) != 0)
			continue;
		*blank = '\0';
		snprintf(spelling, PATH_MAX, "%.*s", (int)length, blank + 1);
		result = find_spelling(directory, first, target);
	}
	free(source);
	return result;
}

/* The zone name within a path into this database or any `zoneinfo` directory, or else NULL. */
static const char *name_in_path(const char *root, const char *path)
{
	const char *name = path_below(root, path);
	const char *usual = strstr(path, USUAL_DIRECTORY_NAME);

	if (!name && usual)
		name = usual + strlen(USUAL_DIRECTORY_NAME);
	return name && strcmp(name, "localtime") != 0 ? name : NULL;
}

/* Follows the links from `path` until one shows a name, as "Europe/Berlin". Else -ENOENT. */
static int name_from_links(const char *directory, const char *path, char name[PATH_MAX])
{
	char root[PATH_MAX];
	char step[PATH_MAX];

	if (file_resolve(directory, root) < 0 || file_resolve(path, step) < 0)
		return -ENOENT;
	snprintf(step, sizeof(step), "%s", path);

	bool more = resolve_parent(step);

	for (int links = 0; more && links < LINKS_MAX; links++) {
		const char *found = name_in_path(root, step);

		if (found) {
			memcpy(name, found, strlen(found) + 1);
			return 0;
		}
		more = follow_link(step);
	}
	return -ENOENT;
}

/* Reads any TZif file into a zone with no name. Fails as file_read() and tzif_parse() do. */
static int read_zone_file(const char *path, struct zone *zone)
{
	char *bytes;
	size_t length;
	int result = file_read(path, FILE_SIZE_MAX, &bytes, &length);

	if (result < 0)
		return result;
	result = tzif_parse(bytes, length, zone);
	free(bytes);
	return result;
}

/* Gives a zone that has just been read its name. If that fails, the zone is freed. */
static int set_name_or_free(struct zone *zone, const char *name)
{
	const int result = zone_set_name(zone, name);

	if (result < 0)
		zone_finish(zone);
	return result;
}

/* Finds a zone or an alias. `spelling` becomes the database's name for it, and `path` its file. */
static int find_file(const struct zonedb *db, const char *name, char spelling[PATH_MAX],
		     char path[PATH_MAX])
{
	char target[PATH_MAX];

	if (find_spelling(db->directory, name, spelling) == 0)
		return file_join(path, db->directory, spelling);

	const int result = find_alias(db->directory, name, spelling, target);

	return result < 0 ? result : file_join(path, db->directory, target);
}

/* Reads the zone of this name. UTC exists even where the database does not. */
static int load_named(const struct zonedb *db, const char *name, struct zone *zone)
{
	char spelling[PATH_MAX];
	char path[PATH_MAX];
	int result = find_file(db, name, spelling, path);

	if (result == 0)
		result = read_zone_file(path, zone);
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

/* The `find` of struct zone_source. */
static const struct zone *find_zone(void *context, const char *name)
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

/* The name in /etc/timezone is often stale, so it counts only if its rules match `zone`. */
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

/* Reads the local zone. If its name cannot be found out, the file's path serves as its name. */
static int load_local(const struct zonedb *db, struct zone *zone)
{
	char name[PATH_MAX];
	const int result = read_zone_file(db->local_path, zone);

	if (result == -ENOENT && strcmp(db->local_path, SYSTEM_ZONE_FILE) == 0)
		return zone_init_fixed(zone, UTC_NAME, 0);
	if (result < 0)
		return result;

	const bool named = name_from_links(db->directory, db->local_path, name) == 0 ||
			   read_system_name(db, zone, name);

	return set_name_or_free(zone, named ? name : db->local_path);
}

/* As in libc, a TZ such as `EST5EDT` is tried as a file of the database first, then as a rule. */
static int open_name_or_rule(struct zonedb *db, const char *tz)
{
	char spelling[PATH_MAX];
	const bool known = find_spelling(db->directory, tz, spelling) == 0;
	int result = file_join(db->local_path, db->directory, known ? spelling : tz);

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

/* `tz` is the value of TZ, or SYSTEM_ZONE_FILE if that is unset. */
static int open_local(struct zonedb *db, const char *tz)
{
	if (tz[0] == ':')
		tz++;
	if (tz[0] != '/')
		return open_name_or_rule(db, tz);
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

/* A relative TZDIR is made absolute, so that a later chdir() does not matter. */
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
	opened->source = (struct zone_source){&opened->local, find_zone, opened};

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
	char found[PATH_MAX];
	const int result = find_file(db, zone->name, spelling, found);

	if (result < 0)
		return result;
	return (size_t)snprintf(path, size, "%s", found) < size ? 0 : -ENAMETOOLONG;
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
