/* `list` and `stats`. */
#ifndef ALARMFS_FILES_LISTING_H
#define ALARMFS_FILES_LISTING_H

#include "fuse/handle.h"

extern const struct file_kind listing_kind;

/* Takes one of the listings that are being gathered a slice further. */
void listings_scan_slice(struct fs *fs);

#endif
