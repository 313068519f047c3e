/* The FUSE session: mounting, receiving requests, and stopping. */
#ifndef ALARMFS_FS_SESSION_H
#define ALARMFS_FS_SESSION_H

#include "fuse/context.h"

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
/* Closes the FUSE connection. The caller unmounts. */
void fs_finish(struct fs *fs);

#endif
