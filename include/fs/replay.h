/* The requests that the last server had received and not answered. */
#ifndef ALARMFS_FS_REPLAY_H
#define ALARMFS_FS_REPLAY_H

#include "fs/context.h"

/*
 * Has each of them handled as if it had just come, except one that keeps crashing the server. Fails
 * only with -ENOMEM.
 */
int replay_requests(struct fs *fs);

#endif
