/* A file's attributes, as stat(2) shows them, and the kernel's cache of them. */
#ifndef ALARMFS_FUSE_STAT_H
#define ALARMFS_FUSE_STAT_H

#include "fuse/context.h"

/* The attributes, and how long the kernel may keep them and the name. */
struct fuse_entry_param stat_entry(struct fs *fs, fuse_ino_t inode);
/* Has the kernel drop the alarm's attributes, if it may have them. */
void stat_invalidate(const struct fs *fs, struct alarm *alarm);

/*
 * Has the kernel drop the attributes of the alarms on the boot clocks. Their mtime is a wall time,
 * which moves when the wall clock jumps.
 */
void stat_invalidate_times(const struct fs *fs);

#endif
