#include "core/engine.h"

#include <stdlib.h>
#include <string.h>

enum {
	/* Copying an event to about this many `events` files costs as much as the change itself. */
	WATCHERS_PER_CHANGE = 16,
	/* A calendar's schedule may have to count its occurrences over decades. */
	COST_PER_SCHEDULE = 16
};

/*
 * Unread series can make more deferred updates than the daemon can do. Without a rest between full
 * slices it would never sleep, and the kernel would no longer run it at once for a real fire.
 * Nothing is lost: an update that comes later counts more occurrences.
 */
#define DEFERRED_REST NSEC_PER_MSEC

void engine_init(struct engine *engine, uint64_t seed)
{
	*engine = (struct engine){0};
	list_init(&engine->listeners);
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		engine->tables[type].seed = seed;
}

static void free_schedule(const struct timing *timing)
{
	calendar_free(timing->calendar);
	free(timing->label);
	free(timing->line);
}

static void free_alarm(struct alarm *alarm)
{
	if (!alarm)
		return;
	free_schedule(&alarm->timing);
	free(alarm->name);
	free(alarm);
}

void engine_finish(struct engine *engine)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		for (size_t slot = 0; slot < engine->tables[type].slot_count; slot++)
			free_alarm(table_at(&engine->tables[type], slot));
		table_finish(&engine->tables[type]);
		for (enum queue queue = 0; queue < QUEUE_COUNT; queue++)
			heap_finish(&engine->queues[type][queue]);
	}
	accounts_finish(&engine->accounts);
	buffer_finish(&engine->announced);
}

void engine_listen(struct engine *engine, struct listener *listener)
{
	list_append(&engine->listeners, &listener->link);
}

void engine_announce(struct engine *engine, const struct change *change)
{
	struct buffer *queue = &engine->announced;

	buffer_append(queue, change, sizeof(*change));
	/* No change may go unheard. After a crash the next server starts from the last commit. */
	if (queue->failed)
		abort();
	if (change->alarm)
		engine_retain(change->alarm);
	if (engine->is_announcing)
		return;
	engine->is_announcing = true;
	for (size_t at = 0; at < queue->length; at += sizeof(*change)) {
		struct change next;

		/* A copy, since a listener may make the queue grow and move. */
		memcpy(&next, queue->bytes + at, sizeof(next));
		list_for_each (link, &engine->listeners) {
			const struct listener *listener = container_of(link, struct listener, link);

			listener->on_change(listener->context, &next);
		}
		if (next.alarm)
			engine_release(engine, next.alarm);
	}
	queue->length = 0;
	engine->is_announcing = false;
}

static void announce(struct engine *engine, enum change_kind kind, struct alarm *alarm)
{
	engine_announce(engine, &(struct change){.kind = kind, .alarm = alarm});
}

/*
 * Puts the alarm in the queues that its timing calls for. A dormant alarm (see `enum queue`) is
 * brought up to date when a request next uses it, or at a low priority while `events` is open.
 */
static void requeue(struct engine *engine, struct alarm *alarm)
{
	const struct type_info *type = &type_table[alarm->type];
	const struct timing *timing = &alarm->timing;
	const bool dormant = !type->wakes && timing->fire.count;
	const nsec_t earliest = timing_earliest(timing);
	const uint32_t schedules = calendar_schedules(timing->calendar);
	const bool removes = alarm->named && (timing->options.then & THEN_REMOVE);
	const nsec_t keys[QUEUE_COUNT] = {
		[QUEUE_EARLIEST] = dormant ? NSEC_NEVER : earliest,
		[QUEUE_LATEST] = dormant ? NSEC_NEVER : timing_latest(timing),
		[QUEUE_AWAITED] = dormant || !alarm->waiters ? NSEC_NEVER : earliest,
		[QUEUE_DEFERRED] =
			nsec_min(dormant ? earliest : NSEC_NEVER, timing_stale_time(timing)),
		[QUEUE_POWER_ON] =
			type->powers_on ? nsec_sub(earliest, timing->options.lead) : NSEC_NEVER,
		[QUEUE_CLEANUP] = removes ? timing_stale_time(timing) : NSEC_NEVER,
		[QUEUE_FINISHED] = removes && timing_is_over(timing) ? 0 : NSEC_NEVER,
	};

	for (enum queue queue = 0; queue < QUEUE_COUNT; queue++)
		heap_set(&engine->queues[alarm->type][queue], &alarm->queued[queue], keys[queue]);
	/* The owner has a limit on joined patterns. */
	alarm->account->joined -= alarm->joined;
	alarm->joined = schedules > 1 && alarm->named ? (uint8_t)schedules : 0;
	alarm->account->joined += alarm->joined;
	engine->revision++;
}

