/* The parts of the FUSE protocol that libfuse's API does not reach. */
#ifndef ALARMFS_FUSE_WIRE_H
#define ALARMFS_FUSE_WIRE_H

#include "fuse/context.h"

struct wire_open {
	uint64_t handle;
	/* No file position, and so no lock on it: a write need not wait behind a read. */
	bool stream;
	bool flushes; /* whether close(2) is to tell us, and wait */
};

/* `created` is the new file's entry, or NULL for a plain open. Fails if the caller has gone. */
int wire_reply_open(fuse_req_t request, struct wire_open open,
		    const struct fuse_entry_param *created);

/* The kernel's id of a request that has just been received. */
uint64_t wire_request_unique(const struct fuse_buf *buffer);
bool wire_is_interrupt(const struct fuse_buf *buffer);

#endif
