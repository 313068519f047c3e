/* A server, as the supervisor sees it: a process that runs some program file, and its socket. */
#ifndef ALARMFS_DAEMON_CHILD_H
#define ALARMFS_DAEMON_CHILD_H

#include <sys/types.h>

#include "core/nsec.h"
#include "text/reason.h"

/* Where a server finds its end of the socket. */
enum {
	CHILD_CHANNEL_FD = 3
};

/* In place of a wait status: the child has died, but one of its threads still waits for a disk. */
enum {
	CHILD_STUCK = -1
};

enum child_stage {
	CHILD_NONE,
	CHILD_STARTING,
	CHILD_STANDBY, /* it waits for the last server to end */
	CHILD_LOADING,
	CHILD_SERVING,
	CHILD_STOPPED,
	CHILD_KILLED, /* for being too slow */
};

/* All zeroes is no child. */
struct child {
	enum child_stage stage;
	pid_t pid;
	int channel; /* -1 once the child has closed its end */
	int program;
	nsec_t start_time; /* monotonic */
};

/* Runs the open file `program` under the name `name`. The mount point is only there for ps(1). */
int child_start(struct child *child, int program, const char *name, const char *mount_point);
void child_kill(const struct child *child);
/* To be called once it has been waited for. This leaves `program` open. */
void child_forget(struct child *child);

/* "exited with status 1", or "was killed by signal 11 (Segmentation fault)". */
struct reason child_describe_end(int wait_status);

#endif
