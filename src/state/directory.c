/* Locking the state directory, and putting a new database in place so that no crash loses it. */
#include "directory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/channel.h"
#include "os/clock.h"
#include "os/file.h"

/* A complete database that is to take the place of a damaged one. */
#define RESCUED_NAME DATABASE_NAME ".rescued"

enum {
	LOCK_TRIES = 2000,
	LOCK_PAUSE_USEC = 1000
};

int flock_patiently(int fd)
{
	for (unsigned int try = 0; flock(fd, LOCK_EX | LOCK_NB) < 0; try++) {
		if (errno != EWOULDBLOCK || try == LOCK_TRIES)
			return -errno;
		usleep(LOCK_PAUSE_USEC);
	}
	return 0;
}

static int refuse_path(const char *path, int error, struct reason *reason)
{
	if (error == EWOULDBLOCK)
		return reason_set(
			reason, EBUSY,
			"the state directory %s is in use by another alarmfs; stop that one, "
			"or name another with --state-dir",
			path);
	return reason_set(reason, error,
			  "cannot use the state directory %s: %s; name one that you may write "
			  "to with --state-dir",
			  path, strerror(error));
}

int state_directory_init(struct state_directory *directory, const char *path, struct reason *reason)
{
	*directory = (struct state_directory){.fd = channel_take(KEPT_DIRECTORY)};
	if (strlen(path) + STATE_NAME_SIZE >= PATH_MAX)
		return refuse_path(path, ENAMETOOLONG, reason);
	memcpy(directory->path, path, strlen(path) + 1);
	file_join(directory->database, path, DATABASE_NAME);
	file_join(directory->wal, path, DATABASE_NAME WAL_SUFFIX);
	file_join(directory->new_database, path, DATABASE_NAME NEW_SUFFIX);

	const int result =
		file_read_line("/proc/sys/kernel/random/boot_id", directory->boot_id, BOOT_ID_SIZE);

	if (result < 0)
		return reason_set(reason, -result, "cannot read the boot id: %s; mount /proc",
				  strerror(-result));
	return 0;
}

/* The supervisor keeps the descriptor too, so that the lock lasts from one server to the next. */
static int open_and_lock(struct state_directory *directory)
{
	const int fd = open(directory->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0)
		return -errno;

	const int result = flock_patiently(fd);

	if (result < 0) {
		close(fd);
		return result;
	}
	state_directory_finish(directory);
	directory->fd = fd;
	channel_keep(KEPT_DIRECTORY, fd);
	return 0;
}

int state_directory_open(struct state_directory *directory, struct reason *reason)
{
	struct stat named;
	struct stat opened;
	int result = 0;

	/* stat(2) first: mkdir(2) waits for a frozen file system, even if the directory exists. */
	if (stat(directory->path, &named) < 0)
		result = file_make_directory(directory->path, 0700);
	else if (directory->fd >= 0 && fstat(directory->fd, &opened) == 0 &&
		 opened.st_dev == named.st_dev && opened.st_ino == named.st_ino)
		return 0;
	if (result == 0)
		result = open_and_lock(directory);
	return result < 0 ? refuse_path(directory->path, -result, reason) : 0;
}

void state_directory_finish(struct state_directory *directory)
{
	if (directory->fd >= 0)
		close(directory->fd);
}

/* Returns 1, 0 or a negative errno. */
static int exists(const struct state_directory *directory, const char *name)
{
	struct stat status;

	if (fstatat(directory->fd, name, &status, AT_SYMLINK_NOFOLLOW) == 0)
		return 1;
	return errno == ENOENT ? 0 : -errno;
}

static int move(const struct state_directory *directory, const char *from, const char *to)
{
	return renameat(directory->fd, from, directory->fd, to) < 0 ? -errno : 0;
}

static int flush(const struct state_directory *directory)
{
	return fsync(directory->fd) < 0 ? -errno : 0;
}

/* Moves whichever of the database and its WAL is there to a name that is free for both. */
static int move_aside(const struct state_directory *directory, char aside[STATE_NAME_SIZE])
{
	char name[STATE_NAME_SIZE];
	char wal_name[STATE_NAME_SIZE + sizeof(WAL_SUFFIX)];
	int64_t stamp = clock_read(BASE_WALL) / NSEC_PER_SEC;
	int result;

	do {
		snprintf(name, sizeof(name), DATABASE_NAME ".damaged-%" PRId64, stamp++);
		snprintf(wal_name, sizeof(wal_name), "%s" WAL_SUFFIX, name);
		result = exists(directory, name);
		if (result == 0)
			result = exists(directory, wal_name);
	} while (result > 0);
	if (result == 0)
		result = move(directory, DATABASE_NAME, name);
	if (result == 0 || (result == -ENOENT && !aside[0]))
		snprintf(aside, STATE_NAME_SIZE, "%s", name + strlen(DATABASE_NAME));
	if (result == 0 || result == -ENOENT)
		result = move(directory, DATABASE_NAME WAL_SUFFIX, wal_name);
	return result == -ENOENT ? 0 : result;
}

int state_directory_resume_install(const struct state_directory *directory,
				   char aside[STATE_NAME_SIZE])
{
	int result = exists(directory, RESCUED_NAME);

	if (result <= 0)
		return result;
	/* Each step is flushed before the next, so a power cut cannot lose the new database. */
	result = flush(directory);
	if (result == 0)
		result = move_aside(directory, aside);
	if (result == 0)
		result = flush(directory);
	if (result == 0)
		result = move(directory, RESCUED_NAME, DATABASE_NAME);
	return result;
}

int state_directory_install(const struct state_directory *directory, bool replaces,
			    char aside[STATE_NAME_SIZE])
{
	const int result =
		move(directory, DATABASE_NAME NEW_SUFFIX, replaces ? RESCUED_NAME : DATABASE_NAME);

	return result == 0 && replaces ? state_directory_resume_install(directory, aside) : result;
}
