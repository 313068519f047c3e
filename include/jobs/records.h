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

/* A hash of some text, or 0 for unknown. */
typedef int64_t digest_t;
/* A random number that names one run. 0 for none. */
typedef int64_t run_id_t;

digest_t records_digest(const void *bytes, size_t length);

/* What a job's `# alarm:` line says. */
struct job_schedule {
	enum alarm_type type;
	struct line line; /* what follows the type; "" if the alarm is left for others to set */
};

struct job_record {
	char file[PATH_MAX];
	char alarm[NAME_MAX + 1]; /* the alarm's name within its type's directory */
	/* In force. The type is TYPE_COUNT if none was accepted yet. */
	struct job_schedule schedule;
	struct reason fault;   /* why the file is not in force, or "" */
	struct reason warning; /* about the file, or "" */
	bool strays;           /* the alarm has been set to something else than the file's line */
	digest_t digest;       /* of the file */
	/*
	 * When the file was found to be gone, or 0. The records of a job that has run are kept for
	 * a while, so that a file that is put back does not run again for the same fire.
	 */
	nsec_t removed;
};

#define JOB_STRAYS_WARNING                                                                         \
	"its alarm was set by hand, and no longer follows the file; touch the file to set it "     \
	"back. "                                                                                   \
	"To run a job now, write 'snooze 1s'"

/* A job's last run. */
struct run_record {
	run_id_t id;
	nsec_t due;    /* of the latest fire that the run stands for */
	int64_t count; /* of those fires */
	nsec_t late;
	char label[COMMAND_LINE_MAX + 1];
	digest_t line;   /* of the job's alarm line at that time */
	digest_t clock;  /* names the clock that `due` is on; see job_alarm_clock() */
	digest_t boot;   /* of the kernel's boot id */
	int64_t attempt; /* 1, or more for a run that repeats one that was cut short */
	nsec_t start;    /* on the wall clock */
	bool finished;   /* false while the run is under way, and after it was cut short */
	bool cut_short;  /* and its monitor has seen the last of its processes end */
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
/* Replaces the records of `to`. A run that is under way goes on, as a run of `to`. */
int records_rename_job(const char *from, const char *to);
void records_remove_job(const char *name);
/* Has the jobs that were added or renamed since the last call outlive a power cut. */
void records_flush(void);

/* The mount point of the file system on which jobs were last seen, or "". */
void records_read_mount_point(char path[PATH_MAX]);
void records_write_mount_point(const char *path);

/* A job with no record gets an empty one, whose type is TYPE_COUNT. */
int job_record_read(const char *name, struct job_record *record);
int job_record_write(const char *name, const struct job_record *record);

int run_record_read(const char *name, struct run_record *record);

/* Opens the FIFO for a new run: `ends[0]` is for the monitor, and `ends[1]` for the runner. */
int run_fifo_create(const char *name, int ends[2]);
/* Opens the runner's end, which fails unless a run is under way. Returns the descriptor. */
int run_fifo_open(const char *name);

/* For a monitor. `records` is from records_open_job(), and stays right if the job is renamed. */

int records_open_job(const char *name);
/* The record outlives a crash of the process. With `flush` it outlives a power cut too. */
int run_record_write(int records, const struct run_record *record, bool flush);
void run_record_remove(int records);

#endif
