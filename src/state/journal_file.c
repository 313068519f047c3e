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
#include "state/journal_map.h"
#include "text/sanitize.h"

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
static int open_for_lock(struct journal *journal)
{
	char path[STATE_NAME_SIZE];

	name_descriptor(path, journal->fd);
	journal->lock_fd = open(path, O_RDONLY | O_CLOEXEC);
	return journal->lock_fd < 0 ? -errno : 0;
}

static bool try_lock(const struct journal *journal)
{
	return flock(journal->lock_fd, LOCK_EX | LOCK_NB) == 0;
}

void journal_await_lock(const struct journal *journal)
{
	flock(journal->lock_fd, LOCK_EX);
}

static struct directory_identity identity_of(const struct stat *directory)
{
	const uint64_t numbers[] = {directory->st_dev, directory->st_ino};
	struct directory_identity identity;

	memcpy(identity.words, numbers, sizeof(numbers));
	return identity;
}

static bool belongs_to(const struct journal *journal, const struct directory_identity *identity)
{
	for (size_t i = 0; i < sizeof(identity->words) / sizeof(*identity->words); i++)
		if (journal->map->directory[i] != identity->words[i])
			return false;
	return true;
}

static void give_to(const struct journal *journal, const struct directory_identity *identity)
{
	for (size_t i = 0; i < sizeof(identity->words) / sizeof(*identity->words); i++)
		journal_set(journal->map, &journal->map->directory[i], identity->words[i]);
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

static int create(struct journal *journal, bool may_have_name)
{
	const bool named =
		may_have_name &&
		(create_in(journal, "/dev/shm") ||
		 create_in(journal, geteuid() == 0 ? "/run" : getenv("XDG_RUNTIME_DIR")));
	const int result = named ? 0 : create_unnamed(journal);
	struct journal_map *map = journal->map;

	if (!map)
		return result < 0 ? result : -ENOMEM;
	if (open_for_lock(journal) == 0)
		try_lock(journal);
	for (size_t i = 0; i < HEADER_WORDS; i++)
		journal_set(map, &map->words[i], 0);
	journal_set(map, &map->magic, JOURNAL_MAGIC);
	journal_set(map, &map->version, JOURNAL_VERSION);
	return 0;
}

/*
 * Opens the file at `old->path`. Once that is gone, any user can make another under its name, so
 * only our own counts. Fails with -ENOENT if there is none.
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

	return result < 0 ? result : open_for_lock(old);
}

/* Nobody else may be using the file. Fails with -EBADMSG, or -EPROTO if it is newer. */
static int check_header(const struct journal *old)
{
	struct journal_map *map = old->map;
	const int result = journal_repair_header(map);
	const struct extent *backlog = journal_backlog(old);
	struct stat file;

	if (result < 0)
		return result;
	if (map->magic != JOURNAL_MAGIC || map->head - map->tail > RING_SIZE ||
	    fstat(old->fd, &file) < 0 ||
	    (backlog->length && journal_offset(backlog->offset) + backlog->length > file.st_size))
		return -EBADMSG;
	map->report.aside[STATE_NAME_SIZE - 1] = '\0';
	map->report.lost.text[REASON_SIZE - 1] = '\0';
	sanitize_text(map->report.aside);
	sanitize_text(map->report.lost.text);
	return 0;
}

/*
 * Opens the journal that the state directory links to. Fails as open_old() and check_header() do,
 * and with -EBUSY if another daemon is using it: a copy of a running daemon's state directory links
 * to that daemon's journal. Our own is ours to use by the lock on the directory.
 */
static int open_linked(struct journal *old, const struct directory_identity *identity)
{
	const int result = open_old(old);

	if (result < 0)
		return result;
	if (belongs_to(old, identity))
		state_directory_lock(old->lock_fd);
	else if (!try_lock(old))
		return -EBUSY;
	return check_header(old);
}

/* Leaves `old->path` empty if there is no link. */
static int read_link(struct journal *old, struct directory_identity *identity)
{
	const int directory = old->directory->fd;
	struct stat status;

	if ((readlinkat(directory, JOURNAL_LINK_NAME, old->path, PATH_MAX - 1) < 0 &&
	     errno != ENOENT && errno != EINVAL) ||
	    fstat(directory, &status) < 0)
		return -errno;
	*identity = identity_of(&status);
	return 0;
}

/* Goes on with the old journal if it can, and else starts a new one with what the old one holds. */
static int carry_on(struct journal *journal, struct journal *old, bool is_ours, struct buffer *left)
{
	const bool same_boot = strstr(old->path, journal->directory->boot_id) != NULL;
	struct buffer entries = {0};
	uint32_t mark;
	int result = journal_read(old, &entries, &mark);
	const bool sound = entry_keep_sound(&entries);

	if (result == 0 && is_ours && same_boot && sound && old->map->version == JOURNAL_VERSION) {
		*journal = *old;
		*old = (struct journal){.fd = -1, .lock_fd = -1};
		journal->linked = true;
		*left = entries;
		return 0;
	}
	if (result == 0)
		result = create(journal, true);
	if (result == 0)
		result = entry_add_latest(&entries, !same_boot, left);
	if (result == 0)
		result = journal_replace_backlog(journal, left);
	if (result == 0 && is_ours) {
		memcpy(journal->obsolete, old->path, PATH_MAX);
		journal->map->report = old->map->report;
	}
	if (result == 0 && !sound)
		journal_report_loss(journal,
				    "the journal %s is damaged, so the latest changes "
				    "before the crash are lost",
				    old->path);
	buffer_finish(&entries);
	return result;
}

/* Starts a new journal, since the one at `path` is gone (-ENOENT) or ruined (-EBADMSG). */
static int start_over(struct journal *journal, const char *path, int cause)
{
	const int result = create(journal, true);

	if (result < 0 || !strstr(path, journal->directory->boot_id))
		return result;
	if (cause == -EBADMSG)
		memcpy(journal->obsolete, path, PATH_MAX);
	journal_report_loss(
		journal, "the journal %s is %s, so the latest changes before the crash may be lost",
		path, cause == -EBADMSG ? "damaged" : "gone");
	return 0;
}

static void pack_path(const handover_item_t *item, struct buffer *pack)
{
	pack_text(pack, const_container_of(item, struct journal, item)->path);
}

static void hand_over(struct journal *journal)
{
	static const struct handover_kind kind = {HANDOVER_JOURNAL, .pack = pack_path};

	handover_touch(&journal->item, &kind);
}

int journal_init(struct journal *journal, const struct state_directory *directory,
		 struct buffer *left, struct reason *reason)
{
	struct journal old = {directory, .fd = -1, .lock_fd = -1};
	struct directory_identity identity = {0};
	int result = read_link(&old, &identity);
	const bool was_left = old.path[0] != '\0';

	*journal = (struct journal){directory, .fd = -1, .lock_fd = -1};
	if (result < 0)
		return reason_set(reason, -result, "cannot read %s-recent: %s", directory->database,
				  strerror(-result));
	result = open_linked(&old, &identity);
	if (result == 0)
		result = carry_on(journal, &old, belongs_to(&old, &identity), left);
	else if (result == -EBUSY)
		result = create(journal, true);
	else if (result == -ENOENT || result == -EBADMSG)
		result = start_over(journal, old.path, result);
	close_file(&old);
	if (result == -EPROTO)
		return reason_set(
			reason, EPROTO,
			"the journal %s is from a newer alarmfs; start that one, and stop "
			"it cleanly",
			old.path);
	if (result < 0)
		return reason_set(reason, -result, "cannot open a journal for %s: %s",
				  directory->database, strerror(-result));
	journal->was_left = was_left;
	give_to(journal, &identity);
	hand_over(journal);
	return 0;
}

int journal_take_over(struct journal *journal, const struct state_directory *directory)
{
	struct handover_cursor cursor = {0};

	handover_next(HANDOVER_JOURNAL, &cursor);

	const char *path = unpack_text(&cursor.unpack);

	*journal = (struct journal){directory, .fd = -1, .lock_fd = -1, .item = cursor.item};
	snprintf(journal->path, PATH_MAX, "%s", path ? path : "");
	hand_over(journal);
	journal->linked = open_old(journal) == 0 && check_header(journal) == 0;
	if (journal->linked)
		return 0;
	close_file(journal);
	return create(journal, true);
}

int journal_leave_tmpfs(struct journal *journal)
{
	close_file(journal);
	journal->linked = false;
	return create(journal, false);
}

int journal_check_link(struct journal *journal)
{
	struct journal old = {journal->directory, .fd = -1, .lock_fd = -1};
	struct directory_identity identity = {0};
	int result = read_link(&old, &identity);

	if (result < 0)
		return result;
	give_to(journal, &identity);
	journal->linked = journal->path[0] && strcmp(old.path, journal->path) == 0;
	result = journal->linked ? -EBUSY : open_linked(&old, &identity);
	if (result == 0 && belongs_to(&old, &identity))
		journal->map->report = old.map->report;
	if (result == -EBADMSG || (result == 0 && belongs_to(&old, &identity)))
		memcpy(journal->obsolete, old.path, PATH_MAX);
	close_file(&old);
	return 0;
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

void journal_drop_obsolete(struct journal *journal)
{
	if (!journal->obsolete[0] ||
	    (!journal->linked && unlinkat(journal->directory->fd, JOURNAL_LINK_NAME, 0) < 0))
		return;
	unlink(journal->obsolete);
	journal->obsolete[0] = '\0';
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
	if (journal->linked)
		journal_drop_obsolete(journal);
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
