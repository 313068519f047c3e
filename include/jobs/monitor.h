/*
 * The monitor: a small process for each run, which starts the job, logs its output, keeps the hold,
 * and records how it ended. It needs nothing from the runner, so the runner can be restarted.
 */
#ifndef ALARMFS_JOBS_MONITOR_H
#define ALARMFS_JOBS_MONITOR_H

#include <sys/resource.h>

#include "jobs/state.h"

struct monitor_task {
	struct job_key key;
	const char *file;
	const struct alarm_path *alarm;
	struct run_record run;    /* as the runner has recorded it */
	int hold_fd;              /* the alarm, with `hold` written to it; or -1 */
	struct rlimit file_limit; /* for the job: the runner has raised its own */
};

/*
 * Starts a monitor. Returns the runner's end of the run's FIFO, or a negative errno. That reports
 * EPOLLERR once the run is over, and a byte written to it asks the monitor to end the job.
 */
int monitor_start(const struct monitor_task *task);

#endif
