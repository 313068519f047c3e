/* Making, removing, renaming, sharing and flushing alarms. */
#ifndef ALARMFS_FS_EDIT_H
#define ALARMFS_FS_EDIT_H

#include "fs/fs.h"

void edit_op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		    struct fuse_file_info *file);
void edit_op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name);
void edit_op_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
		    const char *new_name, unsigned int flags);
void edit_op_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int which,
		     struct fuse_file_info *file);
void edit_op_fsync(fuse_req_t request, fuse_ino_t inode, int data_only,
		   struct fuse_file_info *file);

/* These always refuse. */
void edit_op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		   dev_t device);
void edit_op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode);
void edit_op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name);
void edit_op_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name);

#endif
