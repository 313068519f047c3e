/*
 * What the runner stores on disk, for its next start and for `alarmctl list`. Only records.c knows
 * the layout. Calls that return an int give a negative errno on failure.
 */
#ifndef ALARMFS_JOBS_RECORDS_H
#define ALARMFS_JOBS_RECORDS_H

#include <limits.h>

#include "core/type.h"
#include "text/line.h"
#include "text/reason.h"

/* What a job's `# alarm:` line says. */
struct job_schedule {
	enum alarm_type type;
	struct line line; /* what follows the type; "" if the alarm is left for others to set */
};

struct job_record {
	char file[PATH_MAX];
	char alarm[NAME_MAX + 1]; /* the alarm's name within its type's directory */
	struct job_schedule
		schedule;    /* in force; the type is TYPE_COUNT if none was accepted yet */
	struct reason fault; /* why the file is not in force, or "" */
};

/* A job's last run. */
struct run_record {
	nsec_t due;    /* of the latest fire that the run stands for */
	int64_t count; /* of those fires */
	nsec_t late;
	char label[COMMAND_LINE_MAX + 1];
	int64_t attempt; /* 1, or more for a run that repeats one that was cut short */
	nsec_t start;    /* on the wall clock */
	bool finished;   /* false while the run is under way, and after it was cut short */
	nsec_t duration;
	int exit_status; /* if `signal` is 0 */
	int signal;
};

/* For `alarmctl list` */

enum run_outcome {
	RUN_NONE,
	RUN_RUNNING,
	RUN_CUT_SHORT,
	RUN_OK,
	RUN_FAILED,
};

struct job_summary {
	struct job_record record;
	struct run_record run; /* unless the outcome is RUN_NONE */
	enum run_outcome outcome;
	bool has_runner;
};

/*
 * Reads the records of the caller's jobs on `mount`, for every directory of jobs. The caller frees
 * `*jobs`, also after a failure.
 */
int records_summarize(const char *mount, struct job_summary **jobs, size_t *count);

/* For the runner and its monitors. `name` is the name of a job's file. */

/*
 * Creates the directory of records for this mount and directory of jobs, checks that no other user
 * can write it, and locks it until the process ends. Its path is copied to `path`. It becomes the
 * working directory, and the calls below use relative paths, so a user who can write one of its
 * ancestors cannot swap in another directory.
 */
int records_open(const char *mount, const char *directory, char path[PATH_MAX],
		 struct reason *reason);

void records_for_each_job(void (*visit)(void *context, const char *name), void *context);
void records_remove_job(const char *name);

/* A job with no record gets an empty one, whose type is TYPE_COUNT. */
int job_record_read(const char *name, struct job_record *record);
int job_record_write(const char *name, const struct job_record *record);

int run_record_read(const char *name, struct run_record *record);
/* The record then outlives a crash of the process. It outlives a power cut only once flushed. */
int run_record_write(const char *name, const struct run_record *record);
void run_record_flush(const char *name);
void run_record_remove(const char *name);

/* Opens the FIFO for a new run: `ends[0]` is for the monitor, and `ends[1]` for the runner. */
int run_fifo_create(const char *name, int ends[2]);
/* Opens the runner's end, which fails unless a run is under way. Returns the descriptor. */
int run_fifo_open(const char *name);

#endif
