/*
 * Alarms, `events` and the time signals are streams. Opened read-only, they pass for files that can
 * seek all the same: on any other regular file GNU head complains, and bash's `read` makes a
 * request for each byte. What works is to go back within the last reply, as those two do.
 */
#ifndef ALARMFS_FS_SEEK_H
#define ALARMFS_FS_SEEK_H

#include "fs/reply.h"

struct handle;
struct read;

/* All zeroes for an open file that does not seek. */
struct seeker {
	bool seeks;
	bool has_read;
	struct list link; /* in `fs->seekers` while seek_describe() needs it */
	off_t end;        /* of the last reply */
	char *last;
	size_t last_length;
};

void seek_init(struct handle *handle);
/* For a file that the last server had open, once its seeker has been unpacked. */
void seek_restore(struct handle *handle);
void seek_finish(struct handle *handle);

/* Whether the read starts over from offset 0, which then makes this the stream's position. */
bool seek_starts_over(struct handle *handle, const struct read *read);
/* Whether a read at `offset` is of the last reply again. */
bool seek_is_within_last(const struct handle *handle, off_t offset);
/* Answers a read that does not go on from the last reply. Returns whether it did. */
bool seek_serve(struct handle *handle, const struct read *read);
/* Answers a read with the stream's next bytes. */
void seek_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size);
/* Takes back the last reply, which has not arrived. */
void seek_take_back(struct handle *handle, size_t size);

/* Adjusts a file's size and cache timeout for the descriptors that can seek in it. */
void seek_describe(const struct fs *fs, struct fuse_entry_out *entry);

#endif
