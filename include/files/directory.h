/* Directories: the top of the mount, time/, and one for each type of alarm. */
#ifndef ALARMFS_FILES_DIRECTORY_H
#define ALARMFS_FILES_DIRECTORY_H

#include "fuse/handle.h"

extern const struct file_kind directory_kind;

#endif
