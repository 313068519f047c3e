/*
 * What the supervisor holds while servers come and go: the mount, and the descriptors of
 * os/channel.h. Through a restart of the service, systemd holds them in its turn.
 */
#ifndef ALARMFS_DAEMON_KEPT_H
#define ALARMFS_DAEMON_KEPT_H

#include <sys/types.h>

#include "daemon/settings.h"
#include "os/channel.h"

struct kept {
	int fds[KEPT_COUNT]; /* -1 where a slot is empty */
	const char *mount_point;
	dev_t device;                 /* 0 until it is mounted */
	struct fuse_session *session; /* only to mount with */
};

/* Goes on with the mount in `fds` if that fits the settings, and else makes ready for a new one. */
int kept_prepare(struct kept *kept, const struct settings *settings, struct reason *reason);
/* Mounts, unless that is done. */
int kept_mount(struct kept *kept, struct reason *reason);

/* Takes over `fd`, which may be -1, and closes what the slot held. */
void kept_replace(struct kept *kept, uint32_t slot, int fd);
/* Gives a server copies of the slots from `first` to `last`. */
void kept_send(const struct kept *kept, int channel, enum kept_slot first, enum kept_slot last);
/* Leaves everything with systemd, for the next supervisor. */
int kept_store(const struct kept *kept);

#endif
