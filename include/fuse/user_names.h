/*
 * Users' names. A directory server can take seconds to give one, so each is looked up in a thread
 * of its own, and only the requests that need it wait.
 */
#ifndef ALARMFS_FUSE_USER_NAMES_H
#define ALARMFS_FUSE_USER_NAMES_H

#include "fuse/context.h"

int user_names_init(struct fs *fs);
void user_names_finish(struct fs *fs);

/*
 * Whether `account->name` is set. If not, the lookup is begun. A name that takes over a second is
 * the user's number until it arrives.
 */
bool user_name_is_known(struct fs *fs, struct account *account);
/* Has the request handled again once a name has arrived. */
void user_names_await(fuse_req_t request);

#endif
