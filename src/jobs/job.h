/* One job in the runner: its alarm follows its file, and its runs follow its alarm. */
#ifndef ALARMFS_JOBS_JOB_H
#define ALARMFS_JOBS_JOB_H

#include "run.h"

enum job_presence {
	JOB_PRESENT,
	JOB_AWAY,    /* its file is not there, but may come back; it keeps its alarm and its fire */
	JOB_REMOVED, /* it has no alarm, and only its records are kept */
};

struct job {
	struct list link;
	struct runner *runner;
	struct job_alarm alarm;
	struct run run;
	digest_t digest;    /* of the file's text */
	digest_t line;      /* of the alarm line in force */
	digest_t stamp;     /* of the file's inode and ctime, when it was last read; 0 if missing */
	digest_t set_stamp; /* the same, when the alarm was last set from it; 0 if never */
	nsec_t update_at;   /* monotonic: when it wants job_update(); or NSEC_NEVER */
	nsec_t retry_delay; /* doubles with each update that meets a temporary fault */
	bool fire_waits;    /* the alarm has a fire that came before any change to the file */
	bool strays;        /* as in the job's record */
	bool is_logged;     /* its fault and warning have been logged by this runner */
	nsec_t fault_notice_at; /* monotonic: when a fault that lasts gets its notice; or 0 */

	/* From the file's settings. The monitor reads the others. */
	bool has_needs;
	bool is_once;
	digest_t queue; /* of its name; or 0 */
	enum job_event event;

	bool event_is_due; /* the alarm has yet to be set for that event */
	nsec_t turn_due;   /* see struct run_wish */

	/* Set by directory.c. */
	enum job_presence presence;
	nsec_t remove_at; /* monotonic, while it is away */
	bool is_new;      /* during an update: it had no file before */
	bool was_deleted; /* inotify has seen its file go */
	const char *name; /* of the file */
};

/* Adds a job to the runner's list, with what its records say. NULL if out of memory. */
struct job *job_add(struct runner *runner, const char *name);
/* The job's alarm and records stay, and a run that is under way goes on. */
void job_free(struct job *job);

void job_file_path(const struct job *job, char path[PATH_MAX]);

/* Gives the records, the alarm and any run of `from` to `to`, whose file is the same renamed. */
void job_rename(struct job *from, struct job *to);

/*
 * Reads the job's file, sets its alarm if the file has changed or the alarm is gone, and starts a
 * run if one is due. A *fault*, which is any reason why the file cannot be followed, is logged and
 * recorded, and leaves the old schedule in force.
 */
void job_update(struct job *job);

/* Acts on what the job's alarm and its requests call for. `turn` is for a job in a queue. */
void job_check(struct job *job, enum turn turn);

/* Asks for job_update() no later than `delay` from now. */
void job_update_within(struct job *job, nsec_t delay);

/* For a job whose file is gone for good: removes its alarm. Returns 0 or a negative errno. */
int job_remove(struct job *job);

#endif
