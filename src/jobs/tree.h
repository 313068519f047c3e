/*
 * A run's tree of processes: the job's own, and all that it has started, in any process group or
 * session. While the run's monitor lives they are its descendants, since it is their subreaper. If
 * the monitor is killed, its orphans are found by a tag that each has inherited from the job.
 */
#ifndef ALARMFS_JOBS_TREE_H
#define ALARMFS_JOBS_TREE_H

#include <sys/types.h>

#include "core/buffer.h"
#include "jobs/records.h"

/* All zeroes is the tree of the caller's descendants. */
struct tree {
	run_id_t run;          /* processes with this run's tag are members too; or 0 */
	pid_t group;           /* a process group that is part of the tree; or 0 */
	struct buffer members; /* of struct process_status, as the last tree_signal() found them */
};

/* Tags the caller, and so each process that it starts, as a part of that run. */
void tree_tag(run_id_t run);
/* For a runner that a job has started: it is no part of that job's run. */
void tree_untag(void);

/*
 * Sends a signal, or with 0 none, to each member. Returns false once there is surely none left. A
 * process that has been found stays a member, even when its parent has gone.
 */
bool tree_signal(struct tree *tree, int signal);
void tree_finish(struct tree *tree);

#endif
