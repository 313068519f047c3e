/* The short files that say how things stand: `next`, `error`, `status`, `power` and the clocks. */
#ifndef ALARMFS_FS_REPORT_H
#define ALARMFS_FS_REPORT_H

#include "fs/handle.h"

extern const struct file_kind report_kind;

#endif
