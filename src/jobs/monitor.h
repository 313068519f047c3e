/*
 * The monitor: a small process for each run. It needs nothing from the runner, so the runner can be
 * restarted or upgraded meanwhile. In this order, it
 *
 * 1. holds the alarm, and ends what is left of a run that was cut short;
 * 2. records the run, and only then collects its fire, so that one of the two always has the fire;
 * 3. starts the job, and logs its output;
 * 4. records how the job ended.
 */
#ifndef ALARMFS_JOBS_MONITOR_H
#define ALARMFS_JOBS_MONITOR_H

#include <sys/resource.h>
#include <sys/types.h>

#include "client/client.h"
#include "jobs/records.h"

/* A job's file, as the runner last read it. */
struct known_file {
	const char *path;
	digest_t stamp; /* see job_file_stamp() */
	digest_t line;  /* of the alarm line in force */
};

struct monitor_task {
	const char *name;       /* of the job */
	struct known_file file; /* its path is NULL for a monitor that only sweeps */
	const struct alarm_path *alarm;
	ino_t alarm_inode;
	struct run_record record;
	struct run_record last; /* the record that this one replaces */
	bool sweeps;   /* processes that are tagged with the record's id may be left over */
	bool collects; /* the alarm has the record's fire; false if the run only begins again */
	/* The monitor's end of the run's FIFO. A byte on it asks the monitor to end the job. */
	int fifo_fd;
	struct rlimit file_limit; /* the job's RLIMIT_NOFILE: the runner has raised its own */
};

/* Forks a monitor. Returns 0 or a negative errno. */
int monitor_start(const struct monitor_task *task);

#endif
