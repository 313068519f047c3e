/*
 * Alarms, `events` and the time signals are streams. Opened read-only, they pass for files that can
 * seek all the same: on any other regular file GNU head complains, and bash's `read` makes a
 * request for each byte. What works is to go back within the last reply, as those two do.
 */
#ifndef ALARMFS_FUSE_SEEK_H
#define ALARMFS_FUSE_SEEK_H

#include "fuse/context.h"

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
void seek_finish(struct handle *handle);

/* Answers a read that does not go on from the last reply. Returns whether it did. */
bool seek_serve(struct handle *handle, const struct read *read);
/* Answers a read with the stream's next bytes. Returns whether they arrived. */
bool seek_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size);

/* Adjusts a file's size and cache timeout for the descriptors that can seek in it. */
void seek_describe(const struct fs *fs, struct fuse_entry_param *entry);

#endif
