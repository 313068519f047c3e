#include "store/store.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "os/clock.h"
#include "os/log.h"
#include "store/load.h"
#include "store/vfs.h"

/* Few enough that a fire never waits long behind them. */
enum {
	SAVES_A_TURN = 128,
	COMPLETIONS_A_TURN = 16
};

/* A write is promised to be on the device within a second. This leaves 600 ms for the flush. */
#define FLUSH_DELAY (400 * NSEC_PER_MSEC)
/* And the progress of a series within a minute. */
#define PROGRESS_INTERVAL (59 * NSEC_PER_SEC)
/*
 * A write must be refused if the disk could not take it, and only the writer's thread may ask the
 * disk. Its answer is trusted for this long, so that of a run of writes few have to wait for it.
 */
#define TRUST_SPAN (2 * NSEC_PER_MSEC)
#define RETRY_PAUSE_MIN NSEC_PER_SEC
#define RETRY_PAUSE_MAX NSEC_PER_MIN

/* A commit that waits for the writer. */
struct commit {
	struct job job;
	struct completion completion;
	size_t count;
	struct alarm *alarms[]; /* each holds a reference */
};

static bool is_failing(const struct store *store)
{
	return store->health.problem.text[0] != '\0';
}

static void encode(const struct store *store, struct draft draft, struct pack *entries)
{
	if (!draft.removed)
		open_commands_apply(&store->open_commands, &draft);
	entry_add_draft(entries, &draft);
}

static struct pack *empty_scratch(struct store *store)
{
	store->scratch.length = 0;
	store->scratch.failed = false;
	return &store->scratch;
}

/* Flushing */

static void flush_after(struct store *store, nsec_t delay)
{
	const nsec_t time = nsec_add(clock_read(BASE_MONOTONIC), delay);

	if (time < store->flush_timer.armed)
		timer_arm(&store->flush_timer, time);
}

/* Sees to it that what has just gone to the journal reaches the device in time. */
static void plan_flush(struct store *store, enum urgency urgency)
{
	/* A disk that is failing is tried again at its own pace. */
	if (is_failing(store))
		return;
	if (urgency == URGENCY_PROMPT || !store->health.journal_is_linked) {
		flush_after(store, FLUSH_DELAY);
	} else if (urgency == URGENCY_PROGRESS && !store->has_progress) {
		store->has_progress = true;
		flush_after(store,
			    nsec_max(FLUSH_DELAY, store->progress_due - clock_read(BASE_BOOT)));
	}
}

static void on_flush_timer(void *context)
{
	struct store *store = context;

	if (store->has_progress)
		store->progress_due = clock_read(BASE_BOOT) + PROGRESS_INTERVAL;
	store->has_progress = false;
	store->flush.wanted = true;
}

static void submit_upkeep(struct store *store, struct upkeep *upkeep)
{
	if (!upkeep->wanted || upkeep->submitted)
		return;
	upkeep->wanted = false;
	upkeep->submitted = true;
	writer_submit(&store->writer, &upkeep->job);
}

/* Saving what has happened already */

static void save(struct store *store, struct alarm *alarm, enum urgency urgency)
{
	if (urgency > store->urgency && type_lasts(alarm->type))
		store->urgency = urgency;
	if (list_is_empty(&alarm->unsaved)) {
		alarm->references++;
		list_append(&store->unsaved, &alarm->unsaved);
	}
}

void store_save(struct store *store, struct alarm *alarm)
{
	save(store, alarm, URGENCY_PROMPT);
}

void store_save_claim(struct store *store)
{
	store->claim_unsaved = true;
}

static void mark_saved(struct store *store, struct alarm *alarm)
{
	list_remove(&alarm->unsaved);
	engine_release(store->engine, alarm, 1);
}

static bool append_alarm(struct store *store, struct alarm *alarm)
{
	encode(store, draft_of(alarm), empty_scratch(store));
	return journal_append(&store->journal, &store->scratch);
}

