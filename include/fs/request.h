/*
 * Requests that outlast their handler. The kernel never sends a request twice, and its process
 * cannot even be killed until it is answered. So each is copied for the next server, which handles
 * it again.
 */
#ifndef ALARMFS_FS_REQUEST_H
#define ALARMFS_FS_REQUEST_H

#include <linux/fuse.h>

#include "fs/context.h"

const struct fuse_in_header *request_header(const struct fs *fs);
/* The arguments of the request that is being handled, in the kernel's own structure. */
const void *request_arguments(const struct fs *fs);

/* Passes a request to libfuse, and so to its handler. */
void request_handle(struct fs *fs, struct raw_request raw);

/*
 * A handler that may return without a reply calls this first. Without memory it ends the process,
 * which leaves the request to the next server. Returns the kernel's id of the request.
 */
uint64_t request_keep(fuse_req_t request);
/*
 * Goes on with a kept request, as in a completion. A crash before the next commit then counts
 * against it, as one in its handler does.
 */
void request_take_up(fuse_req_t request);
/* The monotonic time by which the request in its handler must be answered, or NSEC_NEVER. */
nsec_t request_deadline(const struct fs *fs);
/*
 * Keeps the request, which must be in its handler, and calls store_commit() on the terms that suit
 * it. The completion begins with request_take_up().
 */
void request_commit(fuse_req_t request, const struct draft *drafts, size_t count, bool durable,
		    struct completion completion);
/* Frees the request, kept or not, and returns its id. The caller replies, if anybody has to. */
uint64_t request_end(fuse_req_t request);

/*
 * Handles a request that has just been received, or postpones it and returns false. The kernel's
 * queue is first come, first served, so a user with thousands of busy threads would put all their
 * requests ahead of each of another user's. Theirs wait here instead, where users take turns.
 * So do the requests of a user who has lately made one that took a millisecond or more.
 */
bool request_admit(struct fs *fs, struct raw_request raw);

/* Keeps a request that libfuse has not seen, to be handled in its user's turn. */
void request_queue(struct fs *fs, struct raw_request raw);

/* Has the handler called again in a later turn, for work that is cut into slices. */
void request_postpone(fuse_req_t request);
/* The same, but not before request_resume() is called for `queue`. */
void request_suspend(fuse_req_t request, struct list *queue);
void request_resume(struct fs *fs, struct list *queue);

enum request_state {
	REQUEST_ANSWERED,
	REQUEST_OPEN,
	REQUEST_INTERRUPTED, /* open, and its process has a signal */
};

/* Asks the kernel. It reports an interrupted request once more, as it did to the last server. */
enum request_state request_state(const struct fs *fs, uint64_t unique);

int requests_init(struct fs *fs);
void requests_finish(struct fs *fs);

#endif
