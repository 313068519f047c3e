/* Keeps the database in step with the engine. */
#ifndef ALARMFS_STORE_STORE_H
#define ALARMFS_STORE_STORE_H

#include <stdio.h>

#include "core/engine.h"
#include "os/timer.h"
#include "store/writer.h"

struct store {
	struct rtc_claim claim; /* starts out as what the last run stored */
	struct engine *engine;
	struct database database;
	struct writer writer;
	struct listener listener;
	struct hook hook;
	struct list unsaved; /* alarms that differ from their rows; each holds a reference */
	bool claim_unsaved;
	bool started;
	size_t commits_pending;
	size_t saves_pending;
	struct timer pause; /* nothing is saved while it is armed */
	nsec_t retry_pause;
	struct reason problem;  /* why the last write failed, or empty */
	char damaged[PATH_MAX]; /* where a damaged database is, or empty */
};

/*
 * Loads the stored alarms into the engine. Call store_finish() afterwards even if this fails; that
 * is also safe for a store that is all zeroes.
 */
int store_init(struct store *store, struct engine *engine, const struct zone_source *zones,
	       const char *directory, struct reason *reason);
/* Starts the writer's thread, which inherits the calling thread's present capabilities. */
int store_start(struct store *store, struct loop *loop);

/*
 * Stores all the drafts or none, and keeps their alarms alive until the completion has run. With
 * `durable`, they are on the disk by then. The completion always runs, perhaps before this returns.
 * A user's change is committed first and made only once that has succeeded: so what is accepted is
 * never lost, and what is refused changes nothing.
 */
void store_commit(struct store *store, const struct draft *drafts, size_t count, bool durable,
		  struct completion completion);
/* Stores the alarm as it then is, or its removal, soon; and tries until that succeeds. */
void store_save(struct store *store, struct alarm *alarm);
/* The same for `claim`. */
void store_save_claim(struct store *store);
/* Writes the store's lines of `status`. */
void store_describe(const struct store *store, FILE *out);

/*
 * Puts off saving until just after a fire that is `left` away. Waking the writer can take as long
 * as waking the reader, who may be waiting for the same processor.
 */
void store_defer_saves(struct store *store, nsec_t left);
/* Whether a completion has yet to run. */
bool store_is_committing(const struct store *store);
/* Stores what is unsaved, and flushes. */
void store_finish(struct store *store);

#endif
