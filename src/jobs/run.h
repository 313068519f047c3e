/*
 * The runner's side of one job's runs, of which there is one at a time. The run itself belongs to a
 * monitor (monitor.h). A run is *cut short* if a stop, a shutdown or a crash ends it, and then it
 * is started again by the next runner or together with the next fire.
 */
#ifndef ALARMFS_JOBS_RUN_H
#define ALARMFS_JOBS_RUN_H

#include "client/client.h"
#include "jobs/records.h"
#include "shared.h"

struct run {
	struct runner *runner;
	const char *name;  /* of the job */
	struct watch fifo; /* to the monitor; open while the run is under way */
	struct callback ended;
	int hold_fd; /* the job's alarm, with `hold` written to it; or -1 */
	/* A run is due without a fire: run_init() found one cut short, or run_start() failed. */
	bool is_owed;
};

/*
 * Adopts the run that an earlier runner started, if that is still under way. `name` must stay
 * valid. `ended` is called after each run.
 */
void run_init(struct run *run, struct runner *runner, const char *name, struct callback ended);
/* A run that is under way goes on. */
void run_finish(struct run *run);

bool run_is_under_way(const struct run *run);

/*
 * Writes `hold` to the alarm, which keeps the machine awake until the descriptor is closed. This
 * replaces an earlier hold. A failure is logged, and does not keep a job from running.
 */
void run_take_hold(struct run *run, const struct alarm_path *alarm);
void run_release_hold(struct run *run);

/* Begins the record of the next run: with the fires of the last run if that was cut short. */
void run_prepare(const struct run *run, struct run_record *record);

/* Adds a fire to the record. `line` is what a read of the alarm gave: "DUE COUNT LATE [LABEL]". */
void run_add_fire(struct run_record *record, char *line);

/* Gives the run up, and returns true, if the record has no fire or has had too many attempts. */
bool run_give_up_if_futile(struct run *run, const struct run_record *record);

/* Stores the record, and has a monitor execute `file`. Logs a failure, and returns its -errno. */
int run_start(struct run *run, const char *file, const struct alarm_path *alarm,
	      const struct run_record *record);

/* Asks the monitor, if there is one, to end the job. That normally cuts the run short. */
void run_stop(const struct run *run);

#endif
