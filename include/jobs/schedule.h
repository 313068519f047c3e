/* Keeping a job's alarm as its file says. */
#ifndef ALARMFS_JOBS_SCHEDULE_H
#define ALARMFS_JOBS_SCHEDULE_H

#include "jobs/job.h"

/*
 * Reads the job's file, and sets its alarm if the file has changed or the alarm is gone. A fault is
 * logged and recorded, and leaves the old schedule in force. Returns whether the fault is one that
 * may pass with no change to the file, and so is worth another try.
 */
bool job_schedule_update(struct job *job);

/* Removes the alarm of a job whose file is gone. Returns 0, or a negative errno. */
int job_schedule_remove(struct job *job);

#endif
