#include "store/store.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "os/log.h"
#include "store/load.h"

/* Few enough that a user's write never waits long behind them. */
enum {
	SAVES_A_JOB = 128
};

#define DELIVERY_PAUSE (200 * NSEC_PER_USEC)
#define RETRY_PAUSE_MIN NSEC_PER_SEC
#define RETRY_PAUSE_MAX NSEC_PER_MIN

/* A job, and what the loop keeps beside it. Without a completion it is a save, not a commit. */
struct batch {
	struct job job;
	struct completion completion;
	struct rtc_claim claim;
	struct alarm **alarms; /* each holds a reference; they lie behind the records */
	struct record records[];
};

static struct batch *batch_new(size_t capacity)
{
	struct batch *batch =
		malloc(sizeof(*batch) + capacity * (sizeof(struct record) + sizeof(void *)));

	if (batch) {
		*batch = (struct batch){.alarms =
						(struct alarm **)(void *)&batch->records[capacity]};
		batch->job.records = batch->records;
	}
	return batch;
}

static int batch_add(struct batch *batch, const struct draft *draft)
{
	struct record *record = &batch->records[batch->job.count];

	if (record_init_from_draft(record, draft) < 0) {
		record_finish(record);
		return -ENOMEM;
	}
	draft->alarm->references++;
	batch->alarms[batch->job.count++] = draft->alarm;
	return 0;
}

static void batch_free(struct batch *batch, struct engine *engine)
{
	for (size_t i = 0; i < batch->job.count; i++) {
		record_finish(&batch->records[i]);
		engine_release(engine, batch->alarms[i], 1);
	}
	free(batch);
}

void store_save(struct store *store, struct alarm *alarm)
{

	if (list_is_empty(&alarm->unsaved)) {
		alarm->references++;
		list_append(&store->unsaved, &alarm->unsaved);
	}
}

void store_save_claim(struct store *store)
{
	store->claim_unsaved = true;
}

/* Returns whether it found something to save. */
static bool submit_saves(struct store *store)
{
	struct batch *batch = NULL;

	list_for_each (link, &store->unsaved) {
		struct alarm *alarm = container_of(link, struct alarm, unsaved);
		const struct draft draft = draft_of(alarm);

		/* Until a commit is complete, its row is newer than the alarm. */
		if (alarm->commits_pending)
			continue;
		if (!batch)
			batch = batch_new(SAVES_A_JOB);
		if (!batch || batch->job.count == SAVES_A_JOB || batch_add(batch, &draft) < 0)
			break;
		list_remove(link);
		engine_release(store->engine, alarm, 1);
	}
	if (!batch && store->claim_unsaved)
		batch = batch_new(0);
	if (!batch)
		return false;
	if (store->claim_unsaved) {
		batch->claim = store->claim;
		batch->job.claim = &batch->claim;
		store->claim_unsaved = false;
	}
	store->saves_pending++;
	writer_submit(&store->writer, &batch->job);
	return true;
}

void store_commit(struct store *store, const struct draft *drafts, size_t count, bool durable,
		  struct completion completion)
{
	struct batch *batch = batch_new(count);
	int result = batch ? 0 : -ENOMEM;

	/* What happened before a write is stored before it. */
	if (!store->problem.text[0])
		submit_saves(store);

	for (size_t i = 0; i < count && result == 0; i++)
		result = batch_add(batch, &drafts[i]);
	if (result < 0) {
		completion.done(completion.context, result, strerror(-result));
		if (batch)
			batch_free(batch, store->engine);
		return;
	}
	for (size_t i = 0; i < count; i++)
		if (drafts[i].alarm->commits_pending++ > 0)
			store_save(
				store,
				drafts[i].alarm); /* two drafts overlap: save the merged result */
	batch->job.durable = durable;
	batch->completion = completion;
	store->commits_pending++;
	writer_submit(&store->writer, &batch->job);
}

static void before_wait(void *context)
{
	struct store *store = context;

	if (store->saves_pending == 0 && store->pause.armed == NSEC_NEVER)
		submit_saves(store);
}

static void note_failure(struct store *store, const struct reason *reason)
{
	if (strcmp(store->problem.text, reason->text) != 0)
		log_message(LOG_ERR, "cannot store alarms, so writes are refused: %s",
			    reason->text);
	store->problem = *reason;
}

