/* The programs that a monitor runs besides the job: the checks, and the notifier. */
#ifndef ALARMFS_JOBS_HELPERS_H
#define ALARMFS_JOBS_HELPERS_H

#include "jobs/file.h"
#include "supervise.h"

/* Returns 0 if the check is true, -ENODATA if it is false, and another error if it is broken. */
int helpers_ask_check(struct supervision *supervision, const char *word, struct reason *reason);

/* Asks the checks in turn. At the first that is false, says which and why, and returns false. */
bool helpers_ask_checks(struct supervision *supervision, const struct job_settings *settings,
			char why[WAITING_FOR_SIZE]);

/* How a run has ended, or what keeps a job from running. */
struct job_notice {
	const char *job;
	nsec_t due;
	int status;         /* see run_status() */
	const char *reason; /* the same in words */
	const char *label;
	const char *text; /* the output */
	size_t length;
};

/*
 * Runs the notifier if the settings call for that. `noticed` is that of the run record, and so is
 * the result. A failure that is not the `last_try` is no news yet.
 */
nsec_t helpers_notify(struct supervision *supervision, const struct job_settings *settings,
		      const struct job_notice *notice, bool is_last_try, nsec_t noticed);

#endif
