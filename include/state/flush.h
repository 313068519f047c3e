/* Within the store: when the journal is next flushed to the database. */
#ifndef ALARMFS_STATE_FLUSH_H
#define ALARMFS_STATE_FLUSH_H

#include "state/store.h"

#define RETRY_PAUSE_MIN NSEC_PER_SEC

/* Has the next flush begin within `delay`. */
void flush_after(struct store *store, nsec_t delay);
/* Sees to it that what has just gone to the journal reaches the device in time. */
void flush_plan(struct store *store, enum urgency urgency);
/* After news from the writer: a failing disk is tried again, at pauses that grow. */
void flush_plan_retry(struct store *store, bool was_failing);
void flush_on_timer(void *context);

#endif
