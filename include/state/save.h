/* Within the store: putting what has happened already, such as a fire, in the journal. */
#ifndef ALARMFS_STATE_SAVE_H
#define ALARMFS_STATE_SAVE_H

#include "state/store.h"

/* Appends the draft to `entries`, with the commands that are open on its alarm applied. */
void save_encode(const struct store *store, struct draft draft, struct buffer *entries);
struct buffer *save_empty_scratch(struct store *store);

/* Puts the alarm as it is in the journal. Returns false if the ring has no room. */
bool save_append_alarm(struct store *store, struct alarm *alarm);
/* Puts a slice of what is unsaved in the journal. Returns whether another should follow. */
bool save_append_slice(struct store *store);
/* Takes an alarm off the list of unsaved ones, which may free it. */
void save_mark_done(struct store *store, struct alarm *alarm);

/* The store's listener and its hook. */
void save_on_change(void *context, const struct change *change);
void save_before_wait(void *context);

#endif
