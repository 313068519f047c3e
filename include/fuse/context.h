/* The state that every handler of the file system shares. */
#ifndef ALARMFS_FUSE_CONTEXT_H
#define ALARMFS_FUSE_CONTEXT_H

#include "core/engine.h"
#include "os/timer.h"
#include "power/power.h"
#include "store/store.h"
#include "text/config/config.h"
#include <fuse_lowlevel.h>

struct fs {
	/* Given, before fs_start(). */
	struct engine *engine;
	struct store *store;
	struct power *power;
	struct loop *loop;
	const struct config *config;
	const struct zone_source *zones;

	struct fuse_session *session;
	struct fuse_buf buffer;
	struct watch watch;
	struct listener listener;
	struct hook hook;
	uint64_t request; /* the kernel's id of the request that is being handled */
	bool answering;   /* FUSE_INIT has been answered */
	bool stopping;
	bool unmounted;

	uid_t uid;
	gid_t gid;
	gid_t wake_gid;
	bool has_wake_group;
	nsec_t start_time;

	struct list handles;
	struct list seekers;
	struct list waits;
	size_t wait_count;
	struct timer wait_renewal;
	nsec_t wait_limit; /* how long the kernel lets a request wait, or NSEC_NEVER */

	struct list change_readers; /* of `time_changed` */
	struct list tick_readers;   /* of `time_tick` */
	struct timer tick;
	bool tick_is_held_back;
	struct list streams; /* open `events` files */
	bool streams_have_events;
	struct list scans;              /* listings that are being gathered */
	struct control_request *notice; /* the write to `power` that waits, or NULL */
	struct timer notice_check;
};

static inline struct fs *fs_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

#endif
