/*
 * A reader: an open alarm or time signal. It waits for one line, returns that in pieces of any
 * size, and then returns end of file.
 *
 * A reader whose read was interrupted, as each is by a suspend, stays on its list of readers. A
 * line that the others get meanwhile is saved for it, in case it reads again.
 *
 * A *peek* is a read that collects nothing, and never waits. A reader that peeks is on the list for
 * good, and sees a fire again and again until the command `collect` takes it.
 */
#ifndef ALARMFS_FS_OPEN_READER_H
#define ALARMFS_FS_OPEN_READER_H

#include "handle.h"

/* The content of a line: a fire on the clock `base`, or just a time if the fire's count is 0. */
struct notification {
	struct fire fire;
	enum time_base base;
	const char *text; /* ends the line; or NULL */
};

struct reader {
	struct handle handle;
	struct list link; /* in its kind's list of `readers`, from its first wait to its answer */
	bool peeks;

	/* The line that others got while this reader was between two reads. */
	bool has_saved;
	struct fire saved_fire;
	enum time_base saved_base;
	char *saved_text;

	int error; /* the positive errno that reads get, or 0 */
	bool error_delivered;

	/* The processes that have had the line, or a part of it. Only these get end of file. */
	struct recipient *recipients;
	size_t recipient_count;
};

extern const struct saved_field reader_fields[];

/* The handle's kind must have `readers`. */
static inline struct reader *reader_of(struct handle *handle)
{
	return container_of(handle, struct reader, handle);
}

/* Makes the reader ready for the next line, and frees what it has of the last. */
void reader_rewind(struct reader *reader);

/*
 * Answers a read with what the reader is owed: a line or its rest, end of file, or an error.
 * Returns false, with the read unanswered, if it is owed nothing.
 */
bool reader_reply_owed(struct reader *reader, const struct read *read);
/* Answers a read with a new line, and takes the reader off its list. */
void reader_reply_line(struct reader *reader, const struct read *read,
		       const struct notification *notification);
/* Has a read wait. Returns whether this begins a wait, and does not only resume or refuse one. */
bool reader_wait(struct reader *reader, const struct read *read);

/*
 * Answers a peek: with `error` if that is not 0, or else with the uncollected fire and the saved
 * one as one line. The reader then waits in epoll.
 */
void reader_peek(struct reader *reader, const struct read *read,
		 const struct notification *uncollected, int error);

/* The read goes on with a line, so its process replaces the last recipient, who began the line. */
void reader_replace_recipient(struct reader *reader, const struct read *read);
/*
 * A process has closed its descriptor. A recipient outside our pid namespace is known only by its
 * lock owner, which another process may get next, so it is forgotten.
 */
void reader_forget_recipient(struct reader *reader, uint64_t owner);

/*
 * Gives the line to every reader that is blocked in a read, and wakes those in epoll. Returns
 * whether any got the line.
 */
bool readers_notify(struct list *readers, const struct notification *notification);
/* Saves the line for the readers that are between two reads. */
void readers_save_line(struct list *readers, const struct notification *notification);
void readers_wake_peekers(struct list *readers);
/* Drops the lines that are saved for readers who peek, if they were due at `due` or before. */
void readers_drop_peeked(struct list *readers, nsec_t due);
/* `error` is a positive errno, and stays with a reader until that is rewound. */
void readers_fail(struct list *readers, int error);

#endif
