/* A job's file: which names count as jobs, and the file's `# alarm:` line. */
#ifndef ALARMFS_JOBS_FILE_H
#define ALARMFS_JOBS_FILE_H

#include "jobs/records.h"

/* Whether a file of this name is hidden, or was left by an editor or a package manager. */
bool job_file_is_leftover(const char *name);

/*
 * Checks that the file is safe to run, and reads its `# alarm:` line. What follows the type is only
 * cleaned here: the daemon judges that text when it is written to the alarm.
 */
int job_file_read(const char *path, struct job_schedule *schedule, struct reason *reason);

#endif
