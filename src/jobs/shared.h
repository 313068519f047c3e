/* The runner's state, which runner.c owns and shares with its directory, jobs and runs. */
#ifndef ALARMFS_JOBS_SHARED_H
#define ALARMFS_JOBS_SHARED_H

#include <limits.h>
#include <sys/resource.h>

#include "os/clock.h"
#include "os/timer.h"

/* How long changes to the directory are left to settle before the directory is read. */
#define RUNNER_SETTLE_TIME (100 * NSEC_PER_MSEC)

/*
 * An *update* checks the mount, reads the directory, and brings every job in line with its file.
 * Whatever finds something changed or amiss asks for one, with runner_update_within().
 */
struct runner {
	struct loop loop;
	char directory[PATH_MAX];
	char mount[PATH_MAX];      /* "" until one has been found; it then stays the same */
	char records[PATH_MAX];    /* the directory of records, for messages only */
	char prefix[NAME_MAX + 1]; /* of the names of the jobs' alarms: "USER.", or "" for root */
	struct rlimit file_limit;  /* RLIMIT_NOFILE before the runner raised it */
	bool connected;            /* a daemon answers at `mount` */
	bool stopping;             /* after SIGUSR1: no more runs are started */
	struct timer update_timer;

	/* Set by directory.c. */
	struct list jobs;
	struct watch inotify; /* an event here asks for an update */
	nsec_t retry_delay;   /* doubles with each update that meets a temporary failure */

	/* For runner.c only. */
	struct watch signals;
	struct watch mount_table; /* watched while not connected */
	bool update_is_due;
	bool has_logged_waiting; /* for the mount */
	bool exits;              /* after SIGTERM or SIGINT */
};

/* Asks for an update, no later than `delay` from now. */
static inline void runner_update_within(struct runner *runner, nsec_t delay)
{
	if (runner->update_timer.armed > clock_read(BASE_MONOTONIC) + delay)
		timer_arm_after(&runner->update_timer, delay);
}

/* Reports that the daemon has stopped or died. The next update connects again. */
static inline void runner_lose_connection(struct runner *runner)
{
	runner->connected = false;
	runner_update_within(runner, RUNNER_SETTLE_TIME);
}

#endif
