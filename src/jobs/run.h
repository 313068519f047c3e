/*
 * The runner's side of one job's runs, of which there is one at a time. The run itself belongs to a
 * monitor (monitor.h). A run is *cut short* if a stop, a shutdown, a crash or a shortage ends it.
 * Such a run is *owed*, and so is one that waits for its needs or its turn: it begins later, alone
 * or together with the next fire.
 */
#ifndef ALARMFS_JOBS_RUN_H
#define ALARMFS_JOBS_RUN_H

#include "alarm.h"
#include "jobs/control.h"
#include "monitor.h"

/* For a job in a queue: whether it may run now. */
enum turn {
	TURN_UNKNOWN,
	TURN_GRANTED,
	TURN_DENIED,
};

struct run {
	struct job_alarm *alarm;
	struct watch fifo;   /* to the monitor; open while one is under way */
	enum task_kind kind; /* of the last monitor */
	struct callback ended;

	/* From the run record, when the last monitor ended. */
	bool is_owed;
	bool is_waiting;
	bool has_leftovers; /* that monitor was killed, so some of its processes may live on */
	nsec_t retry_at;    /* this follows the snooze if somebody moves it */
	nsec_t regular_at;

	/* The last run that this runner has started a monitor for, or adopted. */
	run_id_t id;
	nsec_t collected;
	/* Another monitor for the same fire is started no sooner than this monotonic time. */
	nsec_t again_at;
	nsec_t delay;
	nsec_t hold_until; /* monotonic: until then the machine is kept awake for the job's needs */

	/* What `alarmctl` has asked for, until a monitor takes that over. */
	enum request_kind request;
	struct watch client;
	nsec_t stop_time; /* on the alarm's clock */
};

/*
 * Adopts the run that an earlier runner started, if that is still under way. `ended` is called
 * whenever a monitor has ended.
 */
void run_init(struct run *run, struct job_alarm *alarm, struct callback ended);
/* A run that is under way goes on. */
void run_finish(struct run *run);

/* Whether the job has a monitor. */
bool run_is_under_way(const struct run *run);
/* Whether that monitor may have processes of the job's. */
bool run_takes_turn(const struct run *run);

/* Starts a monitor to end what a killed monitor has left, if there may be anything. */
void run_sweep(struct run *run);
/* Starts a monitor to send the notice of a fault. */
void run_report_fault(struct run *run, struct known_file file, const char *fault);

/* What run_if_due() is told of the job. */
struct run_facts {
	struct known_file file;
	bool has_needs;
	enum turn turn;
};

/* What it asks of its caller. */
struct run_wish {
	nsec_t again_at; /* monotonic: call again then; or NSEC_NEVER */
	nsec_t turn_due; /* on the wall clock: a run that was due then needs its turn; or NSEC_NEVER
			  */
	bool holds;      /* keep the machine awake */
};

/*
 * Starts a monitor if `alarmctl run` has asked for one, there is a fire that has not had its run,
 * or a run is owed.
 */
struct run_wish run_if_due(struct run *run, const struct run_facts *facts, struct fire_line *fire);

/* Something has changed that a check may depend on: the next run_if_due() asks again. */
void run_ask_again(struct run *run);

/* Takes a request of control.h, and with it `client`. */
void run_take_request(struct run *run, enum request_kind kind, int client);
void run_refuse(struct run *run, const char *why);
/* Starts a monitor for `alarmctl stop`, if that has been asked for and the last one has ended. */
void run_serve_stop(struct run *run, struct known_file file, const struct fire_line *fire);

/* For the runner's own stop: asks the monitor to end the job, which normally cuts the run short. */
void run_stop(const struct run *run);

#endif
