/* Keeps the database in step with the engine. */
#ifndef ALARMFS_STORE_STORE_H
#define ALARMFS_STORE_STORE_H

#include "core/engine.h"
#include "os/timer.h"
#include "store/writer.h"

struct store {
	struct keeper keeper;
	struct engine *engine;
	struct database database;
	struct writer writer;
	struct listener listener;
	struct hook hook;
	struct list unsaved; /* alarms that differ from their rows; each holds a reference */
	bool claim_unsaved;
	bool started;
	size_t commits_under_way;
	size_t saves_under_way;
	struct timer pause; /* nothing is saved while it is armed */
	nsec_t retry_pause;
	struct reason problem;  /* why the last write failed, or empty */
	char damaged[PATH_MAX]; /* where a damaged database is, or empty */
};

/*
 * Loads the alarms. Whether it succeeds or not, store_finish() follows; so it may for all zeroes.
 */
int store_init(struct store *store, struct engine *engine, const struct zone_source *zones,
	       const char *directory, struct reason *reason);
/* Starts the writer's thread, which has the capabilities that its maker has then. */
int store_start(struct store *store, struct loop *loop);
/*
 * Puts off saving until just after a fire that is `left` away. Waking the writer can take as long
 * as waking the reader, who may be waiting for the same processor.
 */
void store_make_way(struct store *store, nsec_t left);
/* Whether a completion has yet to run. */
bool store_is_committing(const struct store *store);
/* Stores what is unsaved, and flushes. */
void store_finish(struct store *store);

#endif
