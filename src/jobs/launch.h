/* The job's own process, from the monitor's fork to the exec of the job's file. */
#ifndef ALARMFS_JOBS_LAUNCH_H
#define ALARMFS_JOBS_LAUNCH_H

#include "monitor.h"

/*
 * Starts the job as the leader of a process group, and returns its id. `*output_fd` is then the
 * pipe that has its output. A file that may not or cannot be run says why there, and exits with
 * status 126.
 *
 * A negative errno means that nothing was run. It is -ECANCELED if the file has just been replaced
 * by one with another schedule, for which the fire is not meant. After any other, try again later.
 */
pid_t launch_job(const struct monitor_task *task, int *output_fd);

#endif
