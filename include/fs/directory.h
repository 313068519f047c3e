/* Directories: the top of the mount, time/, and one for each type of alarm. */
#ifndef ALARMFS_FS_DIRECTORY_H
#define ALARMFS_FS_DIRECTORY_H

#include "fs/handle.h"

extern const struct file_kind directory_kind;

#endif
