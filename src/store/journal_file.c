/* Finding, making and linking the journal's file. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"
#include "store/journal_map.h"

/* statfs(2)'s type for tmpfs. */
enum {
	FILE_SYSTEM_TMPFS = 0x01021994
};

static int map_file(struct journal *journal)
{
	void *map = mmap(NULL, sizeof(*journal->map), PROT_READ | PROT_WRITE, MAP_SHARED,
			 journal->fd, 0);

	if (map == MAP_FAILED)
		return -errno;
	journal->map = map;
	return 0;
}

static void close_file(struct journal *journal)
{
	if (journal->map)
		munmap(journal->map, sizeof(*journal->map));
	if (journal->fd >= 0)
		close(journal->fd);
	if (journal->lock_fd >= 0)
		close(journal->lock_fd);
	journal->map = NULL;
	journal->fd = -1;
	journal->lock_fd = -1;
}

static void name_descriptor(char path[STATE_NAME_SIZE], int fd)
{
	snprintf(path, STATE_NAME_SIZE, "/proc/self/fd/%d", fd);
}

/*
 * A lock on the descriptor that is mapped would last as long as the mapping, and a killed server's
 * memory is freed tens of milliseconds after its descriptors are closed.
 */
static int lock(struct journal *journal, bool waits)
{
	char path[STATE_NAME_SIZE];

	name_descriptor(path, journal->fd);
	journal->lock_fd = open(path, O_RDONLY | O_CLOEXEC);
	if (journal->lock_fd < 0)
		return -errno;
	if (waits)
		return state_directory_lock(journal->lock_fd);
	return flock(journal->lock_fd, LOCK_EX | LOCK_NB) < 0 ? -errno : 0;
}

/*
 * The file gets its name only with its link, so that a crash leaves none that nothing leads to.
 * The name holds the boot id, so that a link tells whether its file should still be there.
 */
static bool create_in(struct journal *journal, const char *place)
{
	struct statfs file_system;

	if (!place || place[0] != '/' || statfs(place, &file_system) < 0 ||
	    file_system.f_type != FILE_SYSTEM_TMPFS ||
	    snprintf(journal->path, PATH_MAX, "%s/alarmfs-%s-%" PRIx64 "-%d", place,
		     journal->directory->boot_id, (uint64_t)clock_read(BASE_BOOT),
		     (int)getpid()) >= PATH_MAX)
		return false;
	journal->fd = open(place, O_RDWR | O_TMPFILE | O_CLOEXEC, 0600);
	/* With its pages allocated, a full tmpfs cannot raise SIGBUS in the loop. */
	if (journal->fd >= 0 && fallocate(journal->fd, 0, 0, sizeof(*journal->map)) == 0 &&
	    map_file(journal) == 0)
		return true;
	close_file(journal);
	return false;
}

static int create_unnamed(struct journal *journal)
{
	log_message(LOG_WARNING, "cannot keep a journal in /dev/shm, so each change is flushed to "
				 "the disk; mount a tmpfs there");
	journal->path[0] = '\0';
	journal->fd = memfd_create("alarmfs-journal", MFD_CLOEXEC);
	if (journal->fd < 0 || ftruncate(journal->fd, sizeof(*journal->map)) < 0)
		return -errno;
	return map_file(journal);
}

static int create(struct journal *journal, const struct stat *directory)
{
	const bool named = create_in(journal, "/dev/shm") ||
			   create_in(journal, geteuid() == 0 ? "/run" : getenv("XDG_RUNTIME_DIR"));
	const int result = named ? 0 : create_unnamed(journal);

	if (!journal->map)
		return result < 0 ? result : -ENOMEM;
	lock(journal, false);
	journal->map->magic = JOURNAL_MAGIC;
	journal->map->version = JOURNAL_VERSION;
	journal->map->device = directory->st_dev;
	journal->map->inode = directory->st_ino;
	return 0;
}

/*
 * Opens the file that the link leads to. Once that is gone, any user can make another under its
 * name, so only our own counts. Fails with -ENOENT if there is none, and -EPROTO if it is newer.
 */
