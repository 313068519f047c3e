/*
 * An open file that waits for one line, returns it in pieces of any size, and then returns end of
 * file. A reader whose read was interrupted, as each is by a suspend, stays on its list. What the
 * others receive meanwhile is kept for it, in case it reads again.
 */
#ifndef ALARMFS_FUSE_READER_H
#define ALARMFS_FUSE_READER_H

#include "fuse/handle.h"

/* The content of a line: a fire on the clock `base`, or just a time if the count is 0. */
struct notification {
	struct fire fire;
	enum time_base base;
	const char *text; /* ends the line; or NULL */
};

struct reader {
	struct handle handle;
	struct list link; /* in a list of readers, from its first wait to its answer */

	bool has_kept;
	struct notification kept;
	char *kept_text;

	int error; /* positive errno */
	bool error_delivered;

	bool notified; /* it has been given a line, or the start of one */
	char *rest;    /* of the line, or NULL */
	size_t rest_at;
	uint32_t eofs_owed;
	bool shared; /* several reads got the line, and each is owed end of file */
};

void reader_init(struct reader *reader);
/* Makes it ready for the next line. This is also how it is finished. */
void reader_rewind(struct reader *reader);
void reader_rewind_handle(struct handle *handle);

/* Takes it off its list, now that it has its line. */
void reader_leave(struct reader *reader);

/* Answers a read with what the reader is owed: a line or its rest, its end, or an error. */
bool reader_continue(struct reader *reader, const struct read *read);
/* Answers a read with a new line. Returns whether the kernel accepted the reply. */
bool reader_notify(struct reader *reader, const struct read *read,
		   const struct notification *notification);
/* Has a read wait. Returns whether this begins a wait, and does not only resume or refuse one. */
bool reader_wait(struct reader *reader, const struct read *read, struct list *readers);

/* Sends the line to every reader that is blocked in a read. Returns whether any got it. */
bool readers_notify(struct list *readers, const struct notification *notification);
/* Keeps the line for the readers that are between two reads. */
void readers_keep(struct list *readers, const struct notification *notification);
/* `error` is a positive errno, and stays with a reader until it is rewound. */
void readers_fail(struct list *readers, int error);

#endif