/* Puts a slice of what is unsaved in the journal. Returns whether another should follow. */
static bool append_saves(struct store *store)
{
	size_t count = 0;

	if (store->claim_unsaved) {
		entry_add_claim(empty_scratch(store), &store->claim);
		store->claim_unsaved = !journal_append(&store->journal, &store->scratch);
		plan_flush(store, URGENCY_PROMPT);
	}
	for (; count < SAVES_A_TURN && !list_is_empty(&store->unsaved); count++) {
		struct alarm *alarm = container_of(store->unsaved.next, struct alarm, unsaved);

		/* Until a commit is complete, what it stores is newer than the alarm. */
		if (alarm->commits_pending) {
			list_remove(&alarm->unsaved);
			list_append(&store->held_back, &alarm->unsaved);
		} else if (append_alarm(store, alarm)) {
			mark_saved(store, alarm);
		} else {
			break;
		}
	}
	if (count > 0)
		plan_flush(store, store->urgency);
	if (list_is_empty(&store->unsaved))
		store->urgency = URGENCY_NONE;
	return count == SAVES_A_TURN;
}

static void before_wait(void *context)
{
	struct store *store = context;

	if (append_saves(store))
		loop_skip_wait(store->writer.loop);
	store->spill.wanted = !store->spill_failed && journal_is_half_full(&store->journal);
	submit_upkeep(store, &store->spill);
	submit_upkeep(store, &store->flush);
}

/* What users ask for is committed before it happens. The rest is saved afterwards. */
static void on_change(void *context, const struct change *change)
{
	struct store *store = context;
	struct alarm *alarm = change->alarm;
	const bool goes_on = alarm && timing_earliest(&alarm->timing) != NSEC_NEVER;

	switch (change->kind) {
	case CHANGE_FIRED:
	case CHANGE_WENT_STALE:
		/* Periods that only add to an uncollected fire are counted again at a start. */
		if (!goes_on)
			save(store, alarm, URGENCY_PROMPT);
		else if (change->kind != CHANGE_FIRED ||
			 alarm->timing.fire.count <= change->fire.count)
			save(store, alarm, URGENCY_NONE);
		break;
	case CHANGE_COLLECTED:
		save(store, alarm, goes_on ? URGENCY_PROGRESS : URGENCY_PROMPT);
		break;
	case CHANGE_MOVED:
	case CHANGE_REMOVED:
		save(store, alarm, URGENCY_PROMPT);
		break;
	case CHANGE_SUSPEND:
		/* The battery may run out before the machine wakes. */
		if (store->started && store->flush_timer.armed != NSEC_NEVER)
			flush_after(store, 0);
		break;
	default:
		break;
	}
}

/* Committing what users ask for */

static bool may_skip_writer(const struct store *store, const struct draft *drafts, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (drafts[i].alarm->commits_pending)
			return false;
	return clock_read(BASE_MONOTONIC) < store->trusted_until;
}

static void submit_commit(struct store *store, const struct draft *drafts, size_t count,
			  enum job_kind kind, struct completion completion)
{
	struct commit *commit = malloc(sizeof(*commit) + count * sizeof(void *));
	struct pack entries = {0};

	pack_raw(&entries, store->scratch.bytes, store->scratch.length);
	if (!commit || entries.failed || store->scratch.failed) {
		free(commit);
		pack_finish(&entries);
		completion.done(completion.context, -ENOMEM, strerror(ENOMEM));
		return;
	}
	*commit = (struct commit){
		{.kind = kind, .entries = entries, .has_several = count > 1}, completion, count};
	for (size_t i = 0; i < count; i++) {
		struct alarm *alarm = drafts[i].alarm;

		commit->alarms[i] = alarm;
		alarm->references++;
		/* If two drafts overlap, neither has the other's change. */
		if (alarm->commits_pending++ > 0)
			store_save(store, alarm);
	}
	store->commits_pending++;
	writer_submit(&store->writer, &commit->job);
}

void store_commit(struct store *store, const struct draft *drafts, size_t count, bool durable,
		  struct completion completion)
{
	const bool lasts = count == 0 || type_lasts(drafts[0].alarm->type);
	const enum job_kind kind = durable && lasts ? JOB_DURABLE_COMMIT : JOB_COMMIT;

	/* What happened before a write is stored before it. */
	append_saves(store);
	empty_scratch(store);
	for (size_t i = 0; i < count; i++)
		encode(store, drafts[i], &store->scratch);
	if (kind != JOB_COMMIT || count == 0 || !may_skip_writer(store, drafts, count) ||
	    !journal_append(&store->journal, &store->scratch)) {
		submit_commit(store, drafts, count, kind, completion);
		return;
	}
	plan_flush(store, lasts ? URGENCY_PROMPT : URGENCY_NONE);
	for (size_t i = 0; i < count; i++)
		drafts[i].alarm->references++;
	completion.done(completion.context, 0, "");
	for (size_t i = 0; i < count; i++)
		engine_release(store->engine, drafts[i].alarm, 1);
}

