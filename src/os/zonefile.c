#include "os/zonefile.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/tzif.h"
#include "os/file.h"

enum {
	FILE_SIZE_MAX = 64 * 1024, /* the largest real zone takes 4 KiB */
	SOURCE_SIZE_MAX = 1024 * 1024,
	NAME_DEPTH_MAX = 4, /* posix/America/Argentina/Salta */
	LINKS_MAX = 8,
};

#define SOURCE_NAME "tzdata.zi"
#define LINK_START "\nL "
#define USUAL_DIRECTORY_NAME "/zoneinfo/"

int zonefile_read(const char *path, struct zone *zone)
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

int zonefile_path(const char *directory, const char *name, char *path, size_t size)
{
	const int length = snprintf(path, size, "%s/%s", directory, name);

	return length < 0 || (size_t)length >= size ? -ENAMETOOLONG : 0;
}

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
	if (file_resolve(parent, resolved) < 0 ||
	    zonefile_path(resolved, slash + 1, parent, sizeof(parent)) < 0)
		return false;
	memcpy(path, parent, strlen(parent) + 1);
	return true;
}

/* Follows one link, in place. False if `path` is no link. */
static bool follow_link(char path[PATH_MAX])
{
	char target[PATH_MAX];
	const ssize_t length = readlink(path, target, sizeof(target));

	if (length <= 0)
		return false;

	const size_t kept = target[0] == '/' ? 0 : (size_t)(strrchr(path, '/') + 1 - path);

	if (kept + (size_t)length >= PATH_MAX)
		return false;
	memcpy(path + kept, target, (size_t)length);
	path[kept + (size_t)length] = '\0';
	return resolve_parent(path);
}

/* Appends to `path` its entry that matches `name` in any letter case, preferring an exact match. */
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
		found = zonefile_path(resolved, entry->d_name, path, PATH_MAX) == 0;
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

int zonefile_find(const char *directory, const char *name, char spelling[PATH_MAX])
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

/* In the database's source, a link is a line `L TARGET NAME`. */
int zonefile_find_alias(const char *directory, const char *name, char spelling[PATH_MAX],
			char target[PATH_MAX])
{
	char path[PATH_MAX];
	char *source = NULL;
	int result = -ENOENT;

	if (zonefile_path(directory, SOURCE_NAME, path, sizeof(path)) < 0 ||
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
		result = zonefile_find(directory, first, target);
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

int zonefile_link_name(const char *directory, const char *path, char name[PATH_MAX])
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
