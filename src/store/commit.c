#include "store/commit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "os/clock.h"
#include "os/log.h"
#include "store/flush.h"
#include "store/save.h"

/* Few enough that a fire never waits long behind them. */
enum {
	COMPLETIONS_A_TURN = 16
};

/*
 * A write must be refused if the disk could not take it, and only the writer's thread may ask the
 * disk. Its answer is trusted for this long, so that of a run of writes few have to wait for it.
 */
#define TRUST_SPAN (2 * NSEC_PER_MSEC)

/* A commit that waits for the writer. */
struct commit {
	struct job job;
	struct completion completion;
	size_t count;
	struct alarm *alarms[]; /* each holds a reference */
};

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
	save_append_slice(store);
	save_empty_scratch(store);
	for (size_t i = 0; i < count; i++)
		save_encode(store, drafts[i], &store->scratch);
	if (kind != JOB_COMMIT || count == 0 || !may_skip_writer(store, drafts, count) ||
	    !journal_append(&store->journal, &store->scratch)) {
		submit_commit(store, drafts, count, kind, completion);
		return;
	}
	flush_plan(store, lasts ? URGENCY_PROMPT : URGENCY_NONE);
	for (size_t i = 0; i < count; i++)
		drafts[i].alarm->references++;
	completion.done(completion.context, 0, "");
	for (size_t i = 0; i < count; i++)
		engine_release(store->engine, drafts[i].alarm, 1);
}

static void ignore_result(void *context, int result, const char *cause)
{
	(void)context, (void)result, (void)cause;
}

void store_expect_commit(struct store *store)
{
	if (!store->commits_pending && !store_is_failing(store) &&
	    store->health.journal_is_linked &&
	    clock_read(BASE_MONOTONIC) + TRUST_SPAN / 4 > store->trusted_until)
		store_commit(store, NULL, 0, false, (struct completion){ignore_result, NULL});
}

/* A commit that failed may have reached the file all the same, so the journal overrules it. */
static void overrule(struct store *store, const struct commit *commit)
{
	for (size_t i = 0; i < commit->count; i++) {
		if (commit->alarms[i]->commits_pending == 1)
			save_append_alarm(store, commit->alarms[i]);
		store_save(store, commit->alarms[i]);
	}
}

static void complete(struct store *store, struct commit *commit)
{
	const struct job *job = &commit->job;

	if (job->result < 0) {
		overrule(store, commit);
	} else if (job->went_to_journal && !store_is_failing(store)) {
		store->trusted_until = clock_read(BASE_MONOTONIC) + TRUST_SPAN;
		if (commit->count && type_lasts(commit->alarms[0]->type))
			flush_plan(store, URGENCY_PROMPT);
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

void commit_note_health(struct store *store, const struct store_health *health)
{
	struct damage_report *report = journal_report(&store->journal);

	if (health->problem.text[0] &&
	    strcmp(health->problem.text, store->health.problem.text) != 0)
		log_message(LOG_ERR, "cannot store alarms, so writes are refused: %s",
			    health->problem.text);
	if (!health->problem.text[0] && store_is_failing(store))
		log_message(LOG_INFO, "alarms are being stored again");
	if (strcmp(health->aside, store->health.aside) != 0) {
		log_message(LOG_ERR, "moved the damaged database to %s%s",
			    store->directory.database, health->aside);
		memcpy(report->aside, health->aside, sizeof(report->aside));
	}
	store->health = *health;
	if (store_is_failing(store) || !health->journal_is_linked)
		store->trusted_until = 0;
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

void commit_on_finished(void *context)
{
	struct store *store = context;
	const bool was_failing = store_is_failing(store);
	struct store_health health;

	writer_take(&store->writer, &store->finished, &health);
	commit_note_health(store, &health);
	for (int i = 0; i < COMPLETIONS_A_TURN && !list_is_empty(&store->finished); i++)
		finish_job(store, container_of(list_pop(&store->finished), struct job, link));
	if (!list_is_empty(&store->finished))
		writer_remind(&store->writer);
	flush_plan_retry(store, was_failing);
}
