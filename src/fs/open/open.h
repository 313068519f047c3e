/* Opening and closing files. */
#ifndef ALARMFS_FS_OPEN_OPEN_H
#define ALARMFS_FS_OPEN_OPEN_H

#include "handle.h"

/* Opens the file and replies. Returns false if that failed. `created` is as for reply_open(). */
bool open_file(fuse_req_t request, fuse_ino_t inode, int flags, const struct attributes *created);
/* Opens the files that the last server had open. Fails with -ENOMEM or -EPROTO. */
int open_restore_files(struct fs *fs);
void close_file(struct handle *handle);

#endif
