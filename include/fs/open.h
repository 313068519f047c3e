/* Opening and closing files, and passing each request on an open file to its kind. */
#ifndef ALARMFS_FS_OPEN_H
#define ALARMFS_FS_OPEN_H

#include "fuse/handle.h"

/* Opens and answers; false if no file is open afterwards. `created` as for wire_reply_open(). */
bool handle_open(fuse_req_t request, fuse_ino_t inode, int flags,
		 const struct fuse_entry_param *created);
void handle_close(struct handle *handle);

void op_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);
void op_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
	     struct fuse_file_info *file);
void op_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
	      struct fuse_file_info *file);
void op_flush(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);
void op_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);

#endif
