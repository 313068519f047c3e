/*
 * The loop's side of the store: when to flush, saving what has happened, committing what users ask
 * for, and starting and stopping. writer.c is the side that waits for the disk.
 */
#include "store_private.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "load.h"
#include "os/clock.h"
#include "os/log.h"

/* The work of one turn of the loop: so little that a fire never waits long behind it. */
enum {
	SAVES_A_TURN = 128,
	COMPLETIONS_A_TURN = 16
};
#define COMPLETIONS_SPAN NSEC_PER_MSEC

/* A write is promised to be on the device within a second. This leaves 600 ms for the flush. */
#define FLUSH_DELAY (400 * NSEC_PER_MSEC)
/* The progress of a series is promised to be there within a minute. */
#define PROGRESS_INTERVAL (59 * NSEC_PER_SEC)
#define RETRY_PAUSE_MIN NSEC_PER_SEC
#define RETRY_PAUSE_MAX NSEC_PER_MIN

/* How long the writer may be busy with one batch of tasks before `enum stall_policy` applies. */
#define BYPASS_AFTER (100 * NSEC_PER_MSEC)
#define BYPASS_DURABLE_AFTER NSEC_PER_SEC
#define FAIL_AFTER (10 * NSEC_PER_SEC) /* enough for a disk to spin up */

/* A call of store_commit() that waits for the writer. */
struct commit {
	struct task task;
	struct list link; /* in `store->commits` until its completion has run */
	struct commit_terms terms;
	struct completion completion;
	size_t count;
	struct alarm *alarms[]; /* with a reference to each */
};

/* The disk's health */

static bool is_disk_failing(const struct store *store)
{
	return store->health.problem.text[0] != '\0';
}

/* Adopts what the writer reports, and logs what has changed. */
static void update_health(struct store *store, const struct store_health *health)
{
	const char *problem = health->problem.text;

	if (problem[0] && strcmp(problem, store->health.problem.text) != 0)
		log_message(LOG_ERR, "cannot store alarms, so writes are refused: %s", problem);
	if (!problem[0] && is_disk_failing(store))
		log_message(LOG_INFO, "alarms are being stored again");
	if (strcmp(health->aside, store->health.aside) != 0) {
		log_message(LOG_ERR, "moved the damaged database to %s%s",
			    store->directory.database, health->aside);
		memcpy(journal_report(&store->journal)->aside, health->aside, STATE_NAME_SIZE);
	}
	store->health = *health;
}

void store_describe(const struct store *store, FILE *out)
{
	const struct damage_report *report = journal_report(&store->journal);
	const bool in_place = store->health.damaged;

	fprintf(out, "store=%s\nstore_problem=%s\nstore_damaged=%s%s\nstore_lost=%s\n",
		is_disk_failing(store) ? "failing" : "ok", store->health.problem.text,
		in_place || report->aside[0] ? store->directory.database : "",
		in_place ? "" : report->aside, report->lost.text);
}

/* When to flush the journal to the database */

static void flush_within(struct store *store, nsec_t delay)
{
	const nsec_t time = nsec_add(clock_read(BASE_MONOTONIC), delay);

	if (time < store->flush_timer.armed)
		timer_arm(&store->flush_timer, time);
}

/* Sees to it that what has just gone to the journal reaches the device in time. */
static void plan_flush(struct store *store, enum urgency urgency)
{
	/* plan_retry() sets the pace for a failing disk. */
	if (is_disk_failing(store))
		return;
	if (urgency == URGENCY_PROMPT || !store->health.journal_is_linked) {
		flush_within(store, FLUSH_DELAY);
	} else if (urgency == URGENCY_PROGRESS && !store->has_progress) {
		store->has_progress = true;
		flush_within(store,
			     nsec_max(FLUSH_DELAY, store->progress_due - clock_read(BASE_BOOT)));
	}
}

