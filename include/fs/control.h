/* Writes to `power`, `timezone` and `time/rtc`. Each takes one line, with or without a newline. */
#ifndef ALARMFS_FS_CONTROL_H
#define ALARMFS_FS_CONTROL_H

#include "fs/handle.h"

int control_init(struct fs *fs);

void control_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);

#endif
