/* Following the directory of jobs, by inotify. */
#ifndef ALARMFS_JOBS_DIRECTORY_H
#define ALARMFS_JOBS_DIRECTORY_H

#include "jobs/runner.h"

/* From now on a change to the directory asks for an update. Returns 0 or a negative errno. */
int job_directory_watch(struct runner *runner);

/* Adds the jobs that an earlier runner knew, so that those removed since lose their alarms. */
void job_directory_recall(struct runner *runner);

/*
 * Reads the directory, and adds, updates and removes jobs. A directory that is missing is empty.
 * This frees jobs, so it must not be called from a callback of the loop's watches.
 */
void job_directory_update(struct runner *runner);

#endif
