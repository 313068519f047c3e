/* Capabilities. */
#ifndef ALARMFS_OS_PRIVILEGE_H
#define ALARMFS_OS_PRIVILEGE_H

#include <stdbool.h>

enum privilege_role {
	PRIVILEGE_DAEMON,    /* waking timers, wake locks, and setting the clock */
	PRIVILEGE_UNMOUNTER, /* reaching the mount point, and unmounting */
	PRIVILEGE_ROLE_COUNT,
};

bool privilege_may_mount(void);

/* Gives up, for good, what the role does not need. Threads made before keep what they had. */
int privilege_keep(enum privilege_role role);

#endif
