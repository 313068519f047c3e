/*
 * The monitor: a small process for each run. It needs nothing from the runner, so the runner can be
 * restarted or upgraded meanwhile. In this order, it
 *
 * 1. ends what is left of a run that was cut short;
 * 2. asks the job's checks, and if one is false records that the run waits, and exits;
 * 3. records the run, and only then collects its fire, so that one of the two always has the fire;
 * 4. starts the job, and logs its output;
 * 5. sets the alarm for the next try, records how the job ended, and sends the notice.
 *
 * Only monitors write a job's run record, and a job has one monitor at a time. So the runner starts
 * one for the other changes of that record too.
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

enum task_kind {
	TASK_RUN,    /* the steps above */
	TASK_MANUAL, /* for `alarmctl run`: no checks, retry or notice, and the fires stay as they
			are */
	TASK_SWEEP,  /* step 1 alone */
	TASK_WAIT,   /* record that the run waits for its turn in a queue */
	TASK_LAPSE,  /* record that the run has waited too long, and send the notice */
	TASK_STOP,   /* drop the run that is owed, and the tries that are left */
	TASK_FAULT,  /* send the notice of a fault */
};

struct monitor_task {
	enum task_kind kind;
	const char *name; /* of the job */
	struct known_file file;
	const struct alarm_path *alarm; /* NULL if the job has none */
	ino_t alarm_inode;
	struct run_record record; /* as it is stored, but with the id for this run */
	struct run_fires fires;   /* that the task is for */
	bool sweeps;       /* processes that are tagged with the record's id may be left over */
	bool collects;     /* the alarm has yet to give up `fires.collected` */
	digest_t boot;     /* of the kernel's boot id */
	const char *fault; /* for TASK_FAULT */
	int fifo_fd;       /* the monitor's end of the run's FIFO; see supervise.h */
	int client_fd;     /* for the answers to `alarmctl run` or `stop`; or -1 */
	struct rlimit file_limit; /* the job's RLIMIT_NOFILE: the runner has raised its own */
};

/* Forks a monitor. Returns 0 or a negative errno. */
int monitor_start(const struct monitor_task *task);

#endif
