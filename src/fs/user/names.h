/*
 * Users' names, and the number of the wake group. A directory server can take seconds to give one,
 * so only the requests that need the answer wait for it.
 */
#ifndef ALARMFS_FS_USER_NAMES_H
#define ALARMFS_FS_USER_NAMES_H

#include "../context.h"

int names_init(struct fs *fs);
void names_finish(struct fs *fs);

/*
 * Whether `account->name` is set. If not, this starts to look it up. After a second without an
 * answer, the user's number stands in for the name until that arrives.
 */
bool user_name_is_known(struct fs *fs, struct account *account);
/* Has the request handled again once a name has arrived. */
void user_name_await(fuse_req_t request);
/* The name, or "-" if user_name_is_known() has yet to return true or had no memory. */
const char *user_name(const struct account *account);

/* Starts to look up the config's wake group. The last one stays in force until the answer. */
void wake_group_look_up(struct fs *fs);

#endif
