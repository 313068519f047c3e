/* The journal's file: its layout, its entries, and how it is made, found again and linked. */
#include "journal.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdarg.h>
#include <stdatomic.h>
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
#include "text/sanitize.h"

enum {
	JOURNAL_MAGIC = 0x616c726a,
	JOURNAL_VERSION = 2, /* version 1 differs only in having no mirrors */
	HEADER_WORDS = 13,   /* from `magic` to `backlogs` */
	MIRROR_COUNT = 2,
	MIRROR_SIZE = 1024,
	HEADER_SIZE = 4096,
	RING_SIZE = 128 * 1024, /* a power of two, so that the counters may wrap */
	/* The backlog is compacted when it has doubled, and grown by this much more. */
	BACKLOG_SLACK = 256 * 1024,
	BACKLOG_END_MAX = 1 << 30,
};

/* A run of bytes in the file. The offset counts from the end of struct journal_map. */
struct extent {
	_Atomic uint32_t offset;
	_Atomic uint32_t length;
};

/* A state directory's device and inode number, 64 bits each. */
struct directory_identity {
	uint32_t words[4];
};

/*
 * The start of the file. Later releases read it, so a change needs a greater JOURNAL_VERSION, and
 * must leave `version` and its mirrors where they are.
 *
 * A checksum of the header could not be changed in one instruction with the word that it covers. So
 * each word has two mirrors, and two copies that agree outvote one that is damaged, or that a kill
 * has left behind. Change the words only with set_word().
 */
struct journal_map {
	union {
		struct {
			_Atomic uint32_t magic;
			_Atomic uint32_t version;
			_Atomic uint32_t directory[4]; /* struct directory_identity */
			_Atomic uint32_t head;         /* bytes ever put into the ring */
			_Atomic uint32_t tail;         /* and ever taken out of it */
			_Atomic uint32_t current;      /* which of `backlogs` is in force */
			struct extent backlogs[2];
			struct damage_report report;
		};
		_Atomic uint32_t words[HEADER_WORDS];
		uint8_t header[HEADER_SIZE - MIRROR_COUNT * MIRROR_SIZE];
	};
	_Atomic uint32_t mirrors[MIRROR_COUNT][MIRROR_SIZE / sizeof(uint32_t)];
	uint8_t ring[RING_SIZE];
};

_Static_assert(offsetof(struct journal_map, report) == HEADER_WORDS * sizeof(uint32_t) &&
		       offsetof(struct journal_map, ring) == HEADER_SIZE,
	       "the layout is released");

static struct extent *backlog_of(const struct journal *journal)
{
	return &journal->map->backlogs[journal->map->current % 2];
}

/* Where in the file the `offset` of a struct extent is. */
static off_t file_offset(uint32_t offset)
{
	return (off_t)sizeof(struct journal_map) + offset;
}

/* Each mirror is XORed with its mask, so that a header filled with one byte does not look sound. */
static const uint32_t mirror_masks[MIRROR_COUNT] = {0x5a5a5a5a, 0xffffffff};

static void set_word(struct journal_map *map, _Atomic uint32_t *word, uint32_t value)
{
	/* The word itself comes last, since the other thread acts on it at once. */
	for (size_t i = 0; i < MIRROR_COUNT; i++)
		map->mirrors[i][word - map->words] = value ^ mirror_masks[i];
	*word = value;
}

static bool repair_word(struct journal_map *map, _Atomic uint32_t *word)
{
	const uint32_t first = map->mirrors[0][word - map->words] ^ mirror_masks[0];
	const uint32_t second = map->mirrors[1][word - map->words] ^ mirror_masks[1];

	if (first != second && *word != first && *word != second)
		return false;
	set_word(map, word, first == second ? first : *word);
	return true;
}

/*
 * Gives each word of the header the value that two of its copies have. Fails with -EBADMSG if a
 * word has no such value, and with -EPROTO for a later version.
 */
static int repair_header(struct journal_map *map)
{
	if (!repair_word(map, &map->version))
		return map->version == 1 ? 0 : -EBADMSG;
	if (map->version > JOURNAL_VERSION)
		return -EPROTO;
	for (size_t i = 0; i < HEADER_WORDS; i++)
		if (!repair_word(map, &map->words[i]))
			return -EBADMSG;
	return 0;
}

struct damage_report *journal_report(const struct journal *journal)
{
	return &journal->map->report;
}

