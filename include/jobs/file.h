/* A job's file: which names count as jobs, what the file asks for, and what is wrong with it. */
#ifndef ALARMFS_JOBS_FILE_H
#define ALARMFS_JOBS_FILE_H

#include "jobs/records.h"

enum {
	RETRIES_MAX = 32,
	FIRES_PREVIEWED = 3,
};

enum notify_mode {
	NOTIFY_FAILURE,
	NOTIFY_OUTPUT,
	NOTIFY_NEVER,
};

/* What the lines `# alarm-KEY:` say, apart from alarm-on, which is a part of the schedule. */
struct job_settings {
	char needs[2 * COMMAND_LINE_MAX]; /* the checks, each ended by a NUL; then an empty one */
	nsec_t timeout;
	nsec_t retries[RETRIES_MAX];
	int64_t retry_count;
	char queue[NAME_MAX + 1];
	char user[NAME_MAX + 1];
	bool once;
	enum notify_mode notify;
	char addresses[COMMAND_LINE_MAX + 1]; /* with a space between two */
};

struct job_file {
	/* Its type is TYPE_COUNT if the job is masked, or has a fault that hides its schedule. */
	struct job_schedule schedule;
	struct job_settings settings;
	struct reason fault;   /* or "" */
	struct reason warning; /* all of them in one line, or "" */
	digest_t digest;       /* of the text, by which a job that was renamed is known; or 0 */
	bool is_masked;        /* it is a link to a device, such as /dev/null */
	bool is_meant_as_job;  /* unlike a README, it is executable or has an alarm line */
	bool can_run;          /* also with some faults, such as a bad alarm line */
};

/*
 * Gives the absolute path of `given`, or if that is NULL of the caller's default directory of jobs.
 * Links in a path that is absolute already are not resolved: they may be changed later.
 */
int job_directory_choose(const char *given, char directory[PATH_MAX], struct reason *reason);

/* Whether a file of this name is hidden, or was left by an editor or a package manager. */
bool job_file_is_leftover(const char *name);

/* Changes whenever the file at `path` does, or another takes its place. 0 if there is none. */
digest_t job_file_stamp(const char *path);

/*
 * Checks that the file at an absolute path is safe to run, and reads it. Returns 0, or the negative
 * errno of its fault. What follows the type in the alarm line is only cleaned here: the daemon
 * judges that text when it is written to the alarm.
 */
int job_file_read(const char *path, struct job_file *file);

/*
 * Adds the warnings for a file that has been read. `zones` is for parsing its alarm line. Returns
 * 0, or the negative errno of a fault that this has found.
 */
int job_file_advise(const char *path, struct job_file *file, const struct zone_source *zones);

/*
 * Gives the next fires of a schedule on the wall clock, as if it were set now, and returns how many
 * there are. Fails as the daemon would.
 */
int job_schedule_preview(const struct job_schedule *schedule, const struct zone_source *zones,
			 nsec_t fires[FIRES_PREVIEWED], struct reason *reason);

/* Finds the fault that a job with this text would have, also in its alarm line, with no daemon. */
int job_file_check_text(const char *text, const struct zone_source *zones, struct reason *reason);

#endif
