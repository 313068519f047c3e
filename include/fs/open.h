/* Opening and closing files, and passing each request on an open file to its kind. */
#ifndef ALARMFS_FS_OPEN_H
#define ALARMFS_FS_OPEN_H

#include "fs/handle.h"

/* Opens and answers; false if that failed. `created` is the new file's entry, or NULL. */
bool handle_open(fuse_req_t request, fuse_ino_t inode, int flags,
		 const struct fuse_entry_out *created);
/* Opens the files that the last server had open. Fails with -ENOMEM or -EPROTO. */
int handles_restore(struct fs *fs);
void handle_close(struct handle *handle);

void op_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);
void op_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
	     struct fuse_file_info *file);
void op_poll(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file,
	     struct fuse_pollhandle *poll);
void op_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
	      struct fuse_file_info *file);
void op_flush(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);
void op_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);

#endif
