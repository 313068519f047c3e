/* Changing an alarm's name, or taking it away: rename(2) and unlink(2). */
#ifndef ALARMFS_FS_RENAME_H
#define ALARMFS_FS_RENAME_H

#include "fs/context.h"

void op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name);
void op_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
	       const char *new_name, unsigned int flags);

#endif
