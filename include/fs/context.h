/* The state that every handler of the file system shares. */
#ifndef ALARMFS_FS_CONTEXT_H
#define ALARMFS_FS_CONTEXT_H

#include <fuse_lowlevel.h>
#include <linux/fuse.h>

#include "core/engine.h"
#include "os/timer.h"
#include "power/power.h"
#include "state/handover.h"
#include "state/store.h"
#include "text/config/config.h"

enum {
	KEPT_REQUEST_BUCKETS = 1024,
	SEEKER_BUCKETS = 509
};

/* The request that is being handled, as the kernel sent it. */
struct raw_request {
	const void *bytes; /* NULL between requests */
	size_t size;
	nsec_t arrival;       /* monotonic */
	uint32_t crashes;     /* how many servers have died with it in hand */
	handover_item_t item; /* not 0 if it had been kept before */
	bool was_waiting;     /* a read that the last server had waiting */
};

struct fs {
	/* Set by the caller of fs_init(). */
	struct engine *engine;
	struct store *store;
	struct power *power;
	struct loop *loop;
	const struct config *config;
	const struct zone_source *zones;

	struct fuse_session *session;
	struct watch watch;
	struct listener listener;
	struct hook hook;
	handover_item_t item;
	struct buffer init_request; /* FUSE_INIT, for the next server's libfuse */
	bool answering;             /* FUSE_INIT has been answered */
	bool has_answered;          /* any later request, by this server */
	nsec_t request_timeout;     /* see fuse_device_request_timeout() */
	bool stopping;
	bool unmounted;

	struct raw_request request;
	struct kept_request *kept_requests[KEPT_REQUEST_BUCKETS];
	struct list postponed; /* a queue for each user who has requests to be handled in a later
				  turn */
	struct timer postponed_turn;       /* goes off at once while there are any */
	struct fuse_in_header last_header; /* of the last request that a process made */
	uint32_t crowded; /* how many in a row came from different threads of its user */
	uint32_t crowd_served;
	struct buffer replies; /* to be sent after the next commit */
	handover_item_t replies_item;

	uid_t uid;
	gid_t gid;
	gid_t wake_gid;
	bool has_wake_group;
	bool seeks_wake_group;
	handover_item_t wake_group_item;
	nsec_t start_time; /* of the mount */
	uint32_t restarts; /* how many servers it has had before this one */

	struct handle **handles; /* by number; NULL where a number is free */
	size_t handle_capacity;
	size_t handle_count;
	size_t first_free_handle;            /* no lower number is free */
	struct list seekers[SEEKER_BUCKETS]; /* by inode; see fs/seek.h */
	struct list costly_lines;            /* see fs/alarm_write.c */
	struct list waits;
	size_t wait_count;         /* those, and the descriptors that wait in epoll */
	struct timer wait_renewal; /* interrupts the waits within `request_timeout` */

	struct watch names; /* a socket, on which the answers of fs/names.h arrive */
	int names_sender;
	struct list awaiting_names; /* requests */
	struct timer names_timeout;

	struct list change_readers; /* of `time_changed` */
	struct list tick_readers;   /* of `time_tick` */
	struct timer tick;
	bool tick_is_held_back;
	handover_item_t tick_item;
	struct list feeds;              /* the queues behind the open `events` files */
	struct list ready_streams;      /* open `events` files that wait, and have events */
	struct control_request *notice; /* the write to `power` that waits, or NULL */
	struct timer notice_check;      /* looks whether its writer has been asked to stop */
};

static inline struct fs *fs_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

#endif
