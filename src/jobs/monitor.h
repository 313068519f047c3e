/*
 * The monitor: a small process for each run, which starts the job, logs its output, keeps the hold
 * open, and records how the job ended. It needs nothing from the runner, so the runner can be
 * restarted or upgraded meanwhile.
 */
#ifndef ALARMFS_JOBS_MONITOR_H
#define ALARMFS_JOBS_MONITOR_H

#include <sys/resource.h>

#include "client/client.h"
#include "jobs/records.h"

struct monitor_task {
	const char *name; /* of the job */
	const char *file;
	const struct alarm_path *alarm;
	struct run_record record; /* as the runner has stored it */
	int hold_fd;              /* the alarm, with `hold` written to it; or -1 */
	struct rlimit file_limit; /* the job's RLIMIT_NOFILE: the runner has raised its own */
};

/*
 * Forks a monitor. Returns the runner's end of the run's FIFO, or a negative errno. That descriptor
 * reports EPOLLERR once the run is over, and a byte written to it asks the monitor to end the job.
 */
int monitor_start(const struct monitor_task *task);

#endif
