/*
 * Before it puts the machine to sleep, the daemon asks whether a check of stay_awake_while is true.
 * A child of the runner asks the checks, and writes the answer to the mount's `power`.
 */
#ifndef ALARMFS_JOBS_ANSWER_H
#define ALARMFS_JOBS_ANSWER_H

#include "shared.h"

/* Sees to the question in `status`, if there is one, unless that has been done. */
void answer_question(struct runner *runner, const char *status);

#endif
