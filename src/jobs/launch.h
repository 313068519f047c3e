/* A monitor's children, from the fork to the exec. Each leads a process group of its own. */
#ifndef ALARMFS_JOBS_LAUNCH_H
#define ALARMFS_JOBS_LAUNCH_H

#include "monitor.h"

enum {
	EXIT_NOT_RUN = 126 /* as a shell exits for a file that it cannot execute */
};

/*
 * Starts the job, and returns its id. `*output_fd` is then the pipe that has its output. A
 * file that may not or cannot be run says why there, and exits with EXIT_NOT_RUN.
 *
 * A negative errno means that nothing was run. It is -ECANCELED if the file has just been replaced
 * by one with another schedule, for which the fire is not meant. After any other, try again later.
 */
pid_t launch_job(const struct monitor_task *task, int *output_fd);

/* A check or the notifier. */
struct helper {
	const char *path;
	const char *argument; /* or NULL */
	int input_fd;         /* or -1 for no input */
};

/* As launch_job(). */
pid_t launch_helper(const struct helper *helper, int *output_fd);

#endif
