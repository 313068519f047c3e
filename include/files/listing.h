/* `list` and `stats`. */
#ifndef ALARMFS_FILES_LISTING_H
#define ALARMFS_FILES_LISTING_H

#include "fuse/handle.h"

extern const struct file_kind listing_kind;

/* Scans one more slice of alarms for one of the listings that are being prepared. */
void listings_scan_slice(struct fs *fs);

#endif
