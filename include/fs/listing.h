/* `list` and `stats`. */
#ifndef ALARMFS_FS_LISTING_H
#define ALARMFS_FS_LISTING_H

#include "fs/fs.h"

/* Takes one of the listings that are being gathered a slice further. */
void listings_settle(struct fs *fs);

#endif
