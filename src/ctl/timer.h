/* For `import`: the times of a systemd.timer(5). */
#ifndef ALARMFS_CTL_TIMER_H
#define ALARMFS_CTL_TIMER_H

#include "entry.h"

/* `path` is that of the unit's file, or the name of a unit that systemd has. */
void timer_import(struct import *import, const char *path);

#endif
