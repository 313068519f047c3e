/* The requests that the last server had received and not answered. */
#ifndef ALARMFS_FS_REPLAY_H
#define ALARMFS_FS_REPLAY_H

#include "fuse/context.h"

/* Handles each of them as if it had just come. Fails only with -ENOMEM. */
int replay_requests(struct fs *fs);

#endif
