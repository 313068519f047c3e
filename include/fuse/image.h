/*
 * The alarms and the accounts, as they are left to the next server. Each alarm has an image in the
 * shared memory for as long as it exists, and a takeover reads nothing else: the disk may be
 * stalled or failing.
 */
#ifndef ALARMFS_FUSE_IMAGE_H
#define ALARMFS_FUSE_IMAGE_H

#include "fuse/context.h"

/*
 * Fills the empty engine from the last server's images, or else makes images of the alarms that the
 * store has loaded. Fails with -ENOMEM, or -EPROTO for an unreadable image.
 */
int images_init(struct fs *fs, bool takes_over);
/* Frees each removed alarm that no restored file or hold has claimed. Returns 0. */
int images_drop_unused(struct fs *fs);

/* For an alarm that has just been created. */
void image_add(struct fs *fs, struct alarm *alarm);
/* For the changes that the engine does not announce. */
void image_touch(struct alarm *alarm);
void image_touch_account(struct account *account);

#endif
