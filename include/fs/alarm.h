/* An alarm's file: reading waits for a fire, and writing gives commands. */
#ifndef ALARMFS_FS_ALARM_H
#define ALARMFS_FS_ALARM_H

#include "fs/handle.h"

extern const struct file_kind alarm_kind;

/* Delivers a fire to the alarm's readers, or fails them if it was cancelled or missed. */
void alarm_file_on_change(struct fs *fs, const struct change *change);

/*
 * `to` is being renamed over `from`. The files that have `from` open go on with `to`, if their user
 * may read that. They can no longer write.
 */
void alarm_file_move_readers(struct fs *fs, struct alarm *from, struct alarm *to);
/* Gives the readers that have just been moved any fire or error that the alarm has already. */
void alarm_file_serve_readers(struct fs *fs, struct alarm *alarm);

#endif
