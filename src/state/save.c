#include "state/save.h"

#include "state/flush.h"

/* Few enough that a fire never waits long behind them. */
enum {
	SAVES_A_TURN = 128
};

void save_encode(const struct store *store, struct draft draft, struct buffer *entries)
{
	if (!draft.removed)
		open_commands_apply(&store->open_commands, &draft);
	entry_add_draft(entries, &draft);
}

struct buffer *save_empty_scratch(struct store *store)
{
	store->scratch.length = 0;
	store->scratch.failed = false;
	return &store->scratch;
}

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

void save_mark_done(struct store *store, struct alarm *alarm)
{
	list_remove(&alarm->unsaved);
	engine_release(store->engine, alarm, 1);
}

bool save_append_alarm(struct store *store, struct alarm *alarm)
{
	save_encode(store, draft_of(alarm), save_empty_scratch(store));
	return journal_append(&store->journal, &store->scratch);
}

bool save_append_slice(struct store *store)
{
	size_t count = 0;

	if (store->claim_unsaved) {
		entry_add_claim(save_empty_scratch(store), &store->claim);
		store->claim_unsaved = !journal_append(&store->journal, &store->scratch);
		flush_plan(store, URGENCY_PROMPT);
	}
	for (; count < SAVES_A_TURN && !list_is_empty(&store->unsaved); count++) {
		struct alarm *alarm = container_of(store->unsaved.next, struct alarm, unsaved);

		/* Until a commit is complete, what it stores is newer than the alarm. */
		if (alarm->commits_pending) {
			list_remove(&alarm->unsaved);
			list_append(&store->held_back, &alarm->unsaved);
		} else if (save_append_alarm(store, alarm)) {
			save_mark_done(store, alarm);
		} else {
			break;
		}
	}
	if (count > 0)
		flush_plan(store, store->urgency);
	if (list_is_empty(&store->unsaved))
		store->urgency = URGENCY_NONE;
	return count == SAVES_A_TURN;
}

static void submit_upkeep(struct store *store, struct upkeep *upkeep)
{
	if (!upkeep->wanted || upkeep->submitted)
		return;
	upkeep->wanted = false;
	upkeep->submitted = true;
	writer_submit(&store->writer, &upkeep->job);
}

void save_before_wait(void *context)
{
	struct store *store = context;

	if (save_append_slice(store))
		loop_skip_wait(store->writer.loop);
	store->spill.wanted = !store->spill_failed && journal_is_half_full(&store->journal);
	submit_upkeep(store, &store->spill);
	submit_upkeep(store, &store->flush);
}

static bool goes_on(const struct alarm *alarm)
{
	return timing_earliest(&alarm->timing) != NSEC_NEVER;
}

/* What users ask for is committed before it happens. The rest is saved afterwards. */
void save_on_change(void *context, const struct change *change)
{
	struct store *store = context;
	struct alarm *alarm = change->alarm;

	switch (change->kind) {
	case CHANGE_FIRED:
	case CHANGE_WENT_STALE:
		/*
		 * Periods that only add to an uncollected fire are counted again at a start. That
		 * fails if a commit under way, which was drafted without them, pauses the series.
		 */
		if (!goes_on(alarm))
			save(store, alarm, URGENCY_PROMPT);
		else if (change->kind != CHANGE_FIRED || alarm->commits_pending ||
			 alarm->timing.fire.count <= change->fire.count)
			save(store, alarm, URGENCY_NONE);
		break;
	case CHANGE_COLLECTED:
		save(store, alarm, goes_on(alarm) ? URGENCY_PROGRESS : URGENCY_PROMPT);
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
