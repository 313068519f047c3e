/* An open file, and the table through which each kind of file answers for its own. */
#ifndef ALARMFS_FUSE_HANDLE_H
#define ALARMFS_FUSE_HANDLE_H

#include "fuse/caller.h"
#include "fuse/seek.h"

/* The first member of each kind's own structure. */
struct handle {
	const struct file_kind *kind;
	struct fs *fs;
	fuse_ino_t inode;
	struct alarm *alarm; /* with a reference; NULL for other files */
	struct caller caller;
	struct account *account;
	struct list link;
	struct list waits;
	struct seeker seeker;
	pid_t last_reader;
	bool writable;
	bool has_written;
	bool created; /* this open made the file */
};

struct read {
	fuse_req_t request;
	size_t size;
	off_t offset;
	pid_t thread;
	bool nonblocking;
};

enum seeking {
	SEEKS_NEVER,
	SEEKS_BACK, /* if opened read-only; see fuse/seek.h */
	SEEKS_FREELY,
};

/*
 * How one kind of file behaves. `size` is that of its own structure, which begins with a handle.
 * `read` and `write` must reply, at once or later. A function that the kind does not need is NULL.
 */
struct file_kind {
	size_t size;
	enum seeking seeking;
	void (*open)(struct handle *handle, fuse_req_t request);
	void (*read)(struct handle *handle, const struct read *read);
	void (*write)(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);
	void (*rewind)(struct handle *handle);
	void (*flush)(struct handle *handle);
	void (*release)(struct handle *handle);
};

/* Whether the caller may open one more file. */
int handle_check_limit(fuse_req_t request, fuse_ino_t inode, struct reason *reason);
struct handle *handle_of(const struct fuse_file_info *file);

/*
 * Checks a write that holds no command. A blank first write is refused, since it usually comes from
 * an unset variable; a comment is accepted.
 */
int handle_check_blank(const struct handle *handle, const char *bytes, size_t size,
		       struct reason *reason);

/*
 * Charges memory to the user who opened the file, and returns false beyond the limit. A negative
 * `bytes` gives it back.
 */
bool handle_charge_memory(struct handle *handle, ptrdiff_t bytes);

#endif
