/* The handlers, one for each kind of request. The table by which libfuse calls them is in fs.c. */
#ifndef ALARMFS_FS_HANDLERS_H
#define ALARMFS_FS_HANDLERS_H

#include "open/handle.h"

/* request/connection.c */
void op_init(void *context, struct fuse_conn_info *info);

/* tree/attributes.c */
void op_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void op_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);

/* tree/fields.c */
void op_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size);
void op_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size);

/* tree/edit.c */
void op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
	       struct fuse_file_info *file);
void op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device);
void op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode);
void op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name);
void op_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name);
void op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name);
void op_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
	       const char *new_name, unsigned int flags);
void op_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int which,
		struct fuse_file_info *file);
void op_fsync(fuse_req_t request, fuse_ino_t inode, int data_only, struct fuse_file_info *file);

/* open/open.c */
void op_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);
void op_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
	     struct fuse_file_info *file);
void op_poll(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file,
	     struct fuse_pollhandle *poll);
void op_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
	      struct fuse_file_info *file);
void op_flush(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);
void op_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file);
/* Opens the file and replies. Returns false if that failed. `created` is as for reply_open(). */
bool open_file(fuse_req_t request, fuse_ino_t inode, int flags, const struct attributes *created);
/* Opens the files that the last server had open. Fails with -ENOMEM or -EPROTO. */
int open_restore_files(struct fs *fs);
void close_file(struct handle *handle);

#endif
