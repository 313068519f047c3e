#include "state/commit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "os/clock.h"
#include "os/log.h"
#include "state/flush.h"
#include "state/save.h"

/* Few enough that a fire never waits long behind them. */
enum {
	COMPLETIONS_A_TURN = 16
};
#define COMPLETIONS_SPAN NSEC_PER_MSEC

/*
 * A write must be refused if the disk could not take it, and only the writer's thread may ask the
 * disk. Its answer is trusted for this long, so that of a run of writes few have to wait for it.
 */
#define TRUST_SPAN (2 * NSEC_PER_MSEC)

/*
 * How long the writer may be busy with one batch before a commit bypasses it, a durable one does,
 * and one fails. The last is enough for a disk to spin up.
 */
#define BYPASS_AFTER (100 * NSEC_PER_MSEC)
#define BYPASS_DURABLE_AFTER NSEC_PER_SEC
#define FAIL_AFTER (10 * NSEC_PER_SEC)

/* A commit that waits for the writer. */
struct commit {
	struct job job;
	struct list link; /* in `store->commits` until its completion has run */
	struct commit_terms terms;
	struct completion completion;
	size_t count;
	struct alarm *alarms[]; /* each holds a reference */
};

/* The monotonic time at which the commit stops waiting, if the writer stays busy until then. */
static nsec_t end_of_wait(const struct commit *commit, nsec_t busy_since)
{
	const struct commit_terms *terms = &commit->terms;
	const nsec_t bypass = terms->durable ? BYPASS_DURABLE_AFTER : BYPASS_AFTER;
	const nsec_t span = terms->on_stall == STALL_BYPASS ? bypass
			    : terms->on_stall == STALL_FAIL ? FAIL_AFTER
							    : NSEC_NEVER;

	return nsec_min(nsec_add(busy_since, span), terms->deadline ? terms->deadline : NSEC_NEVER);
}

static nsec_t busy_since(struct store *store)
{
	return nsec_min(writer_busy_since(&store->writer), clock_read(BASE_MONOTONIC));
}

bool store_is_stalled(struct store *store)
{
	return busy_since(store) + BYPASS_AFTER <= clock_read(BASE_MONOTONIC);
}

static bool may_skip_writer(const struct store *store, const struct draft *drafts, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (drafts[i].alarm->commits_pending)
			return false;
	return clock_read(BASE_MONOTONIC) < store->trusted_until;
}

static void submit_commit(struct store *store, const struct draft *drafts, size_t count,
			  struct commit_terms terms, struct completion completion)
{
	struct commit *commit = malloc(sizeof(*commit) + count * sizeof(void *));
	struct buffer entries = {0};

	buffer_append(&entries, store->scratch.bytes, store->scratch.length);
	if (!commit || entries.failed || store->scratch.failed) {
		free(commit);
		buffer_finish(&entries);
		completion.done(completion.context, -ENOMEM, strerror(ENOMEM));
		return;
	}
	*commit = (struct commit){
		.job = {.kind = terms.durable ? JOB_DURABLE_COMMIT : JOB_COMMIT,
			.entries = entries,
			.has_several = count > 1},
		.terms = terms,
		.completion = completion,
		.count = count,
	};
	for (size_t i = 0; i < count; i++) {
		struct alarm *alarm = drafts[i].alarm;

		commit->alarms[i] = alarm;
		alarm->references++;
		/* If two drafts overlap, neither has the other's change. */
		if (alarm->commits_pending++ > 0)
			store_save(store, alarm);
	}
	list_append(&store->commits, &commit->link);
	timer_arm(&store->stall_check,
		  nsec_min(store->stall_check.armed, end_of_wait(commit, busy_since(store))));
	writer_submit(&store->writer, &commit->job);
}

void store_commit(struct store *store, const struct draft *drafts, size_t count,
		  struct commit_terms terms, struct completion completion)
{
	const bool lasts = count == 0 || type_lasts(drafts[0].alarm->type);

