/*
 * The changes that are not in the database yet, in a file on tmpfs. It outlives a crash of the
 * daemon but not a reboot, and writing to it never waits for a disk. A symbolic link in the state
 * directory leads the next start to it.
 *
 * The loop appends entries to the ring, a part of the file that is mapped into memory. The writer
 * thread empties the ring: it flushes the entries to the database, or spills them to the backlog,
 * which is the rest of the file. The process may be killed between any two instructions, and the
 * backlog followed by the ring is still right.
 */
#ifndef ALARMFS_STATE_JOURNAL_H
#define ALARMFS_STATE_JOURNAL_H

#include "directory.h"
#include "entry.h"
#include "state/handover.h"

/* What `status` says of damage and loss. It lies in the journal's file, to outlive a crash. */
struct damage_report {
	char aside[STATE_NAME_SIZE]; /* the suffix of a database that was moved aside, or empty */
	struct reason lost;          /* what was or may have been lost, or empty */
};

struct journal {
	const struct state_directory *directory;
	int fd;
	int lock_fd; /* a second open of the file, which holds a flock(2) */
	struct journal_map *map;
	char path[PATH_MAX];     /* empty if there is no tmpfs, and the file is a memfd */
	char obsolete[PATH_MAX]; /* an older journal, to be removed once this one replaces it */
	bool linked;             /* the state directory's link leads to this file */
	bool follows_crash;      /* the start found a link, so the last run did not stop cleanly */
	size_t compacted_size;   /* of the backlog, when it last had one entry for each id */
	struct buffer spared;    /* an alarm_id_t for each journal_spare() */
	handover_item_t item;
};

/*
 * Goes on with the journal that the last run left, or makes one, and gives its entries in
 * `recovered`. It changes nothing in the state directory. Call journal_finish() even if this fails.
 */
int journal_init(struct journal *journal, const struct state_directory *directory,
		 struct buffer *recovered, struct reason *reason);
/*
 * For a takeover, and so without touching the state directory: goes on with the journal whose path
 * is in the handover, or makes one.
 */
int journal_take_over(struct journal *journal, const struct state_directory *directory);
/*
 * Replaces the entries by `everything`, which has one for each alarm that exists. If the tmpfs is
 * too full for that, the journal moves to a memfd. No other thread may be using the journal.
 */
int journal_replace_all(struct journal *journal, const struct buffer *everything);
/* With `discard`, or if it was never linked, the file is removed. */
void journal_finish(struct journal *journal, bool discard);

struct damage_report *journal_report(const struct journal *journal);
/* Logs a loss, and puts it in the report. */
__attribute__((format(printf, 2, 3))) void journal_report_loss(const struct journal *journal,
							       const char *format, ...);
/* Explains that the journal is from a later release, and returns -EPROTO. */
int journal_refuse_newer(const struct journal *journal, struct reason *reason);

/*
 * At the start: notes a stored record that was not loaded. A takeover deletes every other record
 * that has no alarm, but leaves this one for a release that understands it. Fails with -ENOMEM.
 */
int journal_spare(struct journal *journal, alarm_id_t id);
bool journal_is_spared(const struct journal *journal, alarm_id_t id);
/* The greatest id that is spared, or 0. */
alarm_id_t journal_last_spared(const struct journal *journal);

/* For the loop. Appends all the entries, or none if the ring has no room for them. */
bool journal_append(struct journal *journal, const struct buffer *entries);
bool journal_is_half_full(const struct journal *journal);

/* The rest is for the writer thread. */

/* After a takeover: waits until the last server, which may be stuck on the disk, has ended. */
void journal_await_lock(const struct journal *journal);
/* After a takeover: reads the link, and sets `linked` and `obsolete` by where it leads. */
int journal_check_link(struct journal *journal);
/* Makes the link, unless that is done. Returns whether the next start would find the journal. */
bool journal_link(struct journal *journal);
/* Removes the `obsolete` journal, whose entries must be safe elsewhere. */
void journal_drop_obsolete(struct journal *journal);
/* The number of bytes that journal_read() would give. */
size_t journal_size(const struct journal *journal);
/* Moves the ring to the backlog, and then adds `entries`, which may be NULL. */
int journal_spill(struct journal *journal, const struct buffer *entries);
/* Moves the ring to the backlog, and drops each entry that a later one has replaced. */
int journal_compact(struct journal *journal);
/* Appends all entries to `entries`. journal_clear() with `mark` drops exactly those. */
int journal_read(const struct journal *journal, struct buffer *entries, uint32_t *mark);
void journal_clear(struct journal *journal, uint32_t mark);

#endif
