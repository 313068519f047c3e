/* Writes to `power`, `timezone` and `time/rtc`. Each takes one line, with or without a newline. */
#ifndef ALARMFS_FILES_CONTROL_H
#define ALARMFS_FILES_CONTROL_H

#include "fuse/handle.h"

int control_init(struct fs *fs);

void control_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);

#endif
