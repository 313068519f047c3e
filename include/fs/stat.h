/* A file's attributes, as stat(2) shows them, and the kernel's cache of them. */
#ifndef ALARMFS_FS_STAT_H
#define ALARMFS_FS_STAT_H

#include "fs/reply.h"

/*
 * The attributes for the request's caller, and how long the kernel may keep them and the name.
 * `before_write` says that the caller is truncating the file, and so is about to write to it.
 */
struct fuse_entry_out stat_entry(fuse_req_t request, fuse_ino_t inode, bool before_write);
/* Has the kernel drop the alarm's attributes, if it may have them. */
void stat_invalidate(struct fs *fs, struct alarm *alarm);

/*
 * Has the kernel drop the attributes of the alarms on the boot clocks. Their mtime is a wall time,
 * which moves when the wall clock jumps.
 */
void stat_invalidate_times(struct fs *fs);

#endif
