/*
 * What all of the file system shares. Its files are in five groups:
 *
 *	request/  the connection to the kernel, and the order in which requests are handled
 *	user/     who makes a request, what they may do, and what they are called
 *	tree/     names and attributes: lookup, stat, create, unlink, rename, chmod, xattrs
 *	open/     what all open files have in common: handles, positions, and reads that wait
 *	files/    what each kind of file does when it is read or written
 */
#ifndef ALARMFS_FS_CONTEXT_H
#define ALARMFS_FS_CONTEXT_H

#include <fuse_lowlevel.h>

#include "core/engine.h"
#include "fs/fs.h"
#include "os/timer.h"
#include "power/power.h"
#include "state/handover.h"
#include "state/store.h"
#include "text/config.h"

enum {
	SEEKER_BUCKETS = 509
};

/* An open file's number, by which the kernel names it. Never 0. */
typedef uint32_t handle_id_t;

/* Facts about the mount, which pass from each server to the next. */
struct session {
	handover_item_t item;
	nsec_t start_time;          /* wall */
	uint32_t restarts;          /* how many servers the mount has had before this one */
	struct buffer init_request; /* FUSE_INIT; see request/connection.c */
	nsec_t request_timeout;     /* see fuse_device_request_timeout() */
};

/* The group whose members may set wakeup alarms. */
struct wake_group {
	handover_item_t item;
	bool exists;
	gid_t gid;
	bool is_awaited; /* from wake_group_look_up() until the answer, or for a second at most */
};

struct fs {
	struct engine *engine;
	struct store *store;
	struct power *power;
	struct loop *loop;
	const struct config *config;
	const struct zone_source *zones;

	uid_t uid; /* the server's own user and group, who own every file that is not an alarm */
	gid_t gid;
	int fuse_fd;
	bool is_initialized; /* FUSE_INIT has been answered */
	bool is_stopping;
	struct session session;       /* written only by request/connection.c */
	struct wake_group wake_group; /* written only by user/names.c */
	struct listener listener;
	bool peekers_wait;           /* for the end of a notice of sleep; see files/alarm.c */
	enum sleep_phase told_phase; /* to those who have `power` in epoll, if `is_phase_told` */
	bool is_phase_told;
	question_id_t told_question;
	struct hook wake_peekers;
	/* Gets back the data of a reply_data() to a read that the freeze guard had answered. */
	void (*on_rejected)(struct fs *fs, handle_id_t id, const void *bytes, size_t size);
	struct list costly_lines;            /* see files/alarm_write.c */
	struct list seekers[SEEKER_BUCKETS]; /* see open/stream.c */

	/* The state of each part, which only that part's file can look into. */
	struct connection *connection;
	struct request_queue *queue;
	struct names *names;
	struct handles *handles;
	struct waits *waits;
	struct events *events;
	struct time_signals *time_signals;
	struct sleep_notice *sleep_notice;
};

static inline struct fs *fs_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

/* The account of the user who made the request. NULL without memory. */
static inline struct account *account_of(fuse_req_t request)
{
	return accounts_get(&fs_of(request)->engine->accounts, fuse_req_ctx(request)->uid);
}

#endif
