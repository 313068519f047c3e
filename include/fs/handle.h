/* An open file, and the table through which each kind of file answers for its own. */
#ifndef ALARMFS_FS_HANDLE_H
#define ALARMFS_FS_HANDLE_H

#include "fs/caller.h"
#include "fs/reply.h"
#include "fs/seek.h"

/* The first member of each kind's own structure. */
struct handle {
	const struct file_kind *kind;
	struct fs *fs;
	handle_id_t id;
	fuse_ino_t inode;
	/* NULL for other files. It is not the inode's any more once another has been renamed over
	 * it. */
	struct alarm *alarm;
	struct caller caller;
	struct account *account;
	handover_item_t item;
	struct list waits;
	struct seeker seeker;
	struct buffer unread; /* the next reads get these bytes first, from `unread_at` on */
	size_t unread_at;
	uint64_t poll_id; /* the kernel's, once the file has been polled; or 0 */
	pid_t last_reader;
	bool polling; /* a read has had EAGAIN, so the file waits in epoll */
	bool writable;
	bool has_written;
	bool close_waits; /* a write has bypassed a stalled disk, so the next close waits for it */
	bool created;     /* this open made the file */
};

struct read {
	fuse_req_t request;
	size_t size;
	off_t offset;
	pid_t thread;
	uint64_t owner; /* stands for the caller's table of descriptors */
	bool nonblocking;
};

enum seeking {
	SEEKS_NEVER,
	SEEKS_BACK, /* if opened read-only; see fs/seek.h */
	SEEKS_FREELY,
};

/*
 * How one kind of file behaves. `size` is that of its own structure, which begins with a handle.
 * `read` and `write` must reply, at once or later. A function that the kind does not need is NULL.
 */
struct file_kind {
	size_t size;
	enum seeking seeking;
	void (*open)(struct handle *handle);
	void (*read)(struct handle *handle, const struct read *read);
	void (*write)(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);
	void (*rewind)(struct handle *handle);
	void (*flush)(struct handle *handle);
	void (*release)(struct handle *handle);
	/* The kind's own state, for the next server, which calls `unpack` in place of `open`. */
	void (*pack)(const struct handle *handle, struct buffer *pack);
	void (*unpack)(struct handle *handle, struct unpack *unpack);
};

/* Whether the caller may open one more file. */
int handle_check_limit(fuse_req_t request, fuse_ino_t inode, struct reason *reason);

/* Gives the handle the number `id`, or with 0 a free one. Returns false without memory. */
bool handle_register(struct handle *handle, handle_id_t id);
void handle_unregister(struct handle *handle);
/* NULL if no open file has that number. */
struct handle *handle_find(const struct fs *fs, uint64_t id);
struct handle *handle_of(fuse_req_t request, const struct fuse_file_info *file);

/* To be called at each change, so that the next server finds the file as it is. */
void handle_touch(struct handle *handle);
/*
 * Reads what handle_touch() saves, but for the kind's own state, which follows, and for the first
 * three numbers: the id, the inode, and the inode of `alarm` or 0.
 */
void handle_unpack(struct handle *handle, struct unpack *unpack);

/*
 * Checks a write that holds no command. A blank first write is refused, since it usually comes from
 * an unset variable; a comment is accepted.
 */
int handle_check_blank(const struct handle *handle, const char *bytes, size_t size,
		       struct reason *reason);

#endif
