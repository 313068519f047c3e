/* chmod(2), chown(2), and the truncate(2) and utimes(2) that change nothing. */
#ifndef ALARMFS_FS_SETATTR_H
#define ALARMFS_FS_SETATTR_H

#include "fs/context.h"

void op_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int which,
		struct fuse_file_info *file);

#endif
