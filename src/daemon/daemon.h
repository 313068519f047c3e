/* The modes of the program that main() chooses between. Each returns the exit status. */
#ifndef ALARMFS_DAEMON_DAEMON_H
#define ALARMFS_DAEMON_DAEMON_H

#include "settings.h"

enum {
	EXIT_USAGE = 2
};

/* Mounts, and runs servers until it is stopped. Fills in `settings`. `name` is argv[0]. */
int supervisor_run(struct settings *settings, const struct arguments *arguments, const char *name);

/* --server, which only the supervisor passes. Fills in `settings` from KEPT_SETTINGS. */
int server_run(struct settings *settings, const char *handover_version);

/* --explain. Fails with 1 for a text that is refused, and 2 for a bad --type, --from or --count. */
int explain_run(const struct arguments *arguments);

#endif
