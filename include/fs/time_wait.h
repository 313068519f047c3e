/* `time_changed` and `time_tick`. */
#ifndef ALARMFS_FS_TIME_WAIT_H
#define ALARMFS_FS_TIME_WAIT_H

#include "fs/handle.h"

extern const struct file_kind time_wait_kind;

int time_wait_init(struct fs *fs);
/* Wakes the readers after a change of the clock or the zone, or a resume. */
void time_wait_on_change(struct fs *fs, const struct change *change);

#endif
