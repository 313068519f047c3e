/*
 * The connection to the kernel: requests, replies and notifications. Handlers reply only through
 * these functions, and never with libfuse's fuse_reply_*(). connection.c says why.
 */
#ifndef ALARMFS_FS_REQUEST_CONNECTION_H
#define ALARMFS_FS_REQUEST_CONNECTION_H

#include "../context.h"

/* Also restores `fs->session`, or makes it if this is the mount's first server. */
int connection_init(struct fs *fs, const struct fuse_lowlevel_ops *operations,
		    const char *mount_options, struct reason *reason);
/* Attaches libfuse to the mount, and sends the last server's last replies again. */
int connection_start(struct fs *fs);
/*
 * Takes on the requests that the last server left unanswered. The reads that were waiting wait
 * again, and the rest go in `parked`, except one that keeps crashing the server. Fails with
 * -ENOMEM.
 */
int connection_take_over(struct fs *fs, struct list *parked);
void connection_finish(struct fs *fs);

/* Replies and notifications are queued. This commits the handover, and then sends them. */
void connection_send(struct fs *fs);
bool connection_has_unsent(const struct fs *fs);

/* Replies. Each ends the request. */

/* What stat(2) shows of a file. */
struct attributes {
	fuse_ino_t inode;       /* st_ino is its low half; see node_number() */
	struct ownership owner; /* its mode includes the file's type */
	uint32_t links;
	uint64_t size;
	nsec_t mtime;
	nsec_t ctime;        /* and atime */
	bool may_cache;      /* the kernel may go by these until notify_attributes() */
	bool may_cache_name; /* the kernel need not look the name up again */
};

/* How the kernel is to treat a file that has been opened. */
struct open_terms {
	handle_id_t handle;
	bool is_stream;   /* it has no position, so a write need not wait behind a read */
	bool wants_flush; /* each close(2) sends FUSE_FLUSH, and waits for the reply */
};

/* `error` is a positive errno, or 0 for a plain success. */
void reply_error(fuse_req_t request, int error);
void reply_bytes(fuse_req_t request, const void *bytes, size_t size);
/* As reply_bytes(), for a read that uses its data up; see `fs->on_rejected`. */
void reply_data(fuse_req_t request, handle_id_t handle, const void *bytes, size_t size);
void reply_write(fuse_req_t request, size_t size);
void reply_lookup(fuse_req_t request, struct attributes attributes);
void reply_attributes(fuse_req_t request, struct attributes attributes);
/* `created` describes the new file in the reply to a create, and is NULL for an open. */
void reply_open(fuse_req_t request, struct open_terms terms, const struct attributes *created);
/* Says that the file can be read and written. */
void reply_poll(fuse_req_t request);
/* To getxattr(2) or listxattr(2). With a `room` of 0 the caller asks how much room it needs. */
void reply_xattr(fuse_req_t request, const char *bytes, size_t length, size_t room);
/* Replies once the disk has taken all changes so far, and with `durable` has flushed them. */
void reply_when_stored(fuse_req_t request, bool durable);

struct directory_entry {
	const char *name;
	uint32_t number; /* d_ino */
	mode_t mode;
};

/*
 * Writes one entry of the reply to a readdir. `next` is the offset of the entry after it. Returns
 * the length, or 0 if that is more than `room`.
 */
size_t directory_entry_write(char *out, size_t room, struct directory_entry entry, uint64_t next);

/* Has the kernel drop the attributes that it has cached. */
void notify_attributes(struct fs *fs, fuse_ino_t inode);
/* Raises the size that the kernel believes the file to have. */
void notify_size(struct fs *fs, fuse_ino_t inode, uint64_t size);
/* Wakes whoever has the file in epoll. */
void notify_poll(struct fs *fs, uint64_t poll_id);

/* For a request that is in its handler. */

/* The mode, user and group in a setattr, of which its `which` says which count. */
struct ownership request_new_owner(fuse_req_t request);
/* The kernel's name for the file in a poll, for notify_poll(). */
uint64_t request_poll_id(fuse_req_t request);
/* Whether this is a read that was waiting under the last server. */
bool request_was_waiting(fuse_req_t request);
/* The monotonic time by which the request must be answered, or NSEC_NEVER. */
nsec_t request_deadline(fuse_req_t request);

/* Pending requests: those that outlast their handler. */

/*
 * A handler that may return without a reply calls this first. Without memory it ends the process,
 * which leaves the request to the next server. Returns the kernel's id of the request.
 */
uint64_t request_make_pending(fuse_req_t request);
/*
 * To be called when work on a pending request goes on, as in a completion. A crash before the next
 * handover commit is then blamed on the request, as a crash in its handler is.
 */
void request_continue(fuse_req_t request);
/*
 * Makes the request pending, and calls store_commit() on the terms that suit its operation. The
 * request must be in its handler. The completion must begin with request_continue().
 */
void request_store(fuse_req_t request, const struct draft *drafts, size_t count, bool durable,
		   struct completion completion);
/* Puts the request in a list. Its handler is called again after requests_unpark(). */
void request_park(fuse_req_t request, struct list *parked);
/*
 * Frees a request without a reply, as for one that the freeze guard has answered. Returns the
 * kernel's id of it.
 */
uint64_t request_end(fuse_req_t request);

/*
 * Asks the kernel whether it still awaits the reply, for a process that has no signal. If there is
 * a signal, the kernel sends FUSE_INTERRUPT again.
 */
bool request_is_awaited(const struct fs *fs, uint64_t unique);

/* For queue.c, which decides when each request goes to its handler. */

/* A request as the kernel sent it. */
struct raw_request {
	struct fuse_in_header *header; /* its arguments follow */
	size_t size;
	uid_t uid;
	uint32_t thread;      /* 0 for what the kernel sends by itself */
	bool is_cheap;        /* an interrupt or a release */
	bool is_mid_set;      /* in `echo TIME > NAME`, another request would follow this one */
	nsec_t arrival;       /* monotonic */
	uint32_t crashes;     /* how many servers have died while they worked on it */
	bool was_waiting;     /* see request_was_waiting() */
	handover_item_t item; /* 0 unless it is in the handover */
};

struct pending_request {
	struct raw_request raw;
	fuse_req_t request;           /* NULL if libfuse has yet to see it */
	struct pending_request *next; /* in its bucket of the table */
	struct list link;             /* while it is in a queue, to be handled again */
};

/*
 * Reads one request into the handover's inbox, which connection_send() empties. Fails with -EAGAIN
 * if there is none, and with -ENODEV once the file system has been unmounted.
 */
int connection_receive(const struct fs *fs, struct raw_request *raw);
/* Passes a request to libfuse, and so to its handler. */
void connection_handle(struct fs *fs, struct raw_request raw);

/* Makes a request pending that libfuse has not seen. Takes over `raw->item`. */
struct pending_request *pending_from_raw(struct raw_request *raw);
/* Has libfuse and the handover forget the request. The caller may handle `raw`, and must free(). */
void pending_detach(struct pending_request *pending);

#endif
