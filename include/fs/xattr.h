/* An alarm's extended attributes, which are read-only. */
#ifndef ALARMFS_FS_XATTR_H
#define ALARMFS_FS_XATTR_H

#include "fs/context.h"

void op_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size);
void op_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size);

#endif
