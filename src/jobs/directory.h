/* The directory of jobs, and the runner's list of jobs, which follows that directory. */
#ifndef ALARMFS_JOBS_DIRECTORY_H
#define ALARMFS_JOBS_DIRECTORY_H

#include "jobs/control.h"
#include "shared.h"

/* Starts with no jobs, and opens inotify. Returns 0 or a negative errno. */
int directory_init(struct runner *runner);
/* Frees the jobs. Their alarms stay, and their runs go on. */
void directory_finish(struct runner *runner);

/* Adds the jobs that an earlier runner recorded, so that those removed since lose their alarms. */
void directory_add_recorded_jobs(struct runner *runner);

/* Watches the directory, or for its coming. Returns whether it exists. */
bool directory_watch(struct runner *runner);

/*
 * Adds, updates and removes the jobs whose files have changed. While the directory is missing, its
 * jobs keep their alarms. This frees jobs, whose watches a turn of the loop may still refer to, so
 * call it between turns.
 */
void directory_update(struct runner *runner);

/* For machine.h. */
void directory_on_event(struct runner *runner, enum job_event event);
/* Takes a request of control.h, and with it `client`. */
void directory_take_request(struct runner *runner, enum request_kind kind, const char *name,
			    int client);

/* For all jobs: job_alarm_close(), run_stop() and run_is_under_way(). */
void directory_close_alarms(struct runner *runner);
void directory_stop_runs(struct runner *runner);
bool directory_has_running_job(struct runner *runner);

#endif
