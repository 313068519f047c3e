/* What `alarmctl list` shows: the mount's alarms, joined with the records of the caller's jobs. */
#ifndef ALARMFS_CTL_ROWS_H
#define ALARMFS_CTL_ROWS_H

#include "jobs/state.h"

/* The fields of the mount's `list`, in its order. */
enum list_column {
	COLUMN_TYPE,
	COLUMN_NAME,
	COLUMN_STATE,
	COLUMN_DUE,
	COLUMN_NEXT,
	COLUMN_REPEAT,
	COLUMN_WAITERS,
	COLUMN_OWNER,
	COLUMN_LABEL,
	COLUMN_COUNT,
};

enum run_outcome {
	RUN_NONE,
	RUN_RUNNING,
	RUN_CUT_SHORT,
	RUN_OK,
	RUN_FAILED,
};

struct listed_job {
	struct job_record record;
	struct run_record run; /* unless the outcome is RUN_NONE */
	enum run_outcome outcome;
	bool has_runner;
	bool has_row;
};

struct list_row {
	const char *fields[COLUMN_COUNT]; /* NULL where empty; all are for a job with no alarm */
	nsec_t left;                      /* NSEC_NEVER if no fire is to come */
	const struct listed_job *job;     /* or NULL */
};

struct list_rows {
	struct list_row *rows; /* the alarms, soonest first, and then the jobs that have none */
	size_t count;
	struct listed_job *jobs;
	size_t job_count;
	char *text;
};

/* Returns 0 or a negative errno. Either way list_rows_finish() follows. */
int list_rows_read(struct list_rows *rows, const char *mount);
void list_rows_finish(struct list_rows *rows);

#endif
