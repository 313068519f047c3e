#include "state/store.h"

#include <errno.h>
#include <string.h>

#include "os/log.h"
#include "state/commit.h"
#include "state/flush.h"
#include "state/load.h"
#include "state/save.h"
#include "state/vfs.h"

void store_describe(const struct store *store, FILE *out)
{
	const struct damage_report *report = journal_report(&store->journal);
	const bool in_place = store->health.damaged;

	fprintf(out, "store=%s\nstore_problem=%s\nstore_damaged=%s%s\nstore_lost=%s\n",
		store_is_failing(store) ? "failing" : "ok", store->health.problem.text,
		in_place || report->aside[0] ? store->directory.database : "",
		in_place ? "" : report->aside, report->lost.text);
}

static void unload(void *context, struct alarm *alarm)
{
	struct store *store = context;

	if (alarm->named)
		engine_remove(store->engine, alarm);
	save_mark_done(store, alarm);
}

static void add_to_scratch(void *context, struct alarm *alarm)
{
	struct store *store = context;

	if (alarm->named)
		save_encode(store, draft_of(alarm), &store->scratch);
}

/* An entry for each alarm, and the claim. The caller must finish the pack. */
static struct buffer encode_everything(struct store *store)
{
	entry_add_claim(save_empty_scratch(store), &store->claim);
	engine_for_each(store->engine, add_to_scratch, store);

	const struct buffer everything = store->scratch;

	store->scratch = (struct buffer){0};
	return everything;
}

static int rescue(struct store *store, const struct load *load, struct reason *reason)
{
	const struct reason damage = *reason;

	engine_for_each(store->engine, unload, store);

	const int result = load_rescued(load, reason);

	if (result < 0)
		return result;
	store->database.damaged = true;
	store->database.rescued = encode_everything(store);
	journal_report_loss(
		&store->journal, "%s is damaged (%s); rescued %zu alarms, and any others are lost",
		store->directory.database, damage.text, engine_alarm_count(store->engine));
	return 0;
}

static int restore(struct store *store, const struct zone_source *zones, const struct buffer *left,
		   struct reason *reason)
{
	struct entry_index recent;
	const struct load load = {&store->directory, &store->journal, &recent,
				  store->engine,     zones,           &store->claim};
	int result = state_directory_resume_install(&store->directory, store->database.aside);

	if (result >= 0)
		result = entry_index_init(&recent, left);
	if (result < 0)
		return reason_set(reason, -result, "cannot open %s: %s", store->directory.database,
				  strerror(-result));
	result = load_alarms(&load, reason);
	if (result == -EBADMSG)
		result = rescue(store, &load, reason);
	entry_index_finish(&recent);
	return result;
}

static int prepare(struct store *store, struct engine *engine, const char *directory,
		   struct reason *reason)
{
	*store = (struct store){
		.engine = engine,
		.database.directory = &store->directory,
		.listener = {.on_change = save_on_change, .context = store},
		.spill.job.kind = JOB_SPILL,
		.flush.job.kind = JOB_FLUSH,
		.retry_pause = RETRY_PAUSE_MIN,
	};
	vfs_skip_needless_calls();
	open_commands_init(&store->open_commands);
	list_init(&store->unsaved);
	list_init(&store->held_back);
	list_init(&store->finished);
	list_init(&store->commits);
	engine_listen(engine, &store->listener);
	return state_directory_init(&store->directory, directory, reason);
}

int store_init(struct store *store, struct engine *engine, const struct zone_source *zones,
	       const char *directory, struct reason *reason)
{
	struct buffer left = {0};
	int result = prepare(store, engine, directory, reason);

	if (result == 0)
		result = state_directory_open(&store->directory, reason);
	if (result == 0)
		result = journal_init(&store->journal, &store->directory, &left, reason);
	if (result == 0)
		result = restore(store, zones, &left, reason);
	buffer_finish(&left);
	if (result < 0)
		return result;
	/* Alarms that are loaded must fire even if no more can be stored. */
	writer_init(&store->writer, &store->database, &store->journal, false);
	commit_note_health(store, &store->writer.health);
	store->loaded = true;
	return 0;
}

static int start_writer(struct store *store, struct loop *loop)
{
	return writer_start(&store->writer, loop, (struct callback){commit_on_finished, store});
}

int store_take_over(struct store *store, struct engine *engine, const char *directory,
		    struct loop *loop, struct reason *reason)
{
	int result = prepare(store, engine, directory, reason);

	if (result < 0)
		return result;
	store->takes_over = true;
	store->loaded = true;
	result = journal_take_over(&store->journal, &store->directory);
	if (result == 0) {
		writer_init(&store->writer, &store->database, &store->journal, true);
		commit_note_health(store, &store->writer.health);
		result = start_writer(store, loop);
	}
	return result < 0 ? reason_set(reason, -result, "cannot start the store: %s",
				       strerror(-result))
			  : 0;
}

/* The writer has had no job yet, so the journal is still the loop's alone. */
static int fill_journal(struct store *store)
{
	struct buffer everything = encode_everything(store);
	int result = journal_replace_all(&store->journal, &everything);

	if (result < 0) {
		store->health.journal_is_linked = false;
		store->writer.health.journal_is_linked = false;
		result = journal_leave_tmpfs(&store->journal);
		if (result == 0)
			result = journal_replace_all(&store->journal, &everything);
	}
	buffer_finish(&everything);
	return result;
}

int store_start(struct store *store, struct loop *loop)
{
	int result = timer_init(&store->flush_timer, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){flush_on_timer, store});

	if (result == 0)
		result = timer_init(&store->stall_check, loop, BASE_MONOTONIC, TIMER_PLAIN,
				    (struct callback){commit_on_stall_check, store});
	if (result == 0)
		result = store->takes_over ? fill_journal(store) : start_writer(store, loop);
	if (result < 0)
		return result;
	loop->after_replies = (struct callback){save_before_wait, store};
	store->started = true;
	/* The last run may have owed the disk a flush, and the disk may be failing. */
	store->flush.wanted = journal_size(&store->journal) || !store->database.log_is_spent;
	flush_plan_retry(store, false);
	return 0;
}

/* Returns whether everything is on the device. What is not stays in the journal. */
static bool flush_at_stop(struct store *store)
{
	struct buffer *entries = save_empty_scratch(store);

	while (!list_is_empty(&store->unsaved)) {
		struct alarm *alarm = container_of(store->unsaved.next, struct alarm, unsaved);

		save_encode(store, draft_of(alarm), entries);
		save_mark_done(store, alarm);
	}
	if (store->claim_unsaved)
		entry_add_claim(entries, &store->claim);
	journal_spill(&store->journal, entries);

	const bool is_owed = journal_size(&store->journal) > 0;

	if (writer_flush_all(&store->writer, entries) == 0)
		return true;
	if (is_owed)
		log_message(LOG_ERR, "cannot store the latest changes, so %s: %s",
			    store->writer.health.journal_is_linked ? "a reboot may lose them"
								   : "they are lost",
			    store->writer.health.problem.text);
	return !is_owed;
}

void store_finish(struct store *store)
{
	if (!store->engine)
		return;
	if (store->started) {
		writer_stop(&store->writer);
		do
			commit_on_finished(store);
		while (!list_is_empty(&store->finished));
	}

	const bool is_flushed = store->loaded && flush_at_stop(store);

	timer_finish(&store->flush_timer);
	timer_finish(&store->stall_check);
	database_finish(&store->database);
	journal_finish(&store->journal, is_flushed);
	state_directory_finish(&store->directory);
	buffer_finish(&store->scratch);
}
