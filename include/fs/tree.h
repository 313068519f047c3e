/* Walking the tree. None of this blocks or consumes. */
#ifndef ALARMFS_FS_TREE_H
#define ALARMFS_FS_TREE_H

#include "fs/fs.h"

void tree_op_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void tree_op_forget(fuse_req_t request, fuse_ino_t inode, uint64_t lookups);
void tree_op_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);

/* Follows a jump of the wall clock against the others, which moves those alarms' mtimes. */
void tree_invalidate_times(const struct fs *fs);

#endif
