/* Making an alarm, and refusing to make anything else. */
#ifndef ALARMFS_FS_CREATE_H
#define ALARMFS_FS_CREATE_H

#include "fs/context.h"

void op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
	       struct fuse_file_info *file);

/* These always refuse. */
void op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device);
void op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode);
void op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name);
void op_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name);

#endif
