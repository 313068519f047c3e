/*
 * An open file that waits for one line, returns it in pieces of any size, and then returns end of
 * file. A reader whose read was interrupted, as each is by a suspend, stays on its list. What the
 * others receive meanwhile is kept for it, in case it reads again.
 */
#ifndef ALARMFS_FS_READER_H
#define ALARMFS_FS_READER_H

#include "fs/handle.h"

/* The content of a line: a fire on the clock `base`, or just a time if the count is 0. */
struct notification {
	struct fire fire;
	enum time_base base;
	const char *text; /* ends the line; or NULL */
};

/* A process that has had the line, or a part of it. Only these get end of file. */
struct recipient {
	nsec_t since; /* boot clock */
	uint64_t owner;
	pid_t thread;
};

struct reader {
	struct handle handle;
	struct list link; /* in a list of readers, from its first wait to its answer */

	bool has_kept; /* others got a line while this reader was between two reads */
	struct notification kept;
	char *kept_text;

	int error; /* positive errno */
	bool error_delivered;

	struct recipient *recipients;
	size_t recipient_count;
};

void reader_init(struct reader *reader);
/* Makes it ready for the next line, and frees what it has kept of the last. */
void reader_rewind(struct reader *reader);
void reader_rewind_handle(struct handle *handle);

/* Takes it off its list of readers, now that it has its line. */
void reader_leave(struct reader *reader);

/* Counts the read's process among those that have had the line. */
void reader_add_recipient(struct handle *handle, const struct read *read);
/* A process has closed its descriptor. One whose id we cannot see is known only by that. */
void reader_forget_recipient(struct handle *handle, uint64_t owner);

/*
 * Answers a read with what the reader is owed: a line or its rest, end of file, or an error.
 * Returns false, with the read unanswered, if it is owed nothing.
 */
bool reader_continue(struct reader *reader, const struct read *read);
/* Answers a read with a new line. */
void reader_notify(struct reader *reader, const struct read *read,
		   const struct notification *notification);
/* Has a read wait. Returns whether this begins a wait, and does not only resume or refuse one. */
bool reader_wait(struct reader *reader, const struct read *read, struct list *readers);

/*
 * Sends the line to every reader that is blocked in a read, and wakes those in epoll. Returns
 * whether any got the line.
 */
bool readers_notify(struct list *readers, const struct notification *notification);
/* Keeps the line for the readers that are between two reads. */
void readers_keep(struct list *readers, const struct notification *notification);
/* `error` is a positive errno, and stays with a reader until it is rewound. */
void readers_fail(struct list *readers, int error);

void reader_pack(const struct handle *handle, struct buffer *pack);
/* `readers` is the list that it was in, if it was in one. */
void reader_unpack(struct reader *reader, struct unpack *unpack, struct list *readers);

#endif
