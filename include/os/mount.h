/* The mount point: making it ready, and unmounting it at the end. */
#ifndef ALARMFS_OS_MOUNT_H
#define ALARMFS_OS_MOUNT_H

#include <stdbool.h>
#include <sys/types.h>

#include "text/reason.h"

struct mount {
	const char *path; /* resolved */
	dev_t device;     /* 0 until it is mounted */
	/*
	 * Unmounting takes CAP_SYS_ADMIN, which the daemon gives up. A child that does nothing else
	 * keeps it. 0 where the daemon never had it, and fusermount3 does the job.
	 */
	pid_t helper;
	int helper_fd;
};

/*
 * Checks for FUSE, makes the directory, clears a dead alarmfs from it, and refuses it if it is in
 * use. To be called before any file is opened. Whatever it returns, mount_finish() follows.
 */
int mount_init(struct mount *mount, const char *path, struct reason *reason);
/* To be called once it is mounted. */
void mount_remember(struct mount *mount);
/* Unmounts, unless something else is mounted there by now. */
void mount_finish(struct mount *mount);

#endif
