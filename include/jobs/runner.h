/* What the parts of the job runner share. */
#ifndef ALARMFS_JOBS_RUNNER_H
#define ALARMFS_JOBS_RUNNER_H

#include <limits.h>
#include <sys/resource.h>

#include "os/clock.h"
#include "os/timer.h"

/* How long changes to the directory are left to settle before it is read. */
#define RUNNER_SETTLE_TIME (100 * NSEC_PER_MSEC)

struct runner {
	struct loop loop;
	struct list jobs;
	char directory[PATH_MAX];
	char mount[PATH_MAX];      /* "" until one has been found; it then stays the same */
	char state[PATH_MAX];      /* for messages */
	char prefix[NAME_MAX + 1]; /* of its alarms' names: "USER.", or "" for root */
	struct rlimit file_limit;  /* as it was at the start */
	struct watch changes;      /* inotify */
	struct timer update_timer;
	nsec_t retry_delay; /* doubles for as long as a fault that may pass does not */
	bool connected;     /* a daemon answers at `mount` */
	bool stopping;      /* no more runs are started */
};

/* Has the mount and the directory looked at again, within `delay`. */
static inline void runner_update_within(struct runner *runner, nsec_t delay)
{
	if (runner->update_timer.armed > clock_read(BASE_MONOTONIC) + delay)
		timer_arm_after(&runner->update_timer, delay);
}

#endif