static int open_old(struct journal *old)
{
	struct stat file;

	old->fd = open(old->path, O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	if (old->fd < 0)
		return errno == EMFILE || errno == ENFILE || errno == ENOMEM ? -errno : -ENOENT;
	if (fstat(old->fd, &file) < 0)
		return -errno;
	if (!S_ISREG(file.st_mode) || file.st_uid != geteuid() || file.st_nlink != 1 ||
	    (file.st_mode & 077) || file.st_size < journal_offset(0))
		return -ENOENT;

	const int result = map_file(old);

	if (result < 0)
		return result;
	if (old->map->magic != JOURNAL_MAGIC)
		return -ENOENT;
	if (old->map->version != JOURNAL_VERSION)
		return -EPROTO;

	const struct extent *backlog = journal_backlog(old);

	if (old->map->head - old->map->tail > RING_SIZE ||
	    (backlog->length && journal_offset(backlog->offset) + backlog->length > file.st_size))
		return -ENOENT;
	old->map->report.aside[STATE_NAME_SIZE - 1] = '\0';
	old->map->report.lost.text[REASON_SIZE - 1] = '\0';
	return 0;
}

/* Starts a new journal with what an old one holds, if that cannot simply be carried on with. */
static int succeed(struct journal *journal, const struct stat *directory,
		   const struct pack *entries, bool same_boot, struct pack *left)
{
	int result = create(journal, directory);

	if (result == 0)
		result = entry_add_latest(entries, !same_boot, left);
	return result == 0 ? journal_replace_backlog(journal, left) : result;
}

static int take_over(struct journal *journal, struct journal *old, const struct stat *directory,
		     struct pack *left)
{
	const bool same_boot = strstr(old->path, journal->directory->boot_id) != NULL;
	const bool is_ours =
		old->map->device == directory->st_dev && old->map->inode == directory->st_ino;
	struct pack entries = {0};
	uint32_t mark;

	/*
	 * A copy of a running daemon's state directory links to that daemon's journal. Our own is
	 * ours to use by the lock on the directory.
	 */
	if (lock(old, is_ours) < 0 && !is_ours)
		return create(journal, directory);

	int result = journal_read(old, &entries, &mark);
	const bool sound = entry_keep_sound(&entries);

	if (result == 0 && is_ours && same_boot && sound) {
		*journal = *old;
		*old = (struct journal){.fd = -1, .lock_fd = -1};
		journal->linked = true;
		*left = entries;
		return 0;
	}
	if (result == 0)
		result = succeed(journal, directory, &entries, same_boot, left);
	if (result == 0 && is_ours)
		memcpy(journal->obsolete, old->path, PATH_MAX);
	if (result == 0 && !sound)
		journal_report_loss(journal,
				    "the journal %s is damaged, so the latest changes "
				    "before the crash are lost",
				    old->path);
	pack_finish(&entries);
	return result;
}

int journal_init(struct journal *journal, const struct state_directory *directory,
		 struct pack *left, struct reason *reason)
{
	struct journal old = {directory, .fd = -1, .lock_fd = -1, .was_left = true};
	struct stat identity;

	*journal = (struct journal){directory, .fd = -1, .lock_fd = -1};
	journal->was_left =
		readlinkat(directory->fd, JOURNAL_LINK_NAME, old.path, PATH_MAX - 1) > 0;
	if ((!journal->was_left && errno != ENOENT && errno != EINVAL) ||
	    fstat(directory->fd, &identity) < 0)
		return reason_set(reason, errno, "cannot read %s-recent: %s", directory->database,
				  strerror(errno));

	int result = journal->was_left ? open_old(&old) : -ENOENT;

	if (result == 0) {
		result = take_over(journal, &old, &identity, left);
	} else if (result == -ENOENT) {
		result = create(journal, &identity);
		if (result == 0 && strstr(old.path, directory->boot_id))
			journal_report_loss(journal,
					    "the journal %s is gone, so the latest changes before "
					    "the crash may be lost",
					    old.path);
	}
	close_file(&old);
	if (result == -EPROTO)
		return reason_set(
			reason, EPROTO,
			"the journal %s is from a newer alarmfs; start that one, and stop "
			"it cleanly",
			old.path);
	return result < 0 ? reason_set(reason, -result, "cannot open a journal for %s: %s",
				       directory->database, strerror(-result))
			  : 0;
}

static bool has_name(const struct journal *journal)
{
	struct stat file;

	return fstat(journal->fd, &file) == 0 && file.st_nlink > 0;
}

static bool give_name(const struct journal *journal)
{
	char self[STATE_NAME_SIZE];

	name_descriptor(self, journal->fd);
	return has_name(journal) ||
	       linkat(AT_FDCWD, self, AT_FDCWD, journal->path, AT_SYMLINK_FOLLOW) == 0;
}

bool journal_link(struct journal *journal)
{
	static const char draft[] = JOURNAL_LINK_NAME NEW_SUFFIX;
	const int directory = journal->directory->fd;

	/* It can lose its name: logind's RemoveIPC= empties /dev/shm of a user's files. */
	if (journal->linked || !journal->path[0])
		return journal->linked && has_name(journal);
	unlinkat(directory, draft, 0);
	journal->linked = symlinkat(journal->path, directory, draft) == 0 && give_name(journal) &&
			  renameat(directory, draft, directory, JOURNAL_LINK_NAME) == 0;
	if (journal->linked && journal->obsolete[0])
		unlink(journal->obsolete);
	return journal->linked;
}

void journal_finish(struct journal *journal, bool discard)
{
	if (!journal->directory)
		return;
	/* While a link cannot be removed, its file must stay, or it would be reported as lost. */
	if (discard &&
	    (unlinkat(journal->directory->fd, JOURNAL_LINK_NAME, 0) == 0 || errno == ENOENT))
		journal->linked = false;
	if (journal->map && !journal->linked && has_name(journal))
		unlink(journal->path);
	close_file(journal);
}
