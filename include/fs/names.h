/*
 * Users' names, and the wake group's number. A directory server can take seconds to give one, so
 * each is looked up in a thread of its own, and only what needs it waits.
 */
#ifndef ALARMFS_FS_NAMES_H
#define ALARMFS_FS_NAMES_H

#include "fs/context.h"

int names_init(struct fs *fs);
void names_finish(struct fs *fs);

/*
 * Whether `account->name` is set. If not, the lookup is begun. A name that takes over a second is
 * the user's number until it arrives.
 */
bool user_name_is_known(struct fs *fs, struct account *account);
/* Has the request handled again once a name has arrived. */
void names_await(fuse_req_t request);

/*
 * Looks up the config's wake group. The last one stays in force until the answer arrives, and
 * `fs->seeks_wake_group` is set until then, or for a second.
 */
void names_seek_wake_group(struct fs *fs);

#endif
