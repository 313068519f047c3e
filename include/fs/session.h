/* The FUSE session: receiving requests, taking over from the last server, and stopping. */
#ifndef ALARMFS_FS_SESSION_H
#define ALARMFS_FS_SESSION_H

#include "fs/context.h"

/* Whether an earlier server has served this mount, and left its state. */
bool fs_has_predecessor(void);
/*
 * Makes the session, with the options that the file system is mounted with, and restores the last
 * server's alarms. Call fs_finish() even if this fails. It is also safe on a zeroed structure.
 */
int fs_init(struct fs *fs, const char *options, struct reason *reason);
/* Takes on the mount behind `fuse_fd`, with the files that the last server had open. */
int fs_start(struct fs *fs, int fuse_fd);
/* Once every part runs: queues the requests that the last server has left unanswered. */
int fs_catch_up(struct fs *fs);

/* Fails the waiting reads, and all later ones, with ESHUTDOWN. */
void fs_stop(struct fs *fs);
/* Closes what clients still have open, once no more requests will be served. */
void fs_close_files(struct fs *fs);
/* Closes our descriptor of the FUSE connection. The supervisor unmounts. */
void fs_finish(struct fs *fs);

#endif
