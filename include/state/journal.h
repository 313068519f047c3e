/*
 * The changes that are not in the database yet, in a file on tmpfs. It outlives a crash of the
 * daemon but not a reboot, and writing to it never waits for a disk. A symbolic link in the state
 * directory leads to it.
 *
 * The loop appends entries to a ring that is mapped into memory. The writer's thread empties the
 * ring, either into the database or into the backlog, which is the rest of the file. The process
 * may be killed between any two instructions: the backlog followed by the ring is always right.
 */
#ifndef ALARMFS_STATE_JOURNAL_H
#define ALARMFS_STATE_JOURNAL_H

#include "state/directory.h"
#include "state/entry.h"
#include "state/handover.h"

/* What `status` says of damage and loss. It is kept in the journal, so that a crash keeps it. */
struct damage_report {
	char aside[STATE_NAME_SIZE]; /* the suffix of a database that was moved aside, or empty */
	struct reason lost;          /* what was or may have been lost, or empty */
};

struct journal {
	const struct state_directory *directory;
	int fd;
	int lock_fd; /* a second open of the file, which holds a flock(2) */
	struct journal_map *map;
	char path[PATH_MAX];     /* empty if there is no tmpfs, and the file has no name */
	char obsolete[PATH_MAX]; /* the file that this one replaces, to be removed once it does */
	bool linked;             /* the next start will find it */
	bool was_left;           /* the last run did not stop cleanly */
	handover_item_t item;
	size_t compacted; /* the backlog's size when it last had one entry for each id */
};

/*
 * Takes over the journal that the last run left, or makes one, and appends its entries to `left`.
 * It changes nothing in the state directory. Call journal_finish() afterwards even if this fails.
 */
int journal_init(struct journal *journal, const struct state_directory *directory,
		 struct buffer *left, struct reason *reason);
/*
 * For a takeover, and so without touching the state directory: goes on with the journal that the
 * last server has handed over, or makes one.
 */
int journal_take_over(struct journal *journal, const struct state_directory *directory);
/*
 * Replaces the entries by `everything`, which has one for each alarm that exists. No other thread
 * may be using the journal.
 */
int journal_replace_all(struct journal *journal, const struct buffer *everything);
/* Goes over to a journal with no name, since the tmpfs is full. Its entries are dropped. */
int journal_leave_tmpfs(struct journal *journal);
/* With `discard`, or if it was never linked, the file is removed. */
void journal_finish(struct journal *journal, bool discard);

struct damage_report *journal_report(const struct journal *journal);
/* Logs a loss, and puts it in the report. */
__attribute__((format(printf, 2, 3))) void journal_report_loss(const struct journal *journal,
							       const char *format, ...);

/* For the loop. Appends all the entries, or none if the ring has no room for them. */
bool journal_append(struct journal *journal, const struct buffer *entries);
bool journal_is_half_full(const struct journal *journal);

/* The rest is for the writer's thread. */

/* After a takeover: waits until the last server, which may be stuck on the disk, has ended. */
void journal_await_lock(const struct journal *journal);
/*
 * After a takeover: finds out whether the link leads to this journal, or to one that it replaces.
 */
int journal_check_link(struct journal *journal);
/* Makes the link, unless that is done. Returns whether the next start would find the journal. */
bool journal_link(struct journal *journal);
/* Removes the journal that this one replaces, whose entries must be safe elsewhere by now. */
void journal_drop_obsolete(struct journal *journal);
/* The bytes that journal_read() would give. */
size_t journal_size(const struct journal *journal);
/* Moves the ring to the backlog, and then adds `entries`, which may be NULL. */
int journal_spill(struct journal *journal, const struct buffer *entries);
/* Moves the ring to the backlog, and drops each entry that a later one has replaced. */
int journal_compact(struct journal *journal);
/* Appends all entries to `entries`. journal_clear() with `mark` drops exactly those. */
int journal_read(const struct journal *journal, struct buffer *entries, uint32_t *mark);
void journal_clear(struct journal *journal, uint32_t mark);

#endif
