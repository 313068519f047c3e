/*
 * What the runner follows of the machine: its sleeps, for `alarm-on`, the daemon's questions, and
 * the changes after which a check may give another answer. Each is watched only while it is needed.
 */
#ifndef ALARMFS_JOBS_MACHINE_H
#define ALARMFS_JOBS_MACHINE_H

#include "shared.h"

/* `on_event` is also called, with EVENT_NONE, when `runner->sleep` has changed in any other way. */
void machine_init(struct runner *runner,
		  void (*on_event)(struct runner *runner, enum job_event event));

/* Opens or closes the watches, as `has_waiting`, `has_events` and `connected` ask. */
void machine_update(struct runner *runner);

/* Has the checks of the waiting runs asked again soon. */
void machine_note_change(struct runner *runner);

#endif