	terms.durable &= lasts;
	/* What happened before a write is stored before it. */
	save_append_slice(store);
	save_empty_scratch(store);
	for (size_t i = 0; i < count; i++)
		save_encode(store, drafts[i], &store->scratch);
	if (terms.durable || count == 0 || !may_skip_writer(store, drafts, count) ||
	    !journal_append(&store->journal, &store->scratch)) {
		submit_commit(store, drafts, count, terms, completion);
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
	if (!store_is_committing(store) && !store_is_failing(store) &&
	    store->health.journal_is_linked &&
	    clock_read(BASE_MONOTONIC) + TRUST_SPAN / 4 > store->trusted_until)
		store_commit(store, NULL, 0, (struct commit_terms){0},
			     (struct completion){ignore_result, NULL});
}

void store_overrule(struct store *store, struct alarm *alarm)
{
	if (alarm->commits_pending <= 1)
		save_append_alarm(store, alarm);
	store_save(store, alarm);
}

/* Runs the completion, and lets the alarms be saved again. */
static void complete(struct store *store, struct commit *commit, int result, const char *cause)
{
	list_remove(&commit->link);
	if (!store_is_committing(store))
		timer_arm(&store->stall_check, NSEC_NEVER);
	commit->completion.done(commit->completion.context, result, cause);
	for (size_t i = 0; i < commit->count; i++) {
		struct alarm *alarm = commit->alarms[i];

		if (--alarm->commits_pending == 0 && !list_is_empty(&alarm->unsaved)) {
			list_remove(&alarm->unsaved);
			list_append(&store->unsaved, &alarm->unsaved);
			store_save(store, alarm);
		}
	}
}

static void free_commit(struct store *store, struct commit *commit)
{
	for (size_t i = 0; i < commit->count; i++)
		engine_release(store->engine, commit->alarms[i], 1);
	buffer_finish(&commit->job.entries);
	free(commit);
}

/* A commit that failed may have reached the file all the same, so the journal overrules it. */
static void overrule(struct store *store, const struct commit *commit)
{
	for (size_t i = 0; i < commit->count; i++)
		store_overrule(store, commit->alarms[i]);
}

static void finish_commit(struct store *store, struct commit *commit)
{
	const struct job *job = &commit->job;

	if (job->is_abandoned) {
		/* The writer may have stored it after later changes. */
		for (size_t i = 0; i < commit->count; i++)
			store_save(store, commit->alarms[i]);
	} else if (job->result < 0) {
		overrule(store, commit);
	} else if (job->went_to_journal && !store_is_failing(store)) {
		store->trusted_until = clock_read(BASE_MONOTONIC) + TRUST_SPAN;
		if (commit->count && type_lasts(commit->alarms[0]->type))
			flush_plan(store, URGENCY_PROMPT);
	}
	if (!job->is_abandoned)
		complete(store, commit, job->result, job->reason.text);
	free_commit(store, commit);
}

/* Completes a commit that the writer has not got to, as its terms allow. */
static void stop_waiting(struct store *store, struct commit *commit, nsec_t since)
{
	const bool bypasses = commit->terms.on_stall == STALL_BYPASS && !store_is_failing(store) &&
			      store->health.journal_is_linked &&
			      journal_append(&store->journal, &commit->job.entries);

	if (!bypasses && commit->terms.on_stall == STALL_BYPASS) {
		commit->terms.on_stall = STALL_FAIL;
		if (end_of_wait(commit, since) > clock_read(BASE_MONOTONIC))
			return;
	}

	const bool is_withdrawn = writer_withdraw(&store->writer, &commit->job);

	if (bypasses)
		flush_plan(store, URGENCY_PROMPT);
	else if (!is_withdrawn)
		overrule(store, commit);
	complete(store, commit, bypasses ? 0 : -EIO, "the disk does not answer");
	if (is_withdrawn)
		free_commit(store, commit);
}

/* The commit whose wait ends first, or NULL if none has a limit. */
static struct commit *find_soonest(const struct store *store, nsec_t since)
{
	struct commit *soonest = NULL;
	nsec_t least = NSEC_NEVER;

	list_for_each (link, &store->commits) {
		struct commit *commit = container_of(link, struct commit, link);

		if (end_of_wait(commit, since) < least) {
			soonest = commit;
			least = end_of_wait(commit, since);
		}
	}
	return soonest;
}

void commit_on_stall_check(void *context)
{
	struct store *store = context;
	const nsec_t since = busy_since(store);
	struct commit *commit = find_soonest(store, since);

	if (commit && end_of_wait(commit, since) <= clock_read(BASE_MONOTONIC)) {
		stop_waiting(store, commit, since);
		commit = find_soonest(store, since);
	}
	timer_arm(&store->stall_check, commit ? end_of_wait(commit, since) : NSEC_NEVER);
}

bool store_is_committing(const struct store *store)
{
	return !list_is_empty(&store->commits);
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
		finish_commit(store, container_of(job, struct commit, job));
	}
}

void commit_on_finished(void *context)
{
	struct store *store = context;
	const bool was_failing = store_is_failing(store);
	struct store_health health;

	writer_take(&store->writer, &store->finished, &health);
	commit_note_health(store, &health);

	const nsec_t end = clock_read(BASE_MONOTONIC) + COMPLETIONS_SPAN;

	for (int i = 0; i < COMPLETIONS_A_TURN && !list_is_empty(&store->finished); i++) {
		finish_job(store, container_of(list_pop(&store->finished), struct job, link));
		if (clock_read(BASE_MONOTONIC) > end)
			break;
	}
	if (!list_is_empty(&store->finished))
		writer_remind(&store->writer);
	flush_plan_retry(store, was_failing);
}
