/* Capabilities. */
#ifndef ALARMFS_OS_PRIVILEGE_H
#define ALARMFS_OS_PRIVILEGE_H

enum privilege_role {
	PRIVILEGE_SERVER,     /* waking timers, wake locks, and setting the clock */
	PRIVILEGE_SUPERVISOR, /* unmounting, and what a server needs until it has opened the store
			       */
	PRIVILEGE_ROLE_COUNT,
};

/* Gives up, for good, what the role does not need. Threads made before keep what they had. */
int privilege_keep(enum privilege_role role);

#endif