/* A commit that failed may have reached the file all the same, so the journal overrules it. */
static void overrule(struct store *store, const struct commit *commit)
{
	for (size_t i = 0; i < commit->count; i++) {
		if (commit->alarms[i]->commits_pending == 1)
			append_alarm(store, commit->alarms[i]);
		store_save(store, commit->alarms[i]);
	}
}

static void complete(struct store *store, struct commit *commit)
{
	const struct job *job = &commit->job;

	if (job->result < 0) {
		overrule(store, commit);
	} else if (job->went_to_journal && !is_failing(store)) {
		store->trusted_until = clock_read(BASE_MONOTONIC) + TRUST_SPAN;
		if (commit->count && type_lasts(commit->alarms[0]->type))
			plan_flush(store, URGENCY_PROMPT);
	}
	commit->completion.done(commit->completion.context, job->result, job->reason.text);
	for (size_t i = 0; i < commit->count; i++) {
		struct alarm *alarm = commit->alarms[i];

		if (--alarm->commits_pending == 0 && !list_is_empty(&alarm->unsaved)) {
			list_remove(&alarm->unsaved);
			list_append(&store->unsaved, &alarm->unsaved);
			store_save(store, alarm);
		}
		engine_release(store->engine, alarm, 1);
	}
	store->commits_pending--;
	pack_finish(&commit->job.entries);
	free(commit);
}

bool store_is_committing(const struct store *store)
{
	return store->commits_pending > 0;
}

/* Following the writer */

static void note_health(struct store *store, const struct store_health *health)
{
	struct damage_report *report = journal_report(&store->journal);

	if (health->problem.text[0] &&
	    strcmp(health->problem.text, store->health.problem.text) != 0)
		log_message(LOG_ERR, "cannot store alarms, so writes are refused: %s",
			    health->problem.text);
	if (!health->problem.text[0] && is_failing(store))
		log_message(LOG_INFO, "alarms are being stored again");
	if (strcmp(health->aside, store->health.aside) != 0) {
		log_message(LOG_ERR, "moved the damaged database to %s%s",
			    store->directory.database, health->aside);
		memcpy(report->aside, health->aside, sizeof(report->aside));
	}
	store->health = *health;
	if (is_failing(store) || !health->journal_is_linked)
		store->trusted_until = 0;
}

static void plan_retry(struct store *store, bool was_failing)
{
	if (!is_failing(store)) {
		store->retry_pause = RETRY_PAUSE_MIN;
		/* No flush was planned for what went to the journal meanwhile. */
		if (was_failing)
			plan_flush(store, URGENCY_PROMPT);
	} else if (!was_failing ||
		   (store->flush_timer.armed == NSEC_NEVER && !store->flush.submitted)) {
		flush_after(store, store->retry_pause);
		store->retry_pause = nsec_min(2 * store->retry_pause, RETRY_PAUSE_MAX);
	}
}

static void finish_job(struct store *store, struct job *job)
{
	if (job == &store->spill.job) {
		store->spill.submitted = false;
		store->spill_failed = job->result < 0;
	} else if (job == &store->flush.job) {
		store->flush.submitted = false;
		store->spill_failed = false;
	} else {
		complete(store, container_of(job, struct commit, job));
	}
}

static void on_finished(void *context)
{
	struct store *store = context;
	const bool was_failing = is_failing(store);
	struct store_health health;

	writer_take(&store->writer, &store->finished, &health);
	note_health(store, &health);
	for (int i = 0; i < COMPLETIONS_A_TURN && !list_is_empty(&store->finished); i++)
		finish_job(store, container_of(list_pop(&store->finished), struct job, link));
	if (!list_is_empty(&store->finished))
		writer_remind(&store->writer);
	plan_retry(store, was_failing);
}

void store_describe(const struct store *store, FILE *out)
{
	const struct damage_report *report = journal_report(&store->journal);
	const bool in_place = store->health.damaged;

	fprintf(out, "store=%s\nstore_problem=%s\nstore_damaged=%s%s\nstore_lost=%s\n",
		is_failing(store) ? "failing" : "ok", store->health.problem.text,
		in_place || report->aside[0] ? store->directory.database : "",
		in_place ? "" : report->aside, report->lost.text);
}

/* Starting and stopping */

