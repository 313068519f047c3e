/* For `at` and `import`: putting a new job into the directory of jobs, and seeing that it will run.
 */
#ifndef ALARMFS_CTL_INSTALL_H
#define ALARMFS_CTL_INSTALL_H

#include <sys/types.h>

#include "core/buffer.h"
#include "jobs/records.h"

/* The caller's directory of jobs. */
struct destination {
	char directory[PATH_MAX];
	char records[PATH_MAX]; /* of the directory's runner; "" if it has never run */
	bool has_runner;
};

/* Who may read and execute a job, besides its owner. */
struct readers {
	bool everybody;
	uid_t user; /* or 0 for nobody */
};

/* Makes the directory if it is missing. */
int install_open(struct destination *to, struct reason *reason);

/*
 * Writes the job so that it appears whole and outlives a power cut. Fails with -EEXIST if the name
 * is taken, and with the job's fault if it has one.
 */
int install_job(const struct destination *to, const char *name, const struct buffer *text,
		struct readers readers, struct reason *reason);

/*
 * Waits for the runner, if there is one, to set the new job's alarm. If the daemon refuses that,
 * the job's file is removed again and this fails.
 */
int install_confirm(const struct destination *to, const char *name, struct reason *reason);

/* Warns, with the command to type, if no runner will be there. `wakes` is for a wakeup alarm. */
void install_advise(const struct destination *to, bool wakes);

#endif
