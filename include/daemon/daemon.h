/* The daemon: its parts wired together, started, run and stopped. */
#ifndef ALARMFS_DAEMON_DAEMON_H
#define ALARMFS_DAEMON_DAEMON_H

#include "daemon/settings.h"

/* Returns the exit status. */
int daemon_run(struct settings *settings, const struct arguments *arguments);

#endif