static void for_each_alarm(struct store *store, void (*visit)(struct store *, struct alarm *))
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct table *table = &store->engine->tables[type];

		for (size_t slot = 0; slot < table->slot_count; slot++)
			if (table->slots[slot])
				visit(store, table->slots[slot]);
	}
}

static void unload(struct store *store, struct alarm *alarm)
{
	if (alarm->named)
		engine_remove(store->engine, alarm);
	mark_saved(store, alarm);
}

static void keep_rescued(struct store *store, struct alarm *alarm)
{
	encode(store, draft_of(alarm), &store->database.rescued);
}

static int rescue(struct store *store, const struct load *load, struct reason *reason)
{
	const struct reason damage = *reason;

	for_each_alarm(store, unload);

	const int result = load_rescued(load, reason);

	if (result < 0)
		return result;
	store->database.damaged = true;
	for_each_alarm(store, keep_rescued);
	entry_add_claim(&store->database.rescued, &store->claim);
	journal_report_loss(
		&store->journal, "%s is damaged (%s); rescued %zu alarms, and any others are lost",
		store->directory.database, damage.text, engine_alarm_count(store->engine));
	return 0;
}

static int restore(struct store *store, const struct zone_source *zones, const struct pack *left,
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

int store_init(struct store *store, struct engine *engine, const struct zone_source *zones,
	       const char *directory, struct reason *reason)
{
	struct pack left = {0};

	*store = (struct store){
		.engine = engine,
		.database.directory = &store->directory,
		.listener = {.on_change = on_change, .context = store},
		.hook.after_replies = true,
		.spill.job.kind = JOB_SPILL,
		.flush.job.kind = JOB_FLUSH,
		.retry_pause = RETRY_PAUSE_MIN,
	};
	vfs_skip_needless_calls();
	open_commands_init(&store->open_commands);
	list_init(&store->unsaved);
	list_init(&store->held_back);
	list_init(&store->finished);
	engine_listen(engine, &store->listener);

	int result = state_directory_init(&store->directory, directory, reason);

	if (result == 0)
		result = journal_init(&store->journal, &store->directory, &left, reason);
	if (result == 0)
		result = restore(store, zones, &left, reason);
	pack_finish(&left);
	if (result < 0)
		return result;
	/* Alarms that are loaded must fire even if no more can be stored. */
	writer_init(&store->writer, &store->database, &store->journal);
	note_health(store, &store->writer.health);
	store->loaded = true;
	return 0;
}

int store_start(struct store *store, struct loop *loop)
{
	int result = timer_init(&store->flush_timer, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){on_flush_timer, store});

	if (result == 0)
		result = writer_start(&store->writer, loop, (struct callback){on_finished, store});
	if (result < 0)
		return result;
	loop_add_hook(loop, &store->hook, (struct callback){before_wait, store});
	store->started = true;
	/* The last run may have owed the disk a flush, and the disk may be failing. */
	store->flush.wanted = journal_size(&store->journal) || !store->database.log_is_spent;
	plan_retry(store, false);
	return 0;
}

/* Returns whether everything is on the device. What is not stays in the journal. */
static bool flush_at_stop(struct store *store)
{
	struct pack *entries = empty_scratch(store);

	while (!list_is_empty(&store->unsaved)) {
		struct alarm *alarm = container_of(store->unsaved.next, struct alarm, unsaved);

		encode(store, draft_of(alarm), entries);
		mark_saved(store, alarm);
	}
	if (store->claim_unsaved)
		entry_add_claim(entries, &store->claim);
	journal_spill(&store->journal, entries);

	const bool is_owed = journal_size(&store->journal) > 0;

	if (writer_flush_all(&store->writer, entries) == 0)
		return true;
	if (is_owed)
		log_message(LOG_ERR, "cannot store the latest changes, so %s: %s",
			    store->writer.health.journal_is_linked ? "a reboot will lose them"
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
			on_finished(store);
		while (!list_is_empty(&store->finished));
	}

	/* After a start that failed, the journal carries its report on to the next. */
	const bool has_report =
		store->loaded && !store->started && journal_report(&store->journal)->lost.text[0];
	const bool is_flushed = store->loaded && flush_at_stop(store);

	timer_finish(&store->flush_timer);
	database_finish(&store->database);
	journal_finish(&store->journal, is_flushed && !has_report);
	state_directory_finish(&store->directory);
	pack_finish(&store->scratch);
}
