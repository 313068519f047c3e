/* `time_changed` and `time_tick`. */
#ifndef ALARMFS_FS_SIGNALS_H
#define ALARMFS_FS_SIGNALS_H

#include "fs/fs.h"

int signals_init(struct fs *fs);
/* For the changes that have no alarm. */
void signals_hear(struct fs *fs, const struct change *change);

#endif