/* After a report from the writer: a failing disk is tried again, at pauses that double. */
static void plan_retry(struct store *store, bool was_failing)
{
	if (!is_disk_failing(store)) {
		store->retry_pause = RETRY_PAUSE_MIN;
		/* No flush was planned for what went to the journal while the disk failed. */
		if (was_failing)
			plan_flush(store, URGENCY_PROMPT);
	} else if (!was_failing ||
		   (store->flush_timer.armed == NSEC_NEVER && !store->flush.submitted)) {
		flush_within(store, store->retry_pause);
		store->retry_pause = nsec_min(2 * store->retry_pause, RETRY_PAUSE_MAX);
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

/* Turning alarms into entries of the journal */

static size_t bucket_of(const struct alarm *alarm)
{
	return (size_t)(alarm->id % OPEN_COMMAND_BUCKETS);
}

void store_drop_open_command(struct open_command *open)
{
	if (open->alarm)
		list_remove(&open->link);
	open->alarm = NULL;
}

void store_add_open_command(struct store *store, struct open_command *open,
			    const struct alarm *alarm, const struct command *command,
			    nsec_t written)
{
	store_drop_open_command(open);
	*open = (struct open_command){.alarm = alarm, .command = command, .written = written};
	list_append(&store->open_commands[bucket_of(alarm)], &open->link);
}

/* Appends the draft to `entries`, with its alarm's open commands applied, oldest first. */
static void encode(const struct store *store, struct draft draft, struct buffer *entries)
{
	list_for_each (link, &store->open_commands[bucket_of(draft.alarm)]) {
		const struct open_command *open = container_of(link, struct open_command, link);

		/* A command that fails here changes nothing, just as it would at the close. */
		if (open->alarm == draft.alarm && !draft.removed)
			timing_apply(&draft.timing, open->command, open->written);
	}
	entry_add_draft(entries, &draft);
}

static struct buffer *empty_scratch(struct store *store)
{
	store->scratch.length = 0;
	store->scratch.failed = false;
	return &store->scratch;
}

static void add_to_scratch(void *context, struct alarm *alarm)
{
	struct store *store = context;

	if (alarm->named)
		encode(store, draft_of(alarm), &store->scratch);
}

/* An entry for the RTC claim, and one for each alarm. The caller must finish the buffer. */
static struct buffer encode_everything(struct store *store)
{
	entry_add_claim(empty_scratch(store), &store->claim);
	engine_for_each(store->engine, add_to_scratch, store);

	const struct buffer everything = store->scratch;

	store->scratch = (struct buffer){0};
	return everything;
}

/* Saving what has happened already */

static void mark_unsaved(struct store *store, struct alarm *alarm, enum urgency urgency)
{
	if (urgency > store->urgency && type_survives_reboot(alarm->type))
		store->urgency = urgency;
	if (list_is_empty(&alarm->unsaved)) {
		engine_retain(alarm);
		list_append(&store->unsaved, &alarm->unsaved);
	}
}

/* This may free the alarm. */
static void mark_saved(struct store *store, struct alarm *alarm)
{
	list_remove(&alarm->unsaved);
	engine_release(store->engine, alarm);
}

void store_save(struct store *store, struct alarm *alarm)
{
	mark_unsaved(store, alarm, URGENCY_PROMPT);
}

struct rtc_claim store_rtc_claim(const struct store *store)
{
	return store->claim;
}

bool store_set_rtc_claim(struct store *store, struct rtc_claim claim)
{
	if (claim.ours == store->claim.ours && claim.displaced == store->claim.displaced &&
	    claim.at_range == store->claim.at_range)
		return false;
	store->claim = claim;
	store->claim_unsaved = true;
	return true;
}

/* Puts the alarm's present state in the journal. Returns false if the ring has no room. */
static bool append_alarm(struct store *store, struct alarm *alarm)
{
	encode(store, draft_of(alarm), empty_scratch(store));
	return journal_append(&store->journal, &store->scratch);
}

/* Puts up to SAVES_A_TURN unsaved alarms in the journal. Returns whether to go on next turn. */
static bool save_some(struct store *store)
{
	size_t count = 0;

	if (store->claim_unsaved) {
		entry_add_claim(empty_scratch(store), &store->claim);
		store->claim_unsaved = !journal_append(&store->journal, &store->scratch);
		plan_flush(store, URGENCY_PROMPT);
	}
	for (; count < SAVES_A_TURN && !list_is_empty(&store->unsaved); count++) {
		struct alarm *alarm = container_of(store->unsaved.next, struct alarm, unsaved);

		/* Until a commit is complete, its draft is newer than the alarm. */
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

static void submit_if_wanted(struct store *store, struct recurring_task *recurring)
{
	if (!recurring->wanted || recurring->submitted)
		return;
	recurring->wanted = false;
	recurring->submitted = true;
	writer_submit(&store->writer, &recurring->task);
}

/* A fire is saved as collected only after its reply, so a crash can repeat it but not lose it. */
static void after_replies(void *context)
{
	struct store *store = context;

	if (save_some(store))
		loop_skip_wait(store->loop);
	store->spill.wanted = !store->spill_failed && journal_is_half_full(&store->journal);
	submit_if_wanted(store, &store->spill);
	submit_if_wanted(store, &store->flush);
}

static bool will_fire_again(const struct alarm *alarm)
{
	return timing_earliest(&alarm->timing) != NSEC_NEVER;
}

/* The changes that are not listed here were stored by store_commit() before they were made. */
static void on_change(void *context, const struct change *change)
{
	struct store *store = context;
	struct alarm *alarm = change->alarm;

	switch (change->kind) {
	case CHANGE_FIRED:
	case CHANGE_WENT_STALE:
		/*
		 * A fire that only adds to the count of an uncollected one needs no saving, since
		 * the next start counts it again. But that start could not if a commit under way,
		 * which was drafted before the fire, pauses the series.
		 */
		if (!will_fire_again(alarm))
			mark_unsaved(store, alarm, URGENCY_PROMPT);
		else if (change->kind != CHANGE_FIRED || alarm->commits_pending ||
			 alarm->timing.fire.count <= change->fire.count)
			mark_unsaved(store, alarm, URGENCY_NONE);
		break;
	case CHANGE_COLLECTED:
		/*
		 * Whoever writes `collect` does so again after a power cut, so it needs no flush.
		 */
		if (!will_fire_again(alarm))
			mark_unsaved(store, alarm, URGENCY_PROMPT);
		else
			mark_unsaved(store, alarm,
				     change->is_recorded ? URGENCY_NONE : URGENCY_PROGRESS);
		break;
	case CHANGE_MOVED:
	case CHANGE_REMOVED:
		mark_unsaved(store, alarm, URGENCY_PROMPT);
		break;
	case CHANGE_SUSPEND:
		/* The battery may run out before the machine wakes. */
		if (store->loop && store->flush_timer.armed != NSEC_NEVER)
			flush_within(store, 0);
		break;
	default:
		break;
	}
}

/* Committing what a user asks for, before it happens */

/* When the writer began its batch of tasks, on the monotonic clock. The present if it is idle. */
static nsec_t stall_start(struct store *store)
{
	return nsec_min(writer_busy_since(&store->writer), clock_read(BASE_MONOTONIC));
}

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

bool store_is_stalled(struct store *store)
{
	return stall_start(store) + BYPASS_AFTER <= clock_read(BASE_MONOTONIC);
}

bool store_is_committing(const struct store *store)
{
	return !list_is_empty(&store->commits);
}

/* Every commit goes through the writer, since only that may ask whether the disk can take it. */
void store_commit(struct store *store, const struct draft *drafts, size_t count,
		  struct commit_terms terms, struct completion completion)
{
	struct commit *commit = malloc(sizeof(*commit) + count * sizeof(void *));
	struct buffer entries = {0};

	terms.durable &= count == 0 || type_survives_reboot(drafts[0].alarm->type);
	/* What happened before a write is stored before it. */
	save_some(store);
	for (size_t i = 0; i < count; i++)
		encode(store, drafts[i], &entries);
	if (!commit || entries.failed) {
		free(commit);
		buffer_finish(&entries);
		completion.done(completion.context, -ENOMEM, strerror(ENOMEM));
		return;
	}
	*commit = (struct commit){
		.task = {.kind = terms.durable ? TASK_DURABLE_COMMIT : TASK_COMMIT,
			 .entries = entries,
			 .has_several = count > 1},
		.terms = terms,
		.completion = completion,
		.count = count,
	};
	for (size_t i = 0; i < count; i++) {
		struct alarm *alarm = drafts[i].alarm;

		commit->alarms[i] = alarm;
		engine_retain(alarm);
		/* Of two drafts under way, neither has the other's change. Save the result. */
		if (alarm->commits_pending++ > 0)
			store_save(store, alarm);
	}
	list_append(&store->commits, &commit->link);
	timer_arm(&store->stall_check,
		  nsec_min(store->stall_check.armed, end_of_wait(commit, stall_start(store))));
	writer_submit(&store->writer, &commit->task);
}

void store_revert(struct store *store, struct alarm *alarm)
{
	/* At once, to be ahead of the reply; unless that would hide another commit's draft. */
	if (alarm->commits_pending <= 1)
		append_alarm(store, alarm);
	store_save(store, alarm);
}

/* A commit that failed may have reached the database all the same. */
static void revert_commit(struct store *store, const struct commit *commit)
{
	for (size_t i = 0; i < commit->count; i++)
		store_revert(store, commit->alarms[i]);
}

/* Runs the completion, and lets the alarms that were held back be saved. */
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
		engine_release(store->engine, commit->alarms[i]);
	buffer_finish(&commit->task.entries);
	free(commit);
}

static void finish_commit(struct store *store, struct commit *commit)
{
	const struct task *task = &commit->task;

	if (task->is_abandoned) {
		/* stop_waiting() has completed it, and it may have overwritten later changes. */
		for (size_t i = 0; i < commit->count; i++)
			store_save(store, commit->alarms[i]);
	} else if (task->result < 0) {
		revert_commit(store, commit);
	} else if (task->went_to_journal && commit->count &&
		   type_survives_reboot(commit->alarms[0]->type)) {
		plan_flush(store, URGENCY_PROMPT);
	}
	if (!task->is_abandoned)
		complete(store, commit, task->result, task->reason.text);
	free_commit(store, commit);
}

static void finish_task(struct store *store, struct task *task)
{
	if (task->kind == TASK_SPILL) {
		store->spill.submitted = false;
		store->spill_failed = task->result < 0;
	} else if (task->kind == TASK_FLUSH) {
		store->flush.submitted = false;
		store->spill_failed = false;
	} else {
		finish_commit(store, container_of(task, struct commit, task));
	}
}

static void on_tasks_finished(void *context)
{
	struct store *store = context;
	const bool was_failing = is_disk_failing(store);
	struct store_health health;

	writer_take_finished(&store->writer, &store->finished, &health);
	update_health(store, &health);

	const nsec_t end = clock_read(BASE_MONOTONIC) + COMPLETIONS_SPAN;

	for (int i = 0; i < COMPLETIONS_A_TURN && !list_is_empty(&store->finished); i++) {
		finish_task(store, container_of(list_pop(&store->finished), struct task, link));
		if (clock_read(BASE_MONOTONIC) > end)
			break;
	}
	if (!list_is_empty(&store->finished))
		writer_notify_loop(&store->writer);
	plan_retry(store, was_failing);
}

/* Applies the `enum stall_policy` of a commit that has waited for the writer as long as it may. */
static void stop_waiting(struct store *store, struct commit *commit, nsec_t busy_since)
{
	const bool bypasses = commit->terms.on_stall == STALL_BYPASS && !is_disk_failing(store) &&
			      store->health.journal_is_linked &&
			      journal_append(&store->journal, &commit->task.entries);

	if (!bypasses && commit->terms.on_stall == STALL_BYPASS) {
		commit->terms.on_stall = STALL_FAIL;
		if (end_of_wait(commit, busy_since) > clock_read(BASE_MONOTONIC))
			return;
	}

	const bool is_withdrawn = writer_withdraw(&store->writer, &commit->task);

	if (bypasses)
		plan_flush(store, URGENCY_PROMPT);
	else if (!is_withdrawn)
		revert_commit(store, commit);
	complete(store, commit, bypasses ? 0 : -EIO, "the disk does not answer");
	if (is_withdrawn)
		free_commit(store, commit);
}

/* The commit whose wait ends first, or NULL if none has a limit. */
static struct commit *find_soonest(const struct store *store, nsec_t busy_since)
{
	struct commit *soonest = NULL;
	nsec_t least = NSEC_NEVER;

	list_for_each (link, &store->commits) {
		struct commit *commit = container_of(link, struct commit, link);

		if (end_of_wait(commit, busy_since) < least) {
			soonest = commit;
			least = end_of_wait(commit, busy_since);
		}
	}
	return soonest;
}

/* Ends the wait of at most one commit a turn. */
static void on_stall_check(void *context)
{
	struct store *store = context;
	const nsec_t busy_since = stall_start(store);
	struct commit *commit = find_soonest(store, busy_since);

	if (commit && end_of_wait(commit, busy_since) <= clock_read(BASE_MONOTONIC)) {
		stop_waiting(store, commit, busy_since);
		commit = find_soonest(store, busy_since);
	}
	timer_arm(&store->stall_check, commit ? end_of_wait(commit, busy_since) : NSEC_NEVER);
}

/* Starting and stopping */

/* Takes an alarm out of the engine without storing its removal. */
static void unload(void *context, struct alarm *alarm)
{
	struct store *store = context;

	if (alarm->named)
		engine_remove(store->engine, alarm);
	mark_saved(store, alarm);
}

/* Loads anew, row by row, from a database that load_alarms() found damaged as `reason` says. */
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

/* `recovered` holds the entries that a crash has left in the journal. */
static int fill_engine(struct store *store, const struct zone_source *zones,
		       const struct buffer *recovered, struct reason *reason)
{
	struct entry_index recent;
	const struct load load = {&store->journal, &recent, store->engine, zones, &store->claim};
	int result = state_directory_resume_install(&store->directory, store->database.aside);

	if (result == 0)
		result = entry_index_init(&recent, recovered);
	if (result < 0)
		return reason_set(reason, -result, "cannot open %s: %s", store->directory.database,
				  strerror(-result));
	result = load_alarms(&load, reason);
	if (result == -EBADMSG)
		result = rescue(store, &load, reason);
	entry_index_finish(&recent);
	return result;
}

static int load_from_disk(struct store *store, const struct zone_source *zones,
			  struct reason *reason)
{
	struct buffer recovered = {0};
	int result = state_directory_open(&store->directory, reason);

	if (result == 0)
		result = journal_init(&store->journal, &store->directory, &recovered, reason);
	if (result == 0)
		result = fill_engine(store, zones, &recovered, reason);
	buffer_finish(&recovered);
	/* A database that cannot be written is no failure: the loaded alarms must still fire. */
	if (result == 0)
		writer_init(&store->writer, &store->database, &store->journal, false);
	return result;
}

static int start_writer(struct store *store, struct loop *loop)
{
	return writer_start(&store->writer, loop, (struct callback){on_tasks_finished, store});
}

static int take_over(struct store *store, struct loop *loop, struct reason *reason)
{
	int result = journal_take_over(&store->journal, &store->directory);

	if (result == 0) {
		/* A new alarm with a spared record's id would overwrite that record. */
		store->engine->last_id = journal_last_spared(&store->journal);
		writer_init(&store->writer, &store->database, &store->journal, true);
		result = start_writer(store, loop);
	}
	if (result < 0)
		return reason_set(reason, -result, "cannot start the store: %s", strerror(-result));
	return 0;
}

int store_open(struct store **opened, const struct store_setup *setup, struct reason *reason)
{
	struct store *store = malloc(sizeof(*store));

	*opened = store;
	if (!store)
		return reason_set(reason, ENOMEM, "cannot start the store: %s", strerror(ENOMEM));
	*store = (struct store){
		.engine = setup->engine,
		.listener = {.on_change = on_change, .context = store},
		.database.directory = &store->directory,
		.spill.task.kind = TASK_SPILL,
		.flush.task.kind = TASK_FLUSH,
		.retry_pause = RETRY_PAUSE_MIN,
	};
	for (size_t i = 0; i < OPEN_COMMAND_BUCKETS; i++)
		list_init(&store->open_commands[i]);
	list_init(&store->unsaved);
	list_init(&store->held_back);
	list_init(&store->commits);
	list_init(&store->finished);
	engine_listen(store->engine, &store->listener);
	database_skip_needless_calls();

	int result = state_directory_init(&store->directory, setup->directory, reason);

	if (result == 0)
		result = setup->takes_over ? take_over(store, setup->loop, reason)
					   : load_from_disk(store, setup->zones, reason);
	if (result < 0)
		return result;
	update_health(store, &store->writer.health);
	store->loaded = true;
	result = images_init(store, setup->zones, setup->takes_over);
	if (result < 0)
		return reason_set(reason, -result, "cannot take over the alarms: %s",
				  strerror(-result));
	return 0;
}

/* Drops the reference that images_init() holds. */
static void drop_reference(void *engine, struct alarm *alarm)
{
	engine_release(engine, alarm);
}

/* The alarms from the images are the truth, so they replace whatever is stored. */
static int finish_takeover(struct store *store)
{
	engine_for_each(store->engine, drop_reference, store->engine);

	struct buffer everything = encode_everything(store);
	const int result = writer_fill_journal(&store->writer, &everything);

	buffer_finish(&everything);
	update_health(store, &store->writer.health);
	return result;
}

int store_start(struct store *store, struct loop *loop)
{
	int result = timer_init(&store->flush_timer, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){on_flush_timer, store});

	if (result == 0)
		result = timer_init(&store->stall_check, loop, BASE_MONOTONIC, TIMER_PLAIN,
				    (struct callback){on_stall_check, store});
	if (result == 0)
		result = store->writer.must_catch_up ? finish_takeover(store)
						     : start_writer(store, loop);
	if (result < 0)
		return result;
	store->loop = loop;
	loop->after_replies = (struct callback){after_replies, store};
	/* The last run may have owed the disk a flush, and the disk may be failing. */
	store->flush.wanted = journal_size(&store->journal) || !store->database.wal_is_checkpointed;
	plan_retry(store, false);
	return 0;
}

/* Returns whether everything is on the device. What is not stays in the journal. */
static bool flush_at_stop(struct store *store)
{
	struct buffer *entries = empty_scratch(store);

	while (!list_is_empty(&store->unsaved)) {
		struct alarm *alarm = container_of(store->unsaved.next, struct alarm, unsaved);

		encode(store, draft_of(alarm), entries);
		mark_saved(store, alarm);
	}
	if (store->claim_unsaved)
		entry_add_claim(entries, &store->claim);
	journal_spill(&store->journal, entries);

	const bool has_changes = journal_size(&store->journal) > 0;

	if (writer_flush_all(&store->writer, entries) == 0)
		return true;
	if (has_changes)
		log_message(LOG_ERR, "cannot store the latest changes, so %s: %s",
			    store->writer.health.journal_is_linked ? "a reboot may lose them"
								   : "they are lost",
			    store->writer.health.problem.text);
	return !has_changes;
}

void store_close(struct store *store)
{
	if (store->loop) {
		writer_stop(&store->writer, store->loop);
		do
			on_tasks_finished(store);
		while (!list_is_empty(&store->finished));
	}

	const bool is_flushed = store->loaded && flush_at_stop(store);

	list_remove(&store->listener.link);
	if (store->loaded)
		list_remove(&store->image_listener.link);
	timer_finish(&store->flush_timer);
	timer_finish(&store->stall_check);
	database_finish(&store->database);
	journal_finish(&store->journal, is_flushed);
	state_directory_finish(&store->directory);
	buffer_finish(&store->scratch);
	free(store);
}
