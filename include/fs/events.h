/* `events`. Each reader has a bounded queue of its own, and so holds up nobody. */
#ifndef ALARMFS_FS_EVENTS_H
#define ALARMFS_FS_EVENTS_H

#include "fs/fs.h"

void events_hear(struct fs *fs, const struct change *change);
/* Answers the waiting reads, with all that has come since the last time. */
void events_settle(struct fs *fs);

#endif
