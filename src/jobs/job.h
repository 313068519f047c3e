/* One job in the runner, and its alarm. */
#ifndef ALARMFS_JOBS_JOB_H
#define ALARMFS_JOBS_JOB_H

#include <sys/types.h>

#include "run.h"

struct job {
	struct list link;
	struct runner *runner;
	enum alarm_type type; /* of the schedule in force; TYPE_COUNT if there is none */
	nsec_t file_changed;  /* the file's ctime when the alarm was last set from it, or 0 */
	struct watch alarm;   /* open for reading, to wait for fires */
	ino_t alarm_inode;
	struct run run;
	bool waits_for_update; /* the next update is to check whether a run is due */
	bool fault_is_logged;
	unsigned int absences; /* for directory.c: updates in a row that have not found the file */
	char name[];           /* of the file */
};

/* Adds a job to the runner's list. NULL if out of memory. */
struct job *job_add(struct runner *runner, const char *name);
/* The job's alarm and records stay, and a run that is under way goes on. */
void job_free(struct job *job);

void job_file_path(const struct job *job, char path[PATH_MAX]);

/*
 * Reads the job's file, and sets its alarm if the file has changed or the alarm is gone. A *fault*,
 * which is any reason why that cannot be done, is logged and recorded, and leaves the old schedule
 * in force. Returns whether to try again later, even if the file does not change.
 */
bool job_update(struct job *job);

/* For a job whose file is gone. Returns 0 or a negative errno. */
int job_remove_alarm(struct job *job);

/* Closes the job's descriptors on the mount. The next job_update() opens the alarm again. */
void job_close_alarm(struct job *job);

#endif
