/*
 * How a monitor waits for a child, which is the job, a check or the notifier, while it reads the
 * child's output and listens for requests to stop.
 */
#ifndef ALARMFS_JOBS_SUPERVISE_H
#define ALARMFS_JOBS_SUPERVISE_H

#include "output.h"
#include "tree.h"

struct supervision {
	int signal_fd;
	int fifo_fd;           /* from the runner */
	struct output *output; /* of the child */
	pid_t child;           /* 0 once that process has ended */
	int wait_status;
	bool has_children;

	bool is_signalled; /* the monitor has had SIGTERM or SIGINT */
	bool runner_stops; /* the runner's service is being stopped */
	bool user_stops;   /* by `alarmctl stop`, or an interrupted `alarmctl run` */
	nsec_t stop_at;    /* monotonic: when any of these three ends the child; or NSEC_NEVER */
};

/* Blocks the signals, and makes the caller the subreaper. Returns 0 or a negative errno. */
int supervise_init(struct supervision *supervision, int fifo_fd, struct output *output);
/* From now on signals end the caller, and the kernel reaps its children. */
void supervise_finish(void);

/* Handles the next event. Returns false if the monotonic time `until` has come. */
bool supervise_turn(struct supervision *supervision, nsec_t until);

/* Whether anybody has asked for a stop by now. */
bool supervise_is_stopped(struct supervision *supervision);

/*
 * Waits for the child's end, for at most `limit` awake, or until a stop. Returns whether it ended.
 */
bool supervise_child(struct supervision *supervision, pid_t child, nsec_t limit);

/*
 * Gives each process of the tree SIGTERM and the whole grace, and then SIGKILL. Returns true when
 * none is left. Unless it `insists`, it returns false soon after the SIGKILL, which a process that
 * is stuck in the kernel outlives.
 */
bool supervise_end_tree(struct supervision *supervision, struct tree tree, bool insists);

#endif
