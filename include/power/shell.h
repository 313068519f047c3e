/* Runs one shell command at a time, without making the loop wait for it. */
#ifndef ALARMFS_POWER_SHELL_H
#define ALARMFS_POWER_SHELL_H

#include <sys/types.h>

#include "os/loop.h"

/* May be zeroed at first. */
struct shell {
	struct loop *loop;
	struct watch exit; /* a pidfd */
	pid_t pid;         /* 0 unless a command runs */
	struct completion completion;
};

/*
 * `command` must be a constant or come from the config: never text from the mount. The completion
 * always runs, perhaps at once. It fails with -EIO if the command does, and with -EBUSY while the
 * previous one still runs.
 */
void shell_run(struct shell *shell, struct loop *loop, const char *command,
	       struct completion completion);
/* Leaves a command running, since it may be the one that shuts the machine down. */
void shell_finish(struct shell *shell);

#endif
