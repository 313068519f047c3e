/* fsync(2), which returns once the alarm, or a directory's changes, are on the disk. */
#ifndef ALARMFS_FS_FSYNC_H
#define ALARMFS_FS_FSYNC_H

#include "fs/context.h"

void op_fsync(fuse_req_t request, fuse_ino_t inode, int data_only, struct fuse_file_info *file);
/* Answers the request once the disk has taken all changes so far: with `durable`, flushed them. */
void fsync_await_disk(fuse_req_t request, bool durable);

#endif