static void note_outcome(struct store *store, const struct batch *batch)
{
	if (batch->job.result == 0) {
		if (!batch->completion.done && batch->job.count == 1 && batch->records[0].removed)
			return; /* removing a row that was never stored proves nothing */
		if (store->problem.text[0])
			log_message(LOG_INFO, "alarms are being stored again");
		store->problem.text[0] = '\0';
		store->retry_pause = RETRY_PAUSE_MIN;
		timer_arm(&store->pause, NSEC_NEVER);
		return;
	}
	note_failure(store, &batch->job.reason);
	/* A failed transaction may have reached the file all the same. */
	for (size_t i = 0; i < batch->job.count; i++)
		store_save(store, batch->alarms[i]);
	store->claim_unsaved |= batch->job.claim != NULL;
	if (store->pause.armed == NSEC_NEVER) {
		timer_arm_after(&store->pause, store->retry_pause);
		store->retry_pause = nsec_min(2 * store->retry_pause, RETRY_PAUSE_MAX);
	}
}

static void on_finished(void *context)
{
	struct store *store = context;
	struct list jobs;

	list_init(&jobs);
	writer_take(&store->writer, &jobs);
	for (struct list *link; (link = list_pop(&jobs));) {
		struct batch *batch = container_of(link, struct batch, job.link);

		note_outcome(store, batch);
		if (batch->completion.done) {
			batch->completion.done(batch->completion.context, batch->job.result,
					       batch->job.reason.text);
			for (size_t i = 0; i < batch->job.count; i++)
				batch->alarms[i]->commits_pending--;
			store->commits_pending--;
		} else {
			store->saves_pending--;
		}
		batch_free(batch, store->engine);
	}
}

/* What users ask for is committed before it happens. The rest is saved afterwards. */
static void on_change(void *context, const struct change *change)
{
	struct store *store = context;

	if (change->kind == CHANGE_FIRED || change->kind == CHANGE_MISSED ||
	    change->kind == CHANGE_COLLECTED || change->kind == CHANGE_MOVED ||
	    (change->kind == CHANGE_REMOVED && !store->started))
		store_save(store, change->alarm);
}

void store_describe(const struct store *store, FILE *out)
{
	fprintf(out, "store=%s\nstore_problem=%s\nstore_damaged=%s\n",
		store->problem.text[0] ? "failing" : "ok", store->problem.text, store->damaged);
}

static void replace_damaged(struct store *store, const struct reason *damage)
{
	const int result = database_move_aside(&store->database, store->damaged);

	if (result < 0) {
		memcpy(store->damaged, store->database.path, PATH_MAX);
		log_message(LOG_ERR, "%s is damaged (%s), and cannot be moved aside: %s",
			    store->damaged, damage->text, strerror(-result));
		return;
	}
	log_message(LOG_ERR, "%s is damaged (%s); moved it to %s, and rescued %zu alarms",
		    store->database.path, damage->text, store->damaged,
		    engine_alarm_count(store->engine));
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct table *table = &store->engine->tables[type];

		for (size_t slot = 0; slot < table->slot_count; slot++)
			if (table->slots[slot])
				store_save(store, table->slots[slot]);
	}
	store->claim_unsaved = true;
}

int store_init(struct store *store, struct engine *engine, const struct zone_source *zones,
	       const char *directory, struct reason *reason)
{
	*store = (struct store){
		.engine = engine,
		.listener = {.on_change = on_change, .context = store},
		.retry_pause = RETRY_PAUSE_MIN,
	};
	list_init(&store->unsaved);
	engine_listen(engine, &store->listener);

	int result = database_init(&store->database, directory, reason);

	if (result < 0)
		return result;
	result = load_alarms(&store->database, engine, zones, &store->claim, reason);
	if (result == -EBADMSG)
		replace_damaged(store, reason);
	else if (result < 0)
		return result;
	/* Alarms that are loaded must fire even if no more can be stored. */
	if (database_open(&store->database, reason) < 0)
		note_failure(store, reason);
	return 0;
}

int store_start(struct store *store, struct loop *loop)
{
	int result = timer_init(&store->pause, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){before_wait, store});

	if (result == 0)
		result = writer_init(&store->writer, &store->database, loop,
				     (struct callback){on_finished, store});
	if (result < 0)
		return result;
	loop_add_hook(loop, &store->hook, (struct callback){before_wait, store});
	store->started = true;
	return 0;
}

void store_defer_saves(struct store *store, nsec_t left)
{
	if (store->pause.armed == NSEC_NEVER)
		timer_arm_after(&store->pause, left + DELIVERY_PAUSE);
}

bool store_is_committing(const struct store *store)
{
	return store->commits_pending > 0;
}

void store_finish(struct store *store)
{
	if (!store->engine)
		return;
	if (store->started) {
		while (submit_saves(store))
			continue;
		writer_stop(&store->writer);
		on_finished(store);
		writer_finish(&store->writer);
	}
	timer_finish(&store->pause);
	database_finish(&store->database);
}
