#include "daemon/kept.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/fuse_device.h"
#include "os/log.h"
#include "os/mount.h"
#include "os/service.h"

void kept_replace(struct kept *kept, uint32_t slot, int fd)
{
	const int closed = slot < KEPT_COUNT ? kept->fds[slot] : fd;

	if (slot < KEPT_COUNT)
		kept->fds[slot] = fd;
	if (closed >= 0)
		close(closed);
}

static int prepare_new_mount(struct kept *kept, const struct settings *settings,
			     struct reason *reason)
{
	static const struct fuse_lowlevel_ops none;

	if (kept->fds[KEPT_FUSE] >= 0)
		log_message(LOG_WARNING, "the mount point, its options or the state directory have "
					 "changed, so the old mount is given up");
	for (uint32_t slot = 0; slot < KEPT_COUNT; slot++)
		kept_replace(kept, slot, -1);
	kept->session = fuse_device_new_session(settings->mount_options, &none, NULL, reason);

	const int result = kept->session ? mount_prepare(settings->mount_point, reason) : -EINVAL;

	if (result == 0 &&
	    (kept->fds[KEPT_MEMORY] = memfd_create("alarmfs-state", MFD_CLOEXEC)) < 0)
		return reason_set(reason, errno, "cannot start: %s", strerror(errno));
	return result;
}

int kept_prepare(struct kept *kept, const struct settings *settings, struct reason *reason)
{
	kept->mount_point = settings->mount_point;
	if (kept->fds[KEPT_FUSE] >= 0 && kept->fds[KEPT_MEMORY] >= 0 &&
	    settings_match(settings, kept->fds[KEPT_SETTINGS]))
		kept->device = mount_device(kept->mount_point);

	const int result = kept->device ? 0 : prepare_new_mount(kept, settings, reason);
	const int saved = result < 0 ? result : settings_save(settings);

	if (saved < 0)
		return result < 0
			       ? result
			       : reason_set(reason, -saved, "cannot start: %s", strerror(-saved));
	kept_replace(kept, KEPT_SETTINGS, saved);
	return 0;
}

int kept_mount(struct kept *kept, struct reason *reason)
{
	if (kept->fds[KEPT_FUSE] >= 0)
		return 0;

	const int fd = fuse_device_mount(kept->session, kept->mount_point, reason);

	if (fd < 0)
		return fd;
	kept->fds[KEPT_FUSE] = fd;
	kept->device = mount_device(kept->mount_point);
	return 0;
}

void kept_send(const struct kept *kept, int channel, enum kept_slot first, enum kept_slot last)
{
	for (uint32_t slot = first; slot <= (uint32_t)last; slot++)
		if (kept->fds[slot] >= 0)
			channel_send(channel,
				     (struct message){MESSAGE_KEEP, slot, kept->fds[slot]});
}

int kept_store(const struct kept *kept)
{
	int result = 0;

	for (enum kept_slot slot = 0; result == 0 && slot < KEPT_COUNT; slot++)
		if (kept->fds[slot] >= 0)
			result = service_store_fd(slot, kept->fds[slot]);
	return result;
}
