/* An open file, and the table of functions through which each kind of file handles its requests. */
#ifndef ALARMFS_FS_OPEN_HANDLE_H
#define ALARMFS_FS_OPEN_HANDLE_H

#include "../request/connection.h"
#include "../user/caller.h"

/* The position in a stream that passes for a seekable file. See stream.h. */
struct seeker {
	bool seeks; /* if not, the other members are unused */
	bool has_read;
	off_t end;          /* the offset after the last reply */
	struct buffer last; /* the last reply */
	struct list link;   /* in `fs->seekers`, while it affects the file's attributes */
};

/* The first member of each kind's own struct. */
struct handle {
	const struct file_kind *kind;
	struct fs *fs;
	handle_id_t id;
	fuse_ino_t inode;
	/* The inode's alarm, or the alarm that has been renamed over that. NULL for other files. */
	struct alarm *alarm;
	struct caller caller; /* who opened the file */
	struct account *account;
	handover_item_t item;

	bool writable;
	bool created; /* this open made the file */
	bool has_written;
	bool close_waits; /* a write has bypassed a stalled disk, so the next close waits for it */

	pid_t last_reader;    /* the thread that made the last read */
	struct buffer unread; /* the next reads get these bytes first */
	struct seeker seeker;

	struct list waits; /* the blocking reads; see wait.h */
	uint64_t poll_id;  /* for notify_poll(); 0 until the file has been polled */
	bool polling;      /* a read has had EAGAIN, so the file waits in epoll */
};

struct read {
	fuse_req_t request;
	size_t size;
	off_t offset;
	pid_t thread;
	uint64_t owner; /* FUSE's lock owner, which stands for the caller's table of descriptors */
	bool nonblocking;
};

enum seeking {
	SEEKS_NEVER,
	SEEKS_BACK, /* within the last reply, if opened read-only; see stream.h */
	SEEKS_FREELY,
};

/* How one kind of file behaves. A member that the kind does not need is NULL. */
struct file_kind {
	size_t size; /* of the kind's own struct, which begins with a struct handle */
	enum seeking seeking;
	void (*open)(struct handle *handle);
	/* These two must reply, at once or later. */
	void (*read)(struct handle *handle, const struct read *read);
	void (*write)(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);
	/*
	 * In place of `read`, for a descriptor with O_NONBLOCK and O_NOATIME. It replies at once.
	 */
	void (*peek)(struct handle *handle, const struct read *read);
	void (*flush)(struct handle *handle);   /* FUSE_FLUSH: one descriptor is being closed */
	void (*release)(struct handle *handle); /* the last one has been closed */
	/* Only if the kind's struct begins with a struct reader: the list on which that waits. */
	struct list *(*readers)(const struct handle *handle);
	/* What the next server gets of the kind's struct. It calls `restored`, not `open`. */
	const struct saved_field *fields;
	void (*restored)(struct handle *handle);
};

extern const struct handover_kind saved_handle;

int handles_init(struct fs *fs);
void handles_finish(struct fs *fs);

/* Makes a zeroed file with the number `id`, or with 0 a free number. NULL without memory. */
struct handle *handle_new(struct fs *fs, const struct file_kind *kind, fuse_ino_t inode,
			  handle_id_t id);
void handle_free(struct handle *handle);

/* NULL if no open file has that number. */
struct handle *handle_find(const struct fs *fs, uint64_t id);
struct handle *handle_of(fuse_req_t request, const struct fuse_file_info *file);
/* Moves `id`, which starts as 0, on to the next open file. NULL after the last. */
struct handle *handle_next(const struct fs *fs, handle_id_t *id);

/* To be called at each change, so that the next server finds the file as it is. */
void handle_touch(struct handle *handle);

/*
 * Checks a write that holds no command. A blank first write is refused, since it usually comes from
 * an unset variable. A comment is accepted.
 */
int handle_check_blank(const struct handle *handle, const char *bytes, size_t size,
		       struct reason *reason);

#endif