static int reserve_queues(struct engine *engine, enum alarm_type type)
{
	int result = 0;

	for (enum queue queue = 0; queue < QUEUE_COUNT && result == 0; queue++)
		result = heap_reserve(&engine->queues[type][queue],
				      engine->tables[type].slot_count + 1);
	return result;
}

struct alarm *engine_create(struct engine *engine, enum alarm_type type, const char *name,
			    struct ownership owner, alarm_id_t id)
{
	struct alarm *alarm = calloc(1, sizeof(*alarm));

	if (!alarm)
		return NULL;
	alarm->name = strdup(name);
	alarm->account = accounts_get(&engine->accounts, owner.uid);
	if (!alarm->name || !alarm->account || reserve_queues(engine, type) < 0 ||
	    table_add(&engine->tables[type], alarm) < 0) {
		free_alarm(alarm);
		return NULL;
	}
	alarm->type = type;
	alarm->generation = engine->generation;
	alarm->owner = owner;
	alarm->id = id ? id : engine->last_id + 1;
	if (alarm->id > engine->last_id)
		engine->last_id = alarm->id;
	timing_init(&alarm->timing);
	list_init(&alarm->readers);
	list_init(&alarm->unsaved);
	engine_revive(engine, alarm);
	return alarm;
}

void engine_restore(struct engine *engine, struct alarm *alarm, const struct timing *timing)
{
	free_schedule(&alarm->timing);
	alarm->timing = *timing;
	requeue(engine, alarm);
}

void engine_revive(struct engine *engine, struct alarm *alarm)
{
	table_link(&engine->tables[alarm->type], alarm);
	alarm->named = true;
	alarm->self_removed = false;
	engine_retain(alarm);
	alarm->account->alarms++;
}

static void unlink_alarm(struct engine *engine, struct alarm *alarm)
{
	table_unlink(&engine->tables[alarm->type], alarm);
	alarm->named = false;
	requeue(engine, alarm);
	alarm->account->alarms--;
	announce(engine, CHANGE_REMOVED, alarm);
	engine_release(engine, alarm);
}

void engine_remove(struct engine *engine, struct alarm *alarm)
{
	free_schedule(&alarm->timing);
	timing_init(&alarm->timing);
	unlink_alarm(engine, alarm);
}

bool engine_remove_finished(struct engine *engine, size_t budget)
{
	struct alarm *alarm;
	size_t removed = 0;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		while (removed < budget && (alarm = engine_first(engine, type, QUEUE_FINISHED))) {
			alarm->self_removed = true;
			unlink_alarm(engine, alarm);
			removed++;
		}
	}
	return removed > 0;
}

void engine_retain(struct alarm *alarm)
{
	alarm->references++;
}

void engine_release(struct engine *engine, struct alarm *alarm)
{
	if (--alarm->references > 0)
		return;
	if (engine->before_free)
		engine->before_free(alarm);
	table_remove(&engine->tables[alarm->type], alarm);
	engine->generation++;
	free_alarm(alarm);
}

