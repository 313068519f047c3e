/* Within the store: storing what a user asks for before it happens, and following the writer. */
#ifndef ALARMFS_STATE_COMMIT_H
#define ALARMFS_STATE_COMMIT_H

#include "state/store.h"

/* Runs the completions of a slice of the jobs that the writer has finished. */
void commit_on_finished(void *context);
/* Ends one commit, if any, that has waited for a stalled disk as long as it may. */
void commit_on_stall_check(void *context);
/* Takes over the writer's view of the disk, and logs what has changed. */
void commit_note_health(struct store *store, const struct store_health *health);

#endif
