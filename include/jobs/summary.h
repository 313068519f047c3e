/* What alarmctl's commands say of a job, from its records. */
#ifndef ALARMFS_JOBS_SUMMARY_H
#define ALARMFS_JOBS_SUMMARY_H

#include "jobs/records.h"

#define JOB_NO_RUNNER_FAULT "no runner is there to run it; start alarmfs-jobs"

/* The name of the job's file. */
const char *job_summary_name(const struct job_summary *job);
/* What the job's run waits for, or NULL. */
const char *job_summary_waiting_for(const struct job_summary *job);
/* The job's warnings in one line, or NULL. `text` may be used for them. */
const char *job_summary_warnings(const struct job_summary *job, char text[2 * REASON_SIZE]);

/* Prints `before`, the members of a JSON object, and its closing brace. */
void job_summary_print_json(const char *before, const struct job_summary *job);

#endif