void engine_rename(struct engine *engine, struct alarm *alarm, char *name)
{
	announce(engine, CHANGE_RENAMING, alarm);
	table_unlink(&engine->tables[alarm->type], alarm);
	free(alarm->name);
	alarm->name = name;
	table_link(&engine->tables[alarm->type], alarm);
	announce(engine, CHANGE_RENAMED, alarm);
}

void engine_set_owner(struct engine *engine, struct alarm *alarm, struct ownership owner)
{
	alarm->account->alarms -= alarm->named;
	alarm->account->joined -= alarm->joined;
	alarm->account = accounts_get(&engine->accounts, owner.uid);
	alarm->account->alarms += alarm->named;
	alarm->account->joined += alarm->joined;
	alarm->owner = owner;
}

static void count_progress(struct counters *counters, const struct progress *progress)
{
	counters->fires += progress->fired.count;
	counters->misses += progress->stale.count;
}

static void advance(struct engine *engine, struct alarm *alarm, nsec_t now)
{
	const struct progress progress = timing_advance(&alarm->timing, now);

	count_progress(&alarm->counters, &progress);
	count_progress(&alarm->account->counters, &progress);
	/* A dormant alarm that catches up has not woken the daemon, so it begins no batch. */
	if (progress.fired.count && alarm->queued[QUEUE_EARLIEST].place)
		engine->firing = true;
	requeue(engine, alarm);
	if (progress.stale.count)
		engine_announce(engine,
				&(struct change){CHANGE_WENT_STALE, alarm, .fire = progress.stale});
	if (progress.fired.count)
		engine_announce(engine,
				&(struct change){CHANGE_FIRED, alarm, .fire = progress.fired});
}

/* Where the timing has taken the command's calendar, label or line, frees its old one. */
static void transfer_ownership(const struct timing *timing, const struct timing *old,
			       struct command *command)
{
	if (timing->calendar != old->calendar) {
		calendar_free(old->calendar);
		command->calendar = NULL;
	}
	if (timing->label != old->label) {
		free(old->label);
		command->label = NULL;
	}
	if (timing->line != old->line) {
		free(old->line);
		command->line = NULL;
	}
}

/* Whether `ensure` is about to replace a schedule that is due, but still waits in its window. */
static bool would_drop_due_fire(const struct alarm *alarm, const struct command *command,
				nsec_t now)
{
	struct timing trial = alarm->timing;

	return command->ensure && timing_earliest(&trial) <= now &&
	       timing_apply(&trial, command, now) == 0;
}

int engine_apply(struct engine *engine, struct alarm *alarm, struct command *command, nsec_t now)
{
	static const enum change_kind changes[] = {
		[VERB_SET] = CHANGE_SET,           [VERB_SNOOZE] = CHANGE_SNOOZED,
		[VERB_DISMISS] = CHANGE_DISMISSED, [VERB_SKIP] = CHANGE_SET,
		[VERB_PAUSE] = CHANGE_PAUSED,      [VERB_RESUME] = CHANGE_UNPAUSED,
		[VERB_CANCEL] = CHANGE_CANCELLED,
	};

	if (would_drop_due_fire(alarm, command, now))
		advance(engine, alarm, now);

	const struct timing old = alarm->timing;
	const int result = timing_apply(&alarm->timing, command, now);

	if (result < 0 || result == APPLIED_NOTHING)
		return result < 0 ? result : 0;
	transfer_ownership(&alarm->timing, &old, command);
	requeue(engine, alarm);
	announce(engine, result == APPLIED_LINE_ONLY ? CHANGE_ADOPTED : changes[command->verb],
		 alarm);
	return 0;
}

void engine_refresh(struct engine *engine, struct alarm *alarm, nsec_t now)
{
	const struct timing *timing = &alarm->timing;
	const nsec_t next = timing->fire.count ? timing_earliest(timing) : timing_latest(timing);

	/* Even while new fires are held back, an uncollected one must go stale on time. */
	if (timing_stale_time(timing) <= now ||
	    (next <= now && !engine_holds_back(engine, alarm->type)))
		advance(engine, alarm, now);
}

