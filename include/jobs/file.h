/* A job's file: which names count as jobs, and its `# alarm:` line. */
#ifndef ALARMFS_JOBS_FILE_H
#define ALARMFS_JOBS_FILE_H

#include "text/line.h"

struct job_schedule {
	enum alarm_type type;
	struct line line; /* "" if the alarm is left for others to set */
};

/* Whether a file of this name is hidden, or was left by an editor or a package manager. */
bool job_file_is_leftover(const char *name);

/* Checks the file, and reads its `# alarm:` line. Only the daemon judges what follows the type. */
int job_file_read(const char *path, struct job_schedule *schedule, struct reason *reason);

#endif
