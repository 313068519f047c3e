/* The FUSE file system, as the server starts, runs and stops it. */
#ifndef ALARMFS_FS_FS_H
#define ALARMFS_FS_FS_H

#include <stdbool.h>

#include "text/reason.h"

struct fs;

/* The parts of the server that the file system uses. They must outlive it. */
struct fs_setup {
	struct engine *engine;
	struct store *store;
	struct power *power;
	struct loop *loop;
	const struct config *config;
	const struct zone_source *zones;
};

/* Whether an earlier server has served this mount, and left its state in the handover. */
bool fs_has_predecessor(void);

/*
 * A server starts with these three, in this order. After a failure it must exit without
 * fs_finish(), which would undo what the next server is to take over.
 */
/* Needs no mount yet. NULL, with a reason, for bad mount options or without memory. */
struct fs *fs_create(const struct fs_setup *setup, const char *mount_options,
		     struct reason *reason);
/* Takes on the mount behind `fuse_fd`, with the files that the last server had open. */
int fs_start(struct fs *fs, int fuse_fd);
/* Takes on the requests that the last server left unanswered. Every other part must run by now. */
int fs_catch_up(struct fs *fs);

/* Applies the config after it has changed. fs_is_ready() says when that is done. */
void fs_reconfigure(struct fs *fs);
/* Whether FUSE_INIT has been answered, and the wake group has been looked up or given up on. */
bool fs_is_ready(const struct fs *fs);
bool fs_is_unmounted(const struct fs *fs);
bool fs_has_open_files(const struct fs *fs);

/* Fails the waiting reads, and all later waits and changes, with ESHUTDOWN. */
void fs_stop(struct fs *fs);
/* Closes what clients still have open, once no more requests will be served. */
void fs_close_files(struct fs *fs);
/* Frees `fs`, and closes the server's descriptor of /dev/fuse. The supervisor unmounts. */
void fs_finish(struct fs *fs);

#endif
