/*
 * Waiting for a file to have something to read. A blocking read is a pending request, which a
 * signal or the freeze guard (power/guard.h) can end at any time. A non-blocking read fails with
 * EAGAIN, and if the file is in epoll, the file then counts as waiting until it is woken.
 */
#ifndef ALARMFS_FS_OPEN_WAIT_H
#define ALARMFS_FS_OPEN_WAIT_H

#include "handle.h"

int waits_init(struct fs *fs);
void waits_finish(struct fs *fs);
/* How many blocking reads, and files in epoll, are waiting. */
size_t waits_count(const struct fs *fs);
/* Ends every wait. Blocking reads fail with `error`, a positive errno. */
void waits_fail(struct fs *fs, int error);

/*
 * Has the read wait, or fails it. Returns whether the file waits, be it in epoll. `is_retry` marks
 * a read that is repeated after an interruption: it is exempt from the user's limit.
 */
bool wait_begin(struct handle *handle, const struct read *read, bool is_retry);
/* Whether a read is blocked on the file, or the file waits in epoll. */
bool wait_is_under_way(const struct handle *handle);

/*
 * Ends the wait of the file's oldest blocking read, which the caller must then answer. Returns
 * false if there is none. Reads that the guard has answered, or whose process has a signal, are
 * skipped.
 */
bool wait_take(struct handle *handle, struct read *read);

/* Starts or stops counting the file as waiting in epoll. */
void wait_set_polling(struct handle *handle, bool polling);
/* If the file waits in epoll, tells the kernel that a read will have a result. */
void wait_wake_poller(struct handle *handle);

/* Counts one wait more, or one fewer, in waits_count() and for the file's alarm. */
void count_waiter(const struct handle *handle, bool waits);
/* Ends the waits of a file that is being closed. */
void waits_drop(struct handle *handle);
/* Counts the file's waits for another alarm. The caller then changes `handle->alarm`. */
void waits_move(struct handle *handle, struct alarm *alarm);

#endif
