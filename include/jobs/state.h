/*
 * What the runner keeps on disk, for its next start and for `alarmctl list`. Each pair of a mount
 * and a job directory has a state directory, which holds:
 *
 *     .lock      locked by the runner while it lives
 *     NAME/job   the schedule in force and the job's fault, written by the runner
 *     NAME/run   the last run: begun by the runner, and finished by the run's monitor
 *     NAME/pipe  a FIFO that the monitor keeps open for reading for as long as the run lasts
 *
 * The records are key=value lines. A monitor and a runner may be of different releases, so keys may
 * be added but must keep their meaning. Calls that return an int give a negative errno on failure.
 */
#ifndef ALARMFS_JOBS_STATE_H
#define ALARMFS_JOBS_STATE_H

#include <glob.h>

#include "client/client.h"
#include "jobs/file.h"

#define JOB_STATE_OPENED "."

/* Names one job's records. */
struct job_key {
	const char *state; /* the state directory */
	const char *name;
};

struct job_record {
	char file[PATH_MAX];
	char alarm[NAME_MAX + 1];     /* its name within the type's directory */
	struct job_schedule schedule; /* the type is TYPE_COUNT if none was ever accepted */
	struct reason fault;          /* "" if there is none */
};

struct run_record {
	nsec_t due;
	int64_t count;
	nsec_t late;
	char label[COMMAND_LINE_MAX + 1];
	int64_t attempt; /* 1, or more for a run that repeats one that was cut short */
	nsec_t start;    /* on the wall clock */
	bool finished;   /* false while it runs, and after it was cut short */
	nsec_t duration;
	int exit_status; /* if `signal` is 0 */
	int signal;
};

/*
 * Makes the state directory, checks that no other user can write it, and locks it. Returns the
 * descriptor that holds the lock. The directory becomes the working directory, and the runner calls
 * it JOB_STATE_OPENED from then on, so whoever can write one above it cannot swap in another.
 */
int job_state_open(const char *mount, const char *directory, char state[PATH_MAX],
		   struct reason *reason);

/* Finds the caller's state directories for a mount. The caller ends with globfree(). */
void job_state_find(const char *mount, glob_t *found);

bool job_state_has_runner(const char *state);

int job_record_read(struct job_key key, struct job_record *record);
int job_record_write(struct job_key key, const struct job_record *record);

int run_record_read(struct job_key key, struct run_record *record);
/* Once this returns the record outlives a crash, and after run_record_flush() a power cut. */
int run_record_write(struct job_key key, const struct run_record *record);
void run_record_flush(struct job_key key);
void run_record_remove(struct job_key key);

/* Opens the FIFO for a new run: `ends[0]` is for the monitor, and `ends[1]` for the runner. */
int run_pipe_create(struct job_key key, int ends[2]);
/* Opens the runner's end, which fails unless a run is under way. Returns the descriptor. */
int run_pipe_open(struct job_key key);

/* Removes all of a job's records. */
void job_state_remove(struct job_key key);

#endif
