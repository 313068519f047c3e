/* Telling a user's private group from a group that is shared, by the user and group databases. */
#ifndef ALARMFS_JOBS_GROUP_H
#define ALARMFS_JOBS_GROUP_H

#include <stdbool.h>
#include <sys/types.h>

/* Whether the user is the caller or root. */
bool user_is_trusted(uid_t uid);

/*
 * Whether `gid` is the caller's effective or primary group, and no user but the caller and root is
 * a member of it or has it as their primary group. False if the databases cannot tell.
 */
bool group_is_private(gid_t gid);

#endif
