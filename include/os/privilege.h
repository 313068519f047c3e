/* Giving up the capabilities that a process does not need. */
#ifndef ALARMFS_OS_PRIVILEGE_H
#define ALARMFS_OS_PRIVILEGE_H

enum privilege_role {
	/* Needs waking timers, wake locks, and to set the clock. */
	PRIVILEGE_SERVER,
	/* Also needs to mount and unmount, and to give each server access to open the store. */
	PRIVILEGE_SUPERVISOR,
};

/*
 * Drops every capability that the role does not need. Capabilities belong to a thread, so threads
 * that exist already are not affected. Returns 0 or a negative errno.
 */
int privilege_drop_to(enum privilege_role role);

#endif