static struct alarm *most_overdue(const struct engine *engine, enum queue queue,
				  const struct moment *now)
{
	enum alarm_type found = TYPE_COUNT;
	nsec_t least = 1;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const nsec_t left = nsec_sub(heap_first_key(&engine->queues[type][queue]),
					     now->on[type_table[type].base]);

		if (left < least && !engine_holds_back(engine, type)) {
			least = left;
			found = type;
		}
	}
	return found == TYPE_COUNT ? NULL : engine_first(engine, found, queue);
}

size_t engine_cost(const struct alarm *alarm)
{
	const size_t schedules = calendar_schedules(alarm->timing.calendar);

	return schedules ? COST_PER_SCHEDULE * schedules : 1;
}

/* Advances the queue's alarms whose time has come, while `budget` lasts. True if more wait. */
static bool drain(struct engine *engine, enum queue queue, const struct moment *now, size_t *budget)
{
	struct alarm *alarm;

	while ((alarm = most_overdue(engine, queue, now)) && *budget > 0) {
		*budget -= engine_cost(alarm) < *budget ? engine_cost(alarm) : *budget;
		advance(engine, alarm, now->on[type_table[alarm->type].base]);
	}
	return alarm != NULL;
}

/* Each change is copied to every open `events`, so with many of those fewer fit in a slice. */
static size_t scale_budget(const struct engine *engine, size_t budget)
{
	const size_t scaled = budget / (1 + engine->watchers / WATCHERS_PER_CHANGE);

	return scaled ? scaled : budget > 0;
}

bool engine_expire(struct engine *engine, const struct moment *now, size_t budget)
{
	budget = scale_budget(engine, budget);
	drain(engine, QUEUE_AWAITED, now, &budget);
	engine->firing = drain(engine, QUEUE_EARLIEST, now, &budget);
	return engine->firing;
}

bool engine_run_deferred(struct engine *engine, const struct moment *now, size_t budget)
{
	budget = scale_budget(engine, budget);
	drain(engine, QUEUE_CLEANUP, now, &budget);

	const bool more = drain(engine, QUEUE_DEFERRED, now, &budget);

	if (budget == 0)
		engine->deferred_from = now->on[BASE_MONOTONIC] + DEFERRED_REST;
	return more;
}

static void count_delivery(struct counters *counters, nsec_t late)
{
	if (counters->deliveries == UINT32_MAX) {
		counters->deliveries /= 2;
		counters->late_sum /= 2;
	}
	counters->deliveries++;
	counters->late_sum = nsec_add(counters->late_sum, late);
	counters->late_max = nsec_max(counters->late_max, late);
}

static void collect(struct engine *engine, const struct change *change, nsec_t now)
{
	struct alarm *alarm = change->alarm;
	const nsec_t late = nsec_max(0, nsec_sub(now, change->fire.due));

	count_delivery(&alarm->counters, late);
	count_delivery(&alarm->account->counters, late);
	alarm->timing.fire.count -= change->fire.count;
	requeue(engine, alarm);
	engine_announce(engine, change);
}

void engine_collect(struct engine *engine, struct alarm *alarm, nsec_t now)
{
	collect(engine, &(struct change){CHANGE_COLLECTED, alarm, .fire = alarm->timing.fire}, now);
}

void engine_collect_recorded(struct engine *engine, struct alarm *alarm, struct fire fire,
			     nsec_t now)
{
	collect(engine,
		&(struct change){CHANGE_COLLECTED, alarm, .fire = fire, .is_recorded = true}, now);
}

void engine_add_waiter(struct engine *engine, struct alarm *alarm)
{
	if (alarm->waiters++ > 0)
		return;
	if (alarm->queued[QUEUE_EARLIEST].place)
		heap_set(&engine->queues[alarm->type][QUEUE_AWAITED], &alarm->queued[QUEUE_AWAITED],
			 timing_earliest(&alarm->timing));
	engine->revision++;
}

