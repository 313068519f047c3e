/* Receives requests, and decides when each is handled: at once, or later in its user's turn. */
#ifndef ALARMFS_FS_REQUEST_QUEUE_H
#define ALARMFS_FS_REQUEST_QUEUE_H

#include "connection.h"

int queue_init(struct fs *fs);
void queue_finish(struct fs *fs);
/* Whether the file system has been unmounted, so that no more requests will come. */
bool queue_is_closed(const struct fs *fs);

/*
 * Has each request that the last server left unanswered handled as if it had just come, except one
 * that keeps crashing the server. Fails only with -ENOMEM.
 */
int queue_take_over(struct fs *fs);

/* Has the request's handler called again in its user's turn. For work that is cut into slices. */
void request_postpone(fuse_req_t request);
/* The same, but not before requests_unpark() is called for the list `parked`. */
void request_park(fuse_req_t request, struct list *parked);
void requests_unpark(struct fs *fs, struct list *parked);

#endif
