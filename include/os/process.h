/* Starting a child process, and what /proc shows of other processes. */
#ifndef ALARMFS_OS_PROCESS_H
#define ALARMFS_OS_PROCESS_H

#include <stdbool.h>
#include <sys/types.h>

#include "core/nsec.h"

enum process_group {
	PROCESS_SAME_GROUP,
	PROCESS_NEW_GROUP,   /* as by setpgid(0, 0) */
	PROCESS_NEW_SESSION, /* as by setsid() */
};

/* What a child is to do: either `program` or `function` is set. */
struct process_options {
	/*
	 * Started with posix_spawnp(), which is cheap and safe in a large process with threads. The
	 * caller waits until the exec is done, and is told if it fails.
	 */
	const char *program;
	const char *const *arguments;   /* from argv[0], and ended by NULL */
	const char *const *environment; /* NULL for the caller's */

	/*
	 * Called in a fork(), for a child that has work to do before its exec, or that has no exec.
	 * Returns the exit status. Not for the server, which is large and has threads.
	 */
	int (*function)(const void *context);
	const void *context;

	enum process_group group;
	bool resets_signals; /* the child starts with no signal blocked or ignored */
};

/* Returns the child's id, or a negative errno. */
pid_t process_start(const struct process_options *options);

/*
 * Starts a child and waits for its end. Returns its wait status, or a negative errno if it could
 * not be started. A caller that ignores SIGCHLD has no status to collect, and gets 0.
 */
int process_run(const struct process_options *options);

/* Closes every descriptor from `first` on. */
void process_close_from(int first);

/* What /proc/PID/stat says of a process. */
struct process_status {
	pid_t id;
	pid_t parent;
	pid_t group;
	nsec_t start;   /* on the boot clock */
	bool has_ended; /* it is a zombie, with no thread left */
};

/* Returns 0 or a negative errno, which is -ENOENT or -ESRCH if there is no such process. */
int process_read_status(pid_t process, struct process_status *status);

/* Whether two threads belong to one process. */
bool process_same_thread_group(pid_t thread, pid_t other);

/*
 * Whether the thread has an unblocked signal pending, other than those that are ignored by default,
 * such as SIGCHLD and SIGWINCH. Also true if /proc does not say.
 */
bool process_has_pending_signal(pid_t thread);

/* Whether the thread began after `time`, on the boot clock. This shows that an id was reused. */
bool process_started_after(pid_t thread, nsec_t time);

/*
 * The thread's supplementary groups, from malloc(). NULL if the thread is gone, or if its file
 * system user id is not `uid`.
 */
gid_t *process_groups(pid_t thread, uid_t uid, size_t *count);

/* Whether the process is exiting or dumping core, and each thread that it has left is blocked. */
bool process_is_stuck_dying(pid_t process);

#endif
