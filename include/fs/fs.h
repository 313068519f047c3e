/* The file system: the FUSE session, and the state that its handlers share. */
#ifndef ALARMFS_FS_FS_H
#define ALARMFS_FS_FS_H

#include <fuse_lowlevel.h>

#include "core/engine.h"
#include "core/machine.h"
#include "os/timer.h"
#include "text/config.h"

struct fs {
	/* Given, before fs_start(). */
	struct engine *engine;
	struct keeper *keeper;
	struct machine *machine;
	struct loop *loop;
	const struct config *config;
	const struct zone_source *zones;

	struct fuse_session *session;
	struct fuse_buf buffer;
	struct watch watch;
	struct listener listener;
	struct hook hook;
	uint64_t request; /* the kernel's name for the request in hand */
	bool answering;   /* the kernel and we have shaken hands */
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
	bool streams_have_news;
	struct list scans;    /* listings that are being gathered */
	struct order *notice; /* the write to `power` that waits, or NULL */
	struct timer notice_check;
};

/*
 * Makes the session; `options` are further mount options, or NULL. Whether it succeeds or not,
 * fs_finish() follows; so it may for all zeroes.
 */
int fs_init(struct fs *fs, const char *options, struct reason *reason);
/* Returns the FUSE descriptor. */
int fs_mount(struct fs *fs, const char *mount_point, struct reason *reason);
int fs_start(struct fs *fs);
/* To follow a change of the config. */
void fs_reconfigure(struct fs *fs);

/* Fails the waiting reads, and all later ones, with ESHUTDOWN. */
void fs_stop(struct fs *fs);
/* Closes what clients still have open, once no more requests will be served. */
void fs_close_files(struct fs *fs);
/* Cuts the kernel off. The caller unmounts. */
void fs_finish(struct fs *fs);

static inline struct fs *fs_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

#endif
