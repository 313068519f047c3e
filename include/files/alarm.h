/* An alarm's file: reading waits for a fire, and writing gives commands. */
#ifndef ALARMFS_FILES_ALARM_H
#define ALARMFS_FILES_ALARM_H

#include "fuse/handle.h"

extern const struct file_kind alarm_kind;

/* Delivers a fire to the alarm's readers, or fails them if it was cancelled or missed. */
void alarm_file_on_change(struct fs *fs, const struct change *change);

#endif
