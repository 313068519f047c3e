/* The mount point: making it ready, and unmounting it at the end. */
#ifndef ALARMFS_OS_MOUNT_H
#define ALARMFS_OS_MOUNT_H

#include <stdbool.h>
#include <sys/types.h>

#include "text/reason.h"

/* Checks for FUSE, makes the directory, clears a dead alarmfs from it, and refuses it if it is in
 * use. */
int mount_prepare(const char *path, struct reason *reason);

/* The device number of the alarmfs that is mounted at `path`, or 0. It asks nothing of that mount.
 */
dev_t mount_device(const char *path);

/* Unmounts that device, unless something else is mounted at `path` by now. */
void mount_remove(const char *path, dev_t device);

#endif
