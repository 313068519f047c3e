/* How one run of a job went, as a value and in words. */
#ifndef ALARMFS_JOBS_RESULT_H
#define ALARMFS_JOBS_RESULT_H

#include "text/format.h"

/* Why a run has failed, other than by its exit status. The values are stored. */
enum run_reason {
	REASON_NONE,
	REASON_TIMED_OUT,
	REASON_STOPPED,
	REASON_LAPSED,
};

/* How one run went. */
struct run_result {
	nsec_t due;   /* on the wall clock */
	nsec_t start; /* the same; 0 if there has been no run */
	int64_t try;
	bool finished;  /* false while the run is under way, and after it was cut short */
	bool cut_short; /* and its monitor has seen the last of its processes end */
	nsec_t duration;
	int exit_status; /* if `signal` is 0; NO_EXIT_STATUS for a run that was never started */
	int signal;
	enum run_reason reason;
};

enum {
	NO_EXIT_STATUS = -1,
};

enum run_outcome {
	RUN_NONE,
	RUN_RUNNING,
	RUN_CUT_SHORT,
	RUN_OK,
	RUN_FAILED,
};

/* RUN_RUNNING needs a monitor that `is_under_way`. */
enum run_outcome run_outcome(const struct run_result *result, bool is_under_way);
/* "timed out" and so on; NULL for REASON_NONE. */
const char *run_reason_name(enum run_reason reason);
/* The outcome and its cause, as in "failed (exit 3)". */
struct formatted run_describe(const struct run_result *result, enum run_outcome outcome);

/* Exit statuses, as timeout(1) and the shell give them. */
enum {
	STATUS_TIMED_OUT = 124,
	STATUS_NOT_BEGUN = 125,
	SIGNAL_EXIT_BASE = 128, /* plus the signal that ended a process */
};

/* A finished run's result as one exit status, which is 0 only for RUN_OK. */
int run_status(const struct run_result *result);

/* Prints `before`, and the result as the members of a JSON object. */
void run_print_json(const char *before, const struct run_result *result, enum run_outcome outcome);

#endif
