/* Receives requests, and decides when each is handled: at once, or later in its user's turn. */
#ifndef ALARMFS_FS_REQUEST_QUEUE_H
#define ALARMFS_FS_REQUEST_QUEUE_H

#include "connection.h"

int queue_init(struct fs *fs);
void queue_finish(struct fs *fs);

/* Has the request's handler called again in its user's turn. For work that is cut into slices. */
void request_postpone(fuse_req_t request);
/* Postpones all requests of a list that request_park() has filled. */
void requests_unpark(struct fs *fs, struct list *parked);

#endif
