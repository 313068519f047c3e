/* Looking up names and attributes. None of this blocks, or consumes a fire. */
#ifndef ALARMFS_FS_LOOKUP_H
#define ALARMFS_FS_LOOKUP_H

#include "fs/context.h"

void op_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void op_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);

#endif
