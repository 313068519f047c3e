/* One job in the runner: its alarm, and the start and end of its runs. */
#ifndef ALARMFS_JOBS_JOB_H
#define ALARMFS_JOBS_JOB_H

#include <sys/types.h>

#include "jobs/runner.h"
#include "jobs/state.h"

struct job {
	struct list link;
	struct runner *runner;
	enum alarm_type type; /* of the schedule in force; TYPE_COUNT if there is none */
	nsec_t file_changed;  /* the file's ctime when its schedule was last set, or 0 */
	struct watch alarm;   /* open for waiting */
	ino_t alarm_inode;
	struct watch run;      /* the run's FIFO, while there is a run */
	int hold_fd;           /* during a run, or -1 */
	bool owes_run;         /* one was cut short before this runner started */
	bool waits_for_update; /* to be served once the directory has been read again */
	bool fault_is_logged;
	unsigned int absences; /* how many readings of the directory in a row have not had it */
	char name[];
};

/* Adds a job to the runner, and takes up a run that is still under way. NULL without memory. */
struct job *job_add(struct runner *runner, const char *name);
void job_free(struct job *job);

struct job_key job_key(const struct job *job);
void job_file_path(const struct job *job, char path[PATH_MAX]);
/* Where its alarm is, or would be, if it were of `type`. */
void job_alarm_path(const struct job *job, enum alarm_type type, struct alarm_path *path);

bool job_is_running(const struct job *job);

/* Whether the alarm that the job waits on is still the one under its name, and still ours. */
bool job_is_attached(const struct job *job);
/* Opens the alarm, which must exist, to wait on it. Returns 0 or a negative errno. */
int job_attach(struct job *job);
void job_detach(struct job *job);

/* Starts a run if the alarm has fired, or one is owed, and none is under way. */
void job_serve(struct job *job);

/* Asks a run that is under way to end. It then counts as cut short. */
void job_stop(const struct job *job);

#endif
