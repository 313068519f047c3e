#include "os/mount.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "os/file.h"
#include "os/log.h"
#include "os/process.h"

#define OUR_TYPE "fuse.alarmfs"

enum {
	TYPE_SIZE = 64,
	PROBE_SECONDS = 3,
	DEVICE_FIELD = 2,
	PATH_FIELD = 4
};

struct mounted {
	dev_t device;
	char type[TYPE_SIZE];
};

/* Root can unmount directly. Anyone else needs fusermount3, which is set-uid. */
static bool unmount(const char *path)
{
	const char *const arguments[] = {"fusermount3", "-u", "-q", "-z", "--", path, NULL};
	const struct process_options helper = {.program = arguments[0], .arguments = arguments};

	return umount2(path, MNT_DETACH | UMOUNT_NOFOLLOW) == 0 || process_run(&helper) == 0;
}

/* Whether a path in mountinfo, where blanks and backslashes are written as \ooo, is `path`. */
static bool is_same_path(const char *escaped, const char *path)
{
	for (; *escaped && *path; escaped++, path++) {
		int character = (unsigned char)*escaped;

		if (character == '\\' && strspn(escaped + 1, "01234567") >= 3) {
			character = (escaped[1] - '0') << 6 | (escaped[2] - '0') << 3 |
				    (escaped[3] - '0');
			escaped += 3;
		}
		if (character != (unsigned char)*path)
			return false;
	}
	return !*escaped && !*path;
}

/*
 * Fills in `found` if the line, which is "ID PARENT MAJOR:MINOR ROOT PATH OPTIONS... - TYPE ...",
 * is about `path`.
 */
static void parse_mountinfo_line(char *line, const char *path, struct mounted *found)
{
	const char *type = strstr(line, " - ");
	char *fields[PATH_FIELD + 1];

	for (size_t i = 0; i <= PATH_FIELD; i++)
		fields[i] = strsep(&line, " ");
	if (!type || !fields[PATH_FIELD] || !is_same_path(fields[PATH_FIELD], path))
		return;

	char *minor;
	const unsigned int major = (unsigned int)strtoul(fields[DEVICE_FIELD], &minor, 10);

	found->device = makedev(major, (unsigned int)strtoul(minor + 1, NULL, 10));
	type += strlen(" - ");
	snprintf(found->type, sizeof(found->type), "%.*s", (int)strcspn(type, " "), type);
}

/* The topmost mount at `path`, which is listed last. Its type is empty if there is none. */
static struct mounted find_mount(const char *path)
{
	FILE *table = fopen("/proc/self/mountinfo", "re");
	struct mounted found = {0};
	char *line = NULL;
	size_t size = 0;

	while (table && getline(&line, &size, table) > 0)
		parse_mountinfo_line(line, path, &found);
	free(line);
	if (table)
		fclose(table);
	return found;
}

/*
 * Exits with 0 if the FUSE mount at `path` has lost its daemon. This runs in a child, since
 * statfs() would block for as long as a live daemon is stopped.
 */
static int probe_mount(const void *path)
{
	struct statfs status;

	alarm(PROBE_SECONDS);
	return !(statfs(path, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED));
}

static int clear_dead_mounts(const char *path, struct reason *reason)
{
	const struct process_options probe = {.function = probe_mount, .context = path};

	for (struct mounted found; (found = find_mount(path)).type[0];) {
		if (strcmp(found.type, OUR_TYPE) != 0)
			return reason_set(reason, EBUSY,
					  "%s is busy: a %s file system is mounted there; unmount "
					  "it, or name another mount point",
					  path, found.type);
		if (process_run(&probe) != 0)
			return reason_set(reason, EBUSY,
					  "%s is busy: alarmfs is already running there; stop it "
					  "with 'fusermount3 -u %s', or name another mount point",
					  path, path);
		if (!unmount(path))
			return reason_set(
				reason, EPERM,
				"cannot clear the dead mount on %s; run 'umount -l %s' as root",
				path, path);
		log_message(LOG_INFO, "cleared a dead mount on %s", path);
	}
	return 0;
}

static int prepare_directory(const char *path, struct reason *reason)
{
	const int result = file_make_directory(path, 0755);
	DIR *directory = result == 0 ? opendir(path) : NULL;
	const int error = result < 0 ? -result : errno;
	bool empty = true;

	if (!directory)
		return reason_set(
			reason, error,
			"cannot use %s as the mount point: %s; name a directory that you own", path,
			strerror(error));
	for (const struct dirent *entry; empty && (entry = readdir(directory));)
		empty = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
	closedir(directory);
	if (!empty)
		return reason_set(reason, ENOTEMPTY,
				  "%s is not empty, and mounting would hide its files; empty it, "
				  "or name another mount point",
				  path);
	return 0;
}

static int check_fuse_device(struct reason *reason)
{
	const int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);

	if (fd >= 0)
		return close(fd);
	if (errno == EACCES || errno == EPERM)
		return reason_set(
			reason, errno,
			"no permission to open /dev/fuse; run as root, or give it mode 0666 as the "
			"fuse3 package does (in a container, allow the device)");
	return reason_set(reason, errno,
			  "cannot open /dev/fuse: %s; run 'modprobe fuse' as root (in a container, "
			  "pass the device in)",
			  strerror(errno));
}

int mount_prepare(const char *path, struct reason *reason)
{
	int result = check_fuse_device(reason);

	if (result == 0)
		result = clear_dead_mounts(path, reason);
	return result == 0 ? prepare_directory(path, reason) : result;
}

dev_t mount_device(const char *path)
{
	const struct mounted found = find_mount(path);

	return strcmp(found.type, OUR_TYPE) == 0 ? found.device : 0;
}

void mount_remove(const char *path, dev_t device)
{
	if (device != 0 && mount_device(path) == device && !unmount(path))
		log_message(LOG_WARNING, "could not unmount %s; the next start will", path);
}
