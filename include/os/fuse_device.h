/* Making a FUSE mount, and a libfuse session for one. */
#ifndef ALARMFS_OS_FUSE_DEVICE_H
#define ALARMFS_OS_FUSE_DEVICE_H

#include <fuse_lowlevel.h>

#include "core/nsec.h"
#include "text/reason.h"

/* `options` are the user's mount options, if any. Returns NULL, with a reason, for bad ones. */
struct fuse_session *fuse_device_new_session(const char *options,
					     const struct fuse_lowlevel_ops *operations,
					     void *context, struct reason *reason);

/* Mounts, and returns the connection's descriptor, which does not block. */
int fuse_device_mount(struct fuse_session *session, const char *mount_point, struct reason *reason);

/*
 * How long the kernel lets a request wait on a mount that is made now, or NSEC_NEVER. One that
 * waits longer aborts the whole mount.
 */
nsec_t fuse_device_request_timeout(void);

#endif
