/* A file's attributes, as stat(2) shows them, and the kernel's cache of them. */
#ifndef ALARMFS_FS_TREE_ATTRIBUTES_H
#define ALARMFS_FS_TREE_ATTRIBUTES_H

#include "../request/connection.h"

/*
 * The attributes that the request's caller gets. `before_write` says that the caller is truncating
 * the file, and so is about to write to it.
 */
struct attributes attributes_of(fuse_req_t request, fuse_ino_t inode, bool before_write);
/* Has the kernel drop the alarm's attributes, if it may have cached them. */
void attributes_invalidate(struct fs *fs, struct alarm *alarm);
/*
 * The same for all alarms that are not on the wall clock. Their mtime is a wall time, which moves
 * when the wall clock jumps.
 */
void attributes_invalidate_boot_clocks(struct fs *fs);

#endif