/* The alarm stays in QUEUE_AWAITED until it next changes. That only puts it first in one batch. */
void engine_drop_waiter(struct alarm *alarm)
{
	alarm->waiters--;
}

void engine_add_holder(struct engine *engine, struct alarm *alarm, uid_t user)
{
	alarm->holders++;
	alarm->root_holders += user == 0;
	announce(engine, CHANGE_HELD, alarm);
}

void engine_drop_holder(struct engine *engine, struct alarm *alarm, uid_t user)
{
	alarm->holders--;
	alarm->root_holders -= user == 0;
	announce(engine, alarm->holders ? CHANGE_HELD : CHANGE_RELEASED, alarm);
}

void engine_count_wakeup(struct alarm *alarm)
{
	alarm->counters.wakeups++;
	alarm->account->counters.wakeups++;
}

void engine_watch(struct engine *engine, bool watching)
{
	engine->watchers = watching ? engine->watchers + 1 : engine->watchers - 1;
	engine->revision++;
}

void engine_quiesce(struct engine *engine, bool quiesced)
{
	engine->quiesced = quiesced;
	engine->revision++;
}

bool engine_holds_back(const struct engine *engine, enum alarm_type type)
{
	return engine->quiesced && !type_table[type].wakes;
}

void engine_step_clock(struct engine *engine, const struct moment *before)
{
	const struct table *power_on = &engine->tables[TYPE_POWER_ON];

	/* Periods that did pass are counted now, or a step back would have them come again. */
	engine_run_deferred(engine, before, SIZE_MAX);
	/* A `lead=` that had begun may be in the future again. */
	for (size_t slot = 0; slot < power_on->slot_count; slot++)
		if (power_on->slots[slot])
			requeue(engine, power_on->slots[slot]);
	engine->revision++;
	announce(engine, CHANGE_CLOCK, NULL);
}

/* A change of the clock or of a zone, which may move any alarm. */
struct move {
	struct engine *engine;
	nsec_t now;
	nsec_t tolerance;
	const struct zone *zone;
};

static void announce_move(struct engine *engine, struct alarm *alarm)
{
	requeue(engine, alarm);
	announce(engine, CHANGE_MOVED, alarm);
}

static void correct(void *context, struct alarm *alarm)
{
	const struct move *move = context;

	if (type_table[alarm->type].base == BASE_WALL && alarm->named &&
	    correction_apply(&alarm->timing, move->now, move->tolerance))
		announce_move(move->engine, alarm);
}

void engine_correct_clock(struct engine *engine, nsec_t before, nsec_t now)
{
	struct move move = {engine, now, .tolerance = correction_tolerance(before, now)};

	if (move.tolerance != NSEC_NEVER)
		engine_for_each(engine, correct, &move);
}

static void rezone(void *context, struct alarm *alarm)
{
	const struct move *move = context;

	if (timing_rezone(&alarm->timing, move->zone, move->now))
		announce_move(move->engine, alarm);
}

void engine_change_zone(struct engine *engine, const struct zone *local, nsec_t now)
{
	engine_for_each(engine, rezone, &(struct move){engine, now, .zone = local});
	announce(engine, CHANGE_ZONE, NULL);
}

struct alarm *engine_first(const struct engine *engine, enum alarm_type type, enum queue queue)
{
	struct heap_node *node = heap_first(&engine->queues[type][queue]);

	return node ? container_of(node - queue, struct alarm, queued) : NULL;
}

size_t engine_alarm_count(const struct engine *engine)
{
	size_t count = 0;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		count += engine->tables[type].named_count;
	return count;
}

void engine_for_each(const struct engine *engine, void (*visit)(void *context, struct alarm *alarm),
		     void *context)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		for (size_t slot = 0; slot < engine->tables[type].slot_count; slot++)
			if (engine->tables[type].slots[slot])
				visit(context, engine->tables[type].slots[slot]);
}
