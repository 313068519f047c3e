/* A read that waits: a kept request, which a signal or the freeze guard can end at any time. */
#ifndef ALARMFS_FUSE_WAIT_H
#define ALARMFS_FUSE_WAIT_H

#include "fuse/handle.h"

struct wait {
	struct read read;
	struct handle *handle;
	struct guarded_read guarded;
	struct list in_handle;
	struct list in_fs;
};

int waits_init(struct fs *fs);
/* Ends every wait with a positive errno. */
void waits_fail(struct fs *fs, int error);

/*
 * Keeps the read, or else answers it with an error and returns false. `returns` marks a read that
 * is repeated after an interruption: it has passed the user's limit once, and is exempt.
 */
bool wait_begin(struct handle *handle, const struct read *read, bool returns);

/* The handle's oldest wait, or NULL. */
struct wait *wait_first(const struct handle *handle);
/* Ends the wait, and hands back its read to be answered. */
struct read wait_end(struct wait *wait);
/* Ends a wait whose request the guard has already answered. */
void wait_forget(struct wait *wait);

#endif
