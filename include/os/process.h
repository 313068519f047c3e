/* What /proc shows of another process, and our own descriptors. */
#ifndef ALARMFS_OS_PROCESS_H
#define ALARMFS_OS_PROCESS_H

#include <stdbool.h>
#include <sys/types.h>

#include "core/nsec.h"

/* Whether two threads belong to one process. */
bool process_same_thread_group(pid_t thread, pid_t other);

/*
 * Whether a signal waits that is meant to end what the thread is doing, unlike a child's exit or a
 * resized window. True where that cannot be known.
 */
bool process_has_pending_signal(pid_t thread);

/* Whether the thread with this id began after `time`, on the boot clock. Ids are used again. */
bool process_started_after(pid_t thread, nsec_t time);

/* Its supplementary groups, from malloc(). NULL if it is gone, or does not act as `uid`. */
gid_t *process_groups(pid_t thread, uid_t uid, size_t *count);

/* Whether the process is dying, and none of its threads runs: those that are left wait. */
bool process_is_stuck_dying(pid_t process);

/* Closes every descriptor from `first` on. */
void process_close_from(int first);

#endif
