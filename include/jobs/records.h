/*
 * What the runner stores on disk, for its next start and for `alarmctl list`. Only records.c knows
 * the layout. Calls that return an int give a negative errno on failure.
 */
#ifndef ALARMFS_JOBS_RECORDS_H
#define ALARMFS_JOBS_RECORDS_H

#include <limits.h>

#include "core/type.h"
#include "jobs/result.h"
#include "text/line.h"
#include "text/reason.h"

/* A hash of some text, or 0 for unknown. */
typedef int64_t digest_t;
/* A random number that names one run. 0 for none. */
typedef int64_t run_id_t;

digest_t records_digest(const void *bytes, size_t length);

/* The event of `alarm-on`, at which a job's alarm line is set. */
enum job_event {
	EVENT_NONE, /* it is set when the runner starts */
	EVENT_BOOT,
	EVENT_RESUME,
	EVENT_SLEEP,
	EVENT_COUNT,
};

static inline const char *job_event_name(enum job_event event)
{
	return event == EVENT_BOOT ? "boot" : event == EVENT_RESUME ? "resume" : "sleep";
}

/* What a job's `# alarm:` line says, and when it applies. */
struct job_schedule {
	enum alarm_type type;
	struct line line; /* what follows the type; "" if the alarm is left for others to set */
	enum job_event event;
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
	"To run a job now, use 'alarmctl run'"

enum {
	WAITING_FOR_SIZE = 256
};

/* The fires that a job's last or next run stands for, and how far their tries have got. */
struct run_fires {
	int64_t count;
	nsec_t due;       /* of the latest, which the job gets as ALARM_DUE */
	nsec_t wall_due;  /* the same on the wall clock */
	nsec_t collected; /* the due time of the last fire taken from the alarm, be it a retry's */
	char label[COMMAND_LINE_MAX + 1];
	digest_t line;  /* of the job's alarm line at that fire */
	digest_t clock; /* names the clock that the due times are on; see job_alarm_clock() */
	digest_t boot;  /* of the kernel's boot id at that fire */

	int64_t try;     /* ALARM_TRY */
	int64_t attempt; /* how often this try has been started; more than once if it was cut short
			  */
	bool is_owed;    /* this try has yet to end: it waits, runs, or was cut short */
	char waiting_for[WAITING_FOR_SIZE]; /* a check that is false, or a queue; or "" */
	int64_t wakes;   /* how many spans of alarm-retry this try's wait has used */
	nsec_t retry_at; /* when the snooze that a monitor has written to the alarm is due, or 0 */
	nsec_t regular_at; /* when the fire that follows that snooze is due */
};

struct run_record {
	struct run_fires fires;
	struct run_result last;
	run_id_t id;         /* of `last` */
	nsec_t last_success; /* the start of the last run that succeeded, or 0 */
	nsec_t noticed; /* the due time of the last failure with a notice; 0 after a recovery */
};

enum {
	RUN_RESULT_SIZE = 256
};

/* As key=value lines. */
void run_result_print(const struct run_result *result, char text[RUN_RESULT_SIZE]);
void run_result_parse(const char *text, struct run_result *result);

/* For alarmctl's other commands */

struct job_summary {
	char *path; /* of the job's records; from malloc() */
	struct job_record record;
	struct run_record run;
	enum run_outcome outcome;
	bool has_runner;
};

/*
 * Reads the records of the caller's jobs on `mount`, removed ones too, for every directory of jobs.
 * A `mount` of NULL stands for every mount. The caller ends with records_free_summaries(), also
 * after a failure.
 */
int records_summarize(const char *mount, struct job_summary **jobs, size_t *count);
void records_free_summaries(struct job_summary *jobs, size_t count);

/*
 * Changes to the directory of records that has the job `name`, without its lock. That of
 * `directory` is preferred, and is the only one that will do if ALARM_JOBS_DIR is set.
 */
int records_enter(const char *mount, const char *directory, const char *name);

/* Gives the path of the records of a directory of jobs, or "". Returns whether its runner runs. */
bool records_find(const char *directory, char path[PATH_MAX]);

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

/* Short texts about the whole directory of jobs. */
enum records_note {
	NOTE_MOUNT_POINT, /* of the file system on which jobs were last seen */
	NOTE_BOOT, /* the id of the last boot in which the jobs of `alarm-on: boot` were set */
};

/* A note that was never written is "". */
void records_read_note(enum records_note note, char text[PATH_MAX]);
void records_write_note(enum records_note note, const char *text);

/* A job with no record gets an empty one, whose type is TYPE_COUNT. */
int job_record_read(const char *name, struct job_record *record);
int job_record_write(const char *name, const struct job_record *record);

/* After a failure the record is that of a job that has never fired. */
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
