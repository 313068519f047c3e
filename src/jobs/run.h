/*
 * The runner's side of one job's runs, of which there is one at a time. The run itself belongs to a
 * monitor (monitor.h). A run is *cut short* if a stop, a shutdown, a crash or a shortage ends it.
 * It is then *owed*: it begins again, alone or together with the next fire.
 */
#ifndef ALARMFS_JOBS_RUN_H
#define ALARMFS_JOBS_RUN_H

#include "alarm.h"
#include "monitor.h"

struct run {
	struct job_alarm *alarm;
	struct watch fifo; /* to the monitor; open while the run is under way */
	struct callback ended;
	bool is_owed;
	bool has_leftovers; /* its monitor was killed, so some of its processes may live on */
	bool is_sweep;      /* the last monitor was started only to end those */

	/* The last run that this runner has started or adopted. */
	run_id_t id;
	nsec_t due;
	/* If that run has to be started again: not before this monotonic time. */
	nsec_t restart_at;
	nsec_t restart_delay;
};

/*
 * Adopts the run that an earlier runner started, if that is still under way. `ended` is called
 * whenever a monitor has ended.
 */
void run_init(struct run *run, struct job_alarm *alarm, struct callback ended);
/* A run that is under way goes on. */
void run_finish(struct run *run);

bool run_is_under_way(const struct run *run);

/* Starts a monitor to end what a killed monitor has left, if there may be anything. */
void run_sweep(struct run *run);

/*
 * Has a monitor execute the file if there is a fire that has not had its run, or a run is owed.
 * Returns NSEC_NEVER, or else the monotonic time at which to call again for a run that is due but
 * cannot start yet.
 */
nsec_t run_if_due(struct run *run, struct known_file file, struct fire_line *fire);

/* Asks the monitor, if there is one, to end the job. That normally cuts the run short. */
void run_stop(const struct run *run);

#endif
