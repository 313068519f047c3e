/* `list` and `stats`. */
#ifndef ALARMFS_FS_LISTING_H
#define ALARMFS_FS_LISTING_H

#include "fs/handle.h"

extern const struct file_kind listing_kind;

#endif
