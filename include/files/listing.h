/* `list` and `stats`. */
#ifndef ALARMFS_FILES_LISTING_H
#define ALARMFS_FILES_LISTING_H

#include "fuse/handle.h"

extern const struct file_kind listing_kind;

#endif
