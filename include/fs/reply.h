/*
 * Replies and notifications to the kernel. They are queued, committed together with the changes
 * that led to them, and only then sent. A server that takes over sends the last batch again, and
 * the kernel ignores the replies that it has had. So a crash neither loses a reply nor doubles its
 * effect.
 *
 * They are written in the kernel's own structures. libfuse's functions would send at once, lack
 * FOPEN_STREAM, and take a `struct stat`, whose layout depends on how libfuse was built.
 */
#ifndef ALARMFS_FS_REPLY_H
#define ALARMFS_FS_REPLY_H

#include <linux/fuse.h>

#include "fs/context.h"

#ifndef FOPEN_NOFLUSH /* from Linux 5.16; older kernels ignore it */
#define FOPEN_NOFLUSH (1 << 5)
#endif

/* An open file's number, by which the kernel names it. Never 0. */
typedef uint32_t handle_id_t;

/* Each of these ends the request. `error` is a positive errno, or 0 for a plain success. */
void reply_error(fuse_req_t request, int error);
void reply_bytes(fuse_req_t request, const void *bytes, size_t size);
void reply_write(fuse_req_t request, size_t size);
void reply_attributes(fuse_req_t request, const struct fuse_entry_out *entry);
/* Data that the open file must get back if it turns out that the guard has answered the read. */
void reply_data(fuse_req_t request, handle_id_t handle, const void *bytes, size_t size);

/* Has the kernel drop the attributes that it has cached. */
void notify_attributes(struct fs *fs, fuse_ino_t inode);
/* Raises the size that the kernel believes the file to have. */
void notify_size(struct fs *fs, fuse_ino_t inode, uint64_t size);
/* Wakes whoever has the file in epoll. */
void notify_poll(struct fs *fs, uint64_t poll_id);

typedef void refused_data_handler(struct fs *fs, handle_id_t handle, const void *bytes,
				  size_t size);

/* Commits, and sends what is queued. */
void replies_send(struct fs *fs, refused_data_handler *refused);
/* Sends the last server's last batch. */
void replies_send_again(struct fs *fs);

#endif
