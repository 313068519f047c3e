/* The mount point: checking it before the mount, and unmounting it at the end. */
#ifndef ALARMFS_OS_MOUNT_H
#define ALARMFS_OS_MOUNT_H

#include <sys/types.h>

#include "text/reason.h"

/*
 * Checks that /dev/fuse can be opened, unmounts any alarmfs at `path` that has lost its daemon, and
 * makes the directory. Fails if something else is mounted there, or the directory is not empty.
 */
int mount_prepare(const char *path, struct reason *reason);

/* The device number of the alarmfs at `path`, or 0. This sends the mount no request. */
dev_t mount_device(const char *path);

/* Unmounts `path`, if the alarmfs with this device number is still the topmost mount there. */
void mount_remove(const char *path, dev_t device);

#endif
