/*
 * The process that `alarmfs` starts. It holds the mount, so that readers outlive the server, and
 * starts a new server whenever there is none. It reads nothing that users write, and never touches
 * the mount. A crash, an upgrade and a restart are all the same to the old server: it is killed,
 * and the next one goes on from its last commit (see state/handover.h).
 */
#ifndef ALARMFS_DAEMON_SUPERVISOR_H
#define ALARMFS_DAEMON_SUPERVISOR_H

#include "daemon/settings.h"

/* `name` is the program's argv[0]. Returns the exit status. */
int supervisor_run(struct settings *settings, const struct arguments *arguments, const char *name);

#endif
