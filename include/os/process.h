/* What /proc shows of a client's thread. */
#ifndef ALARMFS_OS_PROCESS_H
#define ALARMFS_OS_PROCESS_H

#include <stdbool.h>
#include <sys/types.h>

/* Whether two threads belong to one process. */
bool process_same_thread_group(pid_t thread, pid_t other);

/*
 * Whether a signal waits that is meant to end what the thread is doing, unlike a child's exit or a
 * resized window. True where that cannot be known.
 */
bool process_has_pending_signal(pid_t thread);

#endif
