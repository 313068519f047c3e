/*
 * The alarms and the accounts, as they are left to the next server. The store may be a little ahead
 * of the last commit or behind it, and knows nothing of inodes. So each alarm has an image in the
 * shared memory, and at a takeover the images count.
 */
#ifndef ALARMFS_FUSE_IMAGE_H
#define ALARMFS_FUSE_IMAGE_H

#include "fuse/context.h"

/*
 * Makes the engine, which holds what the store has loaded, agree with the last server's images, and
 * from then on keeps them up to date. Fails with -ENOMEM, or -EPROTO for an unreadable image.
 */
int images_init(struct fs *fs, bool takes_over);

/* For the changes that the engine does not announce. */
void image_touch(struct alarm *alarm);
void image_touch_account(struct account *account);

/* The kernel has learnt the alarm's inode once more, or forgets that `count` times. */
void image_add_lookup(struct alarm *alarm);
void image_forget_lookups(struct fs *fs, struct alarm *alarm, uint64_t count);

#endif
