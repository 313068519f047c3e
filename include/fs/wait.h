/*
 * Waiting for a file to have something to read. A blocking read is a kept request, which a signal
 * or the freeze guard can end at any time. A non-blocking one fails with EAGAIN, and if the file is
 * in epoll, it then counts as waiting until it is woken.
 */
#ifndef ALARMFS_FS_WAIT_H
#define ALARMFS_FS_WAIT_H

#include "fs/handle.h"

int waits_init(struct fs *fs);
/* Ends every wait, blocking reads with a positive errno. */
void waits_fail(struct fs *fs, int error);

/*
 * Has the read wait, or else answers it with an error and returns false. `returns` marks a read
 * that is repeated after an interruption: it has passed the user's limit once, and is exempt.
 */
bool wait_begin(struct handle *handle, const struct read *read, bool returns);
/* Whether a read is blocked on the file, or the file waits in epoll. */
bool wait_is_under_way(const struct handle *handle);

/*
 * Ends the file's oldest blocking read, and hands it back to be answered. Returns false if there is
 * none. Reads that the guard has answered, or whose process has a signal, are passed over.
 */
bool wait_take(struct handle *handle, struct read *read);

/* Starts or stops counting the file as waiting in epoll. */
void wait_set_polling(struct handle *handle, bool polling);
/* If it waits there, tells the kernel that a read will now have a result. */
void wait_wake_poller(struct handle *handle);

/* Ends the waits of a file that is being closed. */
void waits_drop(struct handle *handle);
/* Counts the file's waits for another alarm. The caller then changes `handle->alarm`. */
void waits_move(struct handle *handle, struct alarm *alarm);

#endif
