/* The server, which answers the mount: its parts wired together, started, run and stopped. */
#ifndef ALARMFS_DAEMON_SERVER_H
#define ALARMFS_DAEMON_SERVER_H

#include "daemon/settings.h"

/* For the process that the supervisor starts. Fills in `settings`, and returns the exit status. */
int server_run(struct settings *settings, const char *handover_version);

#endif