void journal_report_loss(const struct journal *journal, const char *format, ...)
{
	char text[REASON_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	reason_set(&journal->map->report.lost, 0, "%s", text);
	log_message(LOG_ERR, "%s", journal->map->report.lost.text);
}

int journal_refuse_newer(const struct journal *journal, struct reason *reason)
{
	return reason_set(reason, EPROTO,
			  "the journal %s is from a newer alarmfs; start that one, and stop it "
			  "cleanly",
			  journal->path);
}

int journal_spare(struct journal *journal, alarm_id_t id)
{
	buffer_append(&journal->spared, &id, sizeof(id));
	return journal->spared.failed ? -ENOMEM : 0;
}

bool journal_is_spared(const struct journal *journal, alarm_id_t id)
{
	const alarm_id_t *ids = (const void *)journal->spared.bytes;

	for (size_t i = 0; i < journal->spared.length / sizeof(*ids); i++)
		if (ids[i] == id)
			return true;
	return false;
}

alarm_id_t journal_last_spared(const struct journal *journal)
{
	const alarm_id_t *ids = (const void *)journal->spared.bytes;
	alarm_id_t last = 0;

	for (size_t i = 0; i < journal->spared.length / sizeof(*ids); i++)
		if (ids[i] > last)
			last = ids[i];
	return last;
}

/* The ring and the backlog */

bool journal_append(struct journal *journal, const struct buffer *entries)
{
	struct journal_map *map = journal->map;
	const uint32_t head = map->head;
	const size_t at = head % RING_SIZE;
	const size_t first = entries->length < RING_SIZE - at ? entries->length : RING_SIZE - at;

	if (entries->failed || entries->length > RING_SIZE - (head - map->tail))
		return false;
	memcpy(map->ring + at, entries->bytes, first);
	memcpy(map->ring, entries->bytes + first, entries->length - first);
	set_word(map, &map->head, head + (uint32_t)entries->length);
	return true;
}

bool journal_is_half_full(const struct journal *journal)
{
	return journal->map->head - journal->map->tail >= RING_SIZE / 2;
}

size_t journal_size(const struct journal *journal)
{
	return backlog_of(journal)->length + (journal->map->head - journal->map->tail);
}

/* Returns the value of `head` up to which it has read. */
static uint32_t read_ring(const struct journal_map *map, struct buffer *entries)
{
	const uint32_t head = map->head;
	const size_t length = head - map->tail;
	const size_t at = map->tail % RING_SIZE;
	const size_t first = length < RING_SIZE - at ? length : RING_SIZE - at;

	buffer_append(entries, map->ring + at, first);
	buffer_append(entries, map->ring, length - first);
	return head;
}

int journal_read(const struct journal *journal, struct buffer *entries, uint32_t *mark)
{
	const struct extent *backlog = backlog_of(journal);
	const size_t length = backlog->length;
	void *room = buffer_reserve(entries, length);

	if (!room)
		return -ENOMEM;

	const ssize_t got =
		length ? pread(journal->fd, room, length, file_offset(backlog->offset)) : 0;

	if (got != (ssize_t)length)
		return got < 0 ? -errno : -EIO;
	entries->length += length;
	*mark = read_ring(journal->map, entries);
	return entries->failed ? -ENOMEM : 0;
}

static int write_at(const struct journal *journal, const struct buffer *entries, uint32_t offset)
{
	if (entries->failed)
		return -ENOMEM;
	if (entries->length > BACKLOG_END_MAX - offset)
		return -EFBIG;

	const ssize_t done = entries->length ? pwrite(journal->fd, entries->bytes, entries->length,
						      file_offset(offset))
					     : 0;

	return done == (ssize_t)entries->length ? 0 : done < 0 ? -errno : -ENOSPC;
}

static int extend_backlog(const struct journal *journal, const struct buffer *entries)
{
	struct extent *backlog = backlog_of(journal);
	const int result = write_at(journal, entries, backlog->offset + backlog->length);

	if (result == 0)
		set_word(journal->map, &backlog->length,
			 backlog->length + (uint32_t)entries->length);
	return result;
}

/* Gives the memory of a backlog that is out of use back to the system. */
static void punch_hole(const struct journal *journal, uint32_t offset, uint32_t length)
{
	if (length)
		fallocate(journal->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			  file_offset(offset), length);
}

void journal_clear(struct journal *journal, uint32_t mark)
{
	struct extent *backlog = backlog_of(journal);
	const uint32_t length = backlog->length;

	/* The backlog goes first: left without the ring, it would bring older states back. */
	set_word(journal->map, &backlog->length, 0);
	set_word(journal->map, &journal->map->tail, mark);
	punch_hole(journal, backlog->offset, length);
	set_word(journal->map, &backlog->offset, 0);
	journal->compacted_size = 0;
}

/*
 * Makes `entries` the whole backlog, and then drops the ring up to `mark`, which they include. They
 * go before the old backlog if they fit, and else after it.
 */
static int replace_up_to(struct journal *journal, uint32_t mark, const struct buffer *entries)
{
	struct journal_map *map = journal->map;
	const struct extent *old = backlog_of(journal);
	struct extent *next = &map->backlogs[(map->current + 1) % 2];

	set_word(map, &next->offset,
		 entries->length <= old->offset ? 0 : old->offset + old->length);
	set_word(map, &next->length, (uint32_t)entries->length);

	const int result = write_at(journal, entries, next->offset);

	if (result < 0)
		return result;
	set_word(map, &map->current, map->current + 1);
	punch_hole(journal, old->offset, old->length);
	journal->compacted_size = entries->length;
	set_word(map, &map->tail, mark);
	return 0;
}

int journal_compact(struct journal *journal)
{
	struct buffer entries = {0};
	struct buffer latest = {0};
	uint32_t mark = 0;
	int result = journal_read(journal, &entries, &mark);

	if (result == 0)
		result = entry_add_latest(&latest, &entries, false);
	if (result == 0)
		result = replace_up_to(journal, mark, &latest);
	buffer_finish(&entries);
	buffer_finish(&latest);
	return result;
}

static int replace_all(struct journal *journal, const struct buffer *everything)
{
	struct buffer old = {0};
	struct buffer entries = {0};
	struct entry_index index = {0};
	uint32_t mark = 0;
	int result = journal_read(journal, &old, &mark);

	entry_cut_at_damage(&old);
	if (result == 0)
		result = entry_index_init(&index, &old);
	/* An id that `everything` lacks is of a removed alarm, which may still have its row. */
	for (size_t i = 0; i < index.count; i++) {
		const struct store_entry *entry = index.entries[i];

		if (journal_is_spared(journal, entry->id))
			entry_add_copy(&entries, entry);
		else if (entry->id != ENTRY_CLAIM)
			entry_add_removal(&entries, entry->id);
	}
	entry_add_all(&entries, everything);
	if (result == 0)
		result = replace_up_to(journal, mark, &entries);
	entry_index_finish(&index);
	buffer_finish(&old);
	buffer_finish(&entries);
	return result;
}

static int spill_ring(const struct journal *journal)
{
	struct buffer ring = {0};
	const uint32_t mark = read_ring(journal->map, &ring);
	const int result = extend_backlog(journal, &ring);

	if (result == 0)
		set_word(journal->map, &journal->map->tail, mark);
	buffer_finish(&ring);
	return result;
}

int journal_spill(struct journal *journal, const struct buffer *entries)
{
	const int result = journal_size(journal) > 2 * journal->compacted_size + BACKLOG_SLACK
				   ? journal_compact(journal)
				   : spill_ring(journal);

	return result == 0 && entries ? extend_backlog(journal, entries) : result;
}

/* Making and opening the file */

static struct journal no_file(const struct state_directory *directory)
{
	return (struct journal){directory, .fd = -1, .lock_fd = -1};
}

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

static void path_of_descriptor(char path[STATE_NAME_SIZE], int fd)
{
	snprintf(path, STATE_NAME_SIZE, "/proc/self/fd/%d", fd);
}

/*
 * The flock(2) gets a descriptor of its own. On the mapped one it would last as long as the
 * mapping, and a killed server's memory is freed tens of milliseconds after its descriptors are
 * closed.
 */
static int open_for_lock(struct journal *journal)
{
	char path[STATE_NAME_SIZE];

	path_of_descriptor(path, journal->fd);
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

static bool belongs_to(const struct journal *journal, const struct directory_identity *identity)
{
	for (size_t i = 0; i < sizeof(identity->words) / sizeof(*identity->words); i++)
		if (journal->map->directory[i] != identity->words[i])
			return false;
	return true;
}

static void set_directory(const struct journal *journal, const struct directory_identity *identity)
{
	for (size_t i = 0; i < sizeof(identity->words) / sizeof(*identity->words); i++)
		set_word(journal->map, &journal->map->directory[i], identity->words[i]);
}

/*
 * The file is an O_TMPFILE until journal_link(), so that a crash leaves no file that no link leads
 * to. Its name holds the boot id, so that a link tells whether its file should still be there.
 */
static bool create_in(struct journal *journal, const char *place)
{
	struct statfs file_system;

	if (!place || place[0] != '/' || statfs(place, &file_system) < 0 ||
	    file_system.f_type != TMPFS_MAGIC ||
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

static int create_memfd(struct journal *journal)
{
	log_message(LOG_WARNING, "cannot keep a journal in /dev/shm, so each change is flushed to "
				 "the disk; mount a tmpfs there");
	journal->path[0] = '\0';
	journal->fd = memfd_create("alarmfs-journal", MFD_CLOEXEC);
	if (journal->fd < 0 || ftruncate(journal->fd, sizeof(*journal->map)) < 0)
		return -errno;
	return map_file(journal);
}

/* Makes an empty journal, and locks it. */
static int create(struct journal *journal, bool try_tmpfs)
{
	const bool named =
		try_tmpfs &&
		(create_in(journal, "/dev/shm") ||
		 create_in(journal, geteuid() == 0 ? "/run" : getenv("XDG_RUNTIME_DIR")));
	const int result = named ? 0 : create_memfd(journal);
	struct journal_map *map = journal->map;

	if (!map)
		return result < 0 ? result : -ENOMEM;
	if (open_for_lock(journal) == 0)
		try_lock(journal);
	for (size_t i = 0; i < HEADER_WORDS; i++)
		set_word(map, &map->words[i], 0);
	set_word(map, &map->magic, JOURNAL_MAGIC);
	set_word(map, &map->version, JOURNAL_VERSION);
	return 0;
}

/*
 * Opens the file at `old->path`. Once that is gone, any user can make another under its name, so
 * only a private file of our own user counts. Fails with -ENOENT if there is none.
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
	    (file.st_mode & 077) || file.st_size < file_offset(0))
		return -ENOENT;

	const int result = map_file(old);

	return result < 0 ? result : open_for_lock(old);
}

/* Nobody else may be using the file. Fails with -EBADMSG, or -EPROTO if it is newer. */
static int check_header(const struct journal *old)
{
	struct journal_map *map = old->map;
	const int result = repair_header(map);
	const struct extent *backlog = backlog_of(old);
	struct stat file;

	if (result < 0)
		return result;
	if (map->magic != JOURNAL_MAGIC || map->head - map->tail > RING_SIZE ||
	    fstat(old->fd, &file) < 0 ||
	    (backlog->length && file_offset(backlog->offset) + backlog->length > file.st_size))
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
 * to that daemon's journal. Our directory's own journal is ours even if it is still locked, since
 * we hold the lock on the directory.
 */
static int open_linked(struct journal *old, const struct directory_identity *identity)
{
	const int result = open_old(old);

	if (result < 0)
		return result;
	if (belongs_to(old, identity))
		flock_patiently(old->lock_fd);
	else if (!try_lock(old))
		return -EBUSY;
	return check_header(old);
}

/* Sets `old->path`, which stays empty if there is no link, and the state directory's identity. */
static int read_link(struct journal *old, struct directory_identity *identity)
{
	const int directory = old->directory->fd;
	struct stat status;

	if ((readlinkat(directory, JOURNAL_LINK_NAME, old->path, PATH_MAX - 1) < 0 &&
	     errno != ENOENT && errno != EINVAL) ||
	    fstat(directory, &status) < 0)
		return -errno;
	memcpy(identity->words, (uint64_t[]){status.st_dev, status.st_ino}, sizeof(*identity));
	return 0;
}

/* Goes on with the old journal if it can, and else starts a new one with what the old one holds. */
static int continue_from(struct journal *journal, struct journal *old, bool is_ours,
			 struct buffer *recovered)
{
	const bool same_boot = strstr(old->path, journal->directory->boot_id) != NULL;
	struct buffer entries = {0};
	uint32_t mark;
	int result = journal_read(old, &entries, &mark);
	const bool sound = entry_cut_at_damage(&entries);

	if (result == 0 && is_ours && same_boot && sound && old->map->version == JOURNAL_VERSION) {
		*journal = *old;
		*old = no_file(NULL);
		journal->linked = true;
		*recovered = entries;
		return 0;
	}
	if (result == 0)
		result = create(journal, true);
	if (result == 0)
		result = entry_add_latest(recovered, &entries, !same_boot);
	if (result == 0)
		result = replace_up_to(journal, 0, recovered);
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

static const struct saved_field journal_fields[] = {
	SAVED(struct journal, path),
	SAVED(struct journal, spared),
	SAVED_END,
};

static const struct handover_kind journal_kind = {HANDOVER_JOURNAL, offsetof(struct journal, item),
						  .fields = journal_fields};

int journal_init(struct journal *journal, const struct state_directory *directory,
		 struct buffer *recovered, struct reason *reason)
{
	struct journal old = no_file(directory);
	struct directory_identity identity = {0};
	int result = read_link(&old, &identity);
	const bool follows_crash = old.path[0] != '\0';

	*journal = no_file(directory);
	if (result < 0)
		return reason_set(reason, -result, "cannot read %s-recent: %s", directory->database,
				  strerror(-result));
	result = open_linked(&old, &identity);
	if (result == 0)
		result = continue_from(journal, &old, belongs_to(&old, &identity), recovered);
	else if (result == -EBUSY)
		result = create(journal, true);
	else if (result == -ENOENT || result == -EBADMSG)
		result = start_over(journal, old.path, result);
	close_file(&old);
	if (result == -EPROTO)
		return journal_refuse_newer(&old, reason);
	if (result < 0)
		return reason_set(reason, -result, "cannot open a journal for %s: %s",
				  directory->database, strerror(-result));
	journal->follows_crash = follows_crash;
	set_directory(journal, &identity);
	handover_touch(&journal->item, &journal_kind);
	return 0;
}

int journal_take_over(struct journal *journal, const struct state_directory *directory)
{
	*journal = no_file(directory);
	handover_restore(&journal->item, &journal_kind);
	handover_touch(&journal->item, &journal_kind);
	journal->linked = open_old(journal) == 0 && check_header(journal) == 0;
	if (journal->linked)
		return 0;
	close_file(journal);
	return create(journal, true);
}

int journal_replace_all(struct journal *journal, const struct buffer *everything)
{
	if (replace_all(journal, everything) == 0)
		return 0;
	close_file(journal);
	journal->linked = false;

	const int result = create(journal, false);

	return result < 0 ? result : replace_all(journal, everything);
}

/* The link in the state directory */

int journal_check_link(struct journal *journal)
{
	struct journal old = no_file(journal->directory);
	struct directory_identity identity = {0};
	int result = read_link(&old, &identity);

	if (result < 0)
		return result;
	set_directory(journal, &identity);
	journal->linked = journal->path[0] && strcmp(old.path, journal->path) == 0;
	if (journal->linked)
		return 0;
	result = open_linked(&old, &identity);

	const bool is_ours = result == 0 && belongs_to(&old, &identity);

	if (is_ours)
		journal->map->report = old.map->report;
	if (is_ours || result == -EBADMSG)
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

	path_of_descriptor(self, journal->fd);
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
	static const char new_link[] = JOURNAL_LINK_NAME NEW_SUFFIX;
	const int directory = journal->directory->fd;

	/* The file can lose its name: logind's RemoveIPC= empties /dev/shm of a user's files. */
	if (journal->linked || !journal->path[0])
		return journal->linked && has_name(journal);
	unlinkat(directory, new_link, 0);
	journal->linked = symlinkat(journal->path, directory, new_link) == 0 &&
			  give_name(journal) &&
			  renameat(directory, new_link, directory, JOURNAL_LINK_NAME) == 0;
	if (journal->linked)
		journal_drop_obsolete(journal);
	return journal->linked;
}

void journal_finish(struct journal *journal, bool discard)
{
	if (!journal->directory)
		return;
	/* If the link cannot be removed, the file must stay, or the next start reports a loss. */
	if (discard &&
	    (unlinkat(journal->directory->fd, JOURNAL_LINK_NAME, 0) == 0 || errno == ENOENT))
		journal->linked = false;
	if (journal->map && !journal->linked && has_name(journal))
		unlink(journal->path);
	close_file(journal);
	buffer_finish(&journal->spared);
}
