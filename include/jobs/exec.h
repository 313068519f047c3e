/* Becoming the job: its process group, descriptors, directory and environment. */
#ifndef ALARMFS_JOBS_EXEC_H
#define ALARMFS_JOBS_EXEC_H

#include "jobs/monitor.h"

/*
 * For a child of the monitor. If the job may not or cannot be run, this says why on `output_fd` and
 * exits with 126, as a shell does.
 */
_Noreturn void job_exec(const struct monitor_task *task, int output_fd);

#endif
