/* The runner's state, which runner.c owns and shares with its directory, jobs and runs. */
#ifndef ALARMFS_JOBS_SHARED_H
#define ALARMFS_JOBS_SHARED_H

#include <errno.h>
#include <limits.h>
#include <sys/resource.h>

#include "jobs/records.h"
#include "os/clock.h"
#include "os/timer.h"

/* How long changes to the directory are left to settle before the directory is read. */
#define RUNNER_SETTLE_TIME (100 * NSEC_PER_MSEC)
/* The pauses between tries of what has failed for the moment. */
#define RETRY_DELAY_MIN NSEC_PER_SEC
#define RETRY_DELAY_MAX (5 * NSEC_PER_MIN)

enum sleep_state {
	SLEEP_STATE_UNKNOWN,
	SLEEP_STATE_AWAKE,
	SLEEP_STATE_GOING,  /* there is a notice of sleep */
	SLEEP_STATE_DOZING, /* the machine has woken, but its sleep is not over */
};

/*
 * An *update* checks the mount, and brings the jobs that ask for it in line with their files.
 * Whatever finds something changed or amiss asks for one, with runner_update_within().
 */
struct runner {
	struct loop loop;
	char directory[PATH_MAX];
	char mount[PATH_MAX];      /* "" until one has been found; it then stays the same */
	char records[PATH_MAX];    /* the directory of records, for messages only */
	char prefix[NAME_MAX + 1]; /* of the names of the jobs' alarms: "USER.", or "" for root */
	struct rlimit file_limit;  /* RLIMIT_NOFILE before the runner raised it */
	const struct zone_source *zones; /* or NULL */
	digest_t boot;                   /* of the kernel's boot id */
	bool knows_user; /* else `prefix` is from the records, or is the user's id */
	bool can_peek;   /* the daemon has been seen to know `collect` */
	bool connected;  /* a daemon answers at `mount` */
	bool stopping;   /* after SIGUSR1: no more runs are started */
	struct timer update_timer;

	/* Set by directory.c. */
	struct list jobs;
	void *jobs_by_name; /* for tsearch(3) */
	struct watch inotify;
	int directory_watch;   /* inotify's number for the directory, or -1 */
	ino_t directory_inode; /* as of the last scan, or 0 */
	dev_t directory_device;
	bool needs_scan;    /* the next update is to read the directory, and update every job */
	bool is_missing;    /* the directory is not there, or its file system is not mounted */
	bool is_empty;      /* as of the last scan */
	bool awaits_mount;  /* a new mount may bring jobs */
	nsec_t retry_delay; /* doubles with each scan that fails */
	bool has_waiting;   /* a job's run waits for its needs or its turn */
	bool has_events;    /* a job has `alarm-on: sleep` or `resume` */
	bool boot_is_due;   /* the jobs with `alarm-on: boot` have yet to be set in this boot */

	/* Set by machine.c. */
	enum sleep_state sleep;
	nsec_t slept;     /* how long the machine had slept in all, when `sleep` was read */
	bool has_changed; /* the next update is to ask the checks again */
	void (*on_event)(struct runner *runner, enum job_event event);
	struct watch power;
	struct watch uevents;
	struct watch routes;
	bool may_answer;  /* the runner's user may write to `power` */
	bool is_asked;    /* the daemon has sent SIGURG, so it has questions */
	int64_t answered; /* the number of the daemon's last question */

	/* For runner.c only. */
	struct watch requests;
	char boot_id[NAME_MAX];
	bool boot_is_noted;
	bool missed_directory; /* it was not there when the runner first looked */
	struct watch signals;
	struct watch mount_table; /* watched while a mount is awaited */
	bool update_is_due;
	bool has_logged_waiting; /* for the mount */
	bool has_records;
	bool exits; /* after SIGTERM or SIGINT */
};

static inline nsec_t back_off(nsec_t delay)
{
	return nsec_min(2 * delay, RETRY_DELAY_MAX);
}

/* Whether the errno says that memory, descriptors or processes have run out. */
static inline bool is_shortage(int error)
{
	return error == ENOMEM || error == EMFILE || error == ENFILE || error == EAGAIN;
}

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
