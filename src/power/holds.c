#include "holds.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/file.h"
#include "state/handover.h"

#define WAKE_LOCK "/sys/power/wake_lock"
#define WAKE_UNLOCK "/sys/power/wake_unlock"

/* The kernel's lock is taken for at most this long, and renewed when half of that is left. */
#define WAKE_LOCK_MAX (2 * NSEC_PER_HOUR)

enum {
	LOCK_TEXT_SIZE = 64
};

/* An alarm has at most one hold, which has a reference to it. */
struct hold {
	struct alarm *alarm;
	struct list link;
	struct heap_node node;
	nsec_t end; /* monotonic; NSEC_NEVER while the hold is not in force */
	bool has_holder;
	bool awaits_fire; /* see holds_await_fire() */
	bool is_late;
	bool is_bounded;         /* by max_hold; true unless root holds an alarm of root's */
	struct account *charged; /* see charge() */
	handover_item_t item;
};

static struct hold *hold_at(struct heap_node *node)
{
	return container_of(node, struct hold, node);
}

static void pack_alarm(const void *object, struct buffer *out)
{
	const struct hold *hold = object;

	pack_number(out, hold->alarm->type);
	pack_number(out, hold->alarm->slot);
	pack_number(out, hold->alarm->id);
}

/* Reads what pack_alarm() wrote. Returns NULL if that alarm is gone. */
static struct alarm *unpack_alarm(const struct engine *engine, struct unpack *in)
{
	const uint64_t type = (uint64_t)unpack_number(in);
	const uint64_t slot = (uint64_t)unpack_number(in);
	const alarm_id_t id = unpack_number(in);
	struct alarm *alarm = type < TYPE_COUNT ? table_at(&engine->tables[type], slot) : NULL;

	return alarm && alarm->id == id ? alarm : NULL;
}

/* The first row needs the engine, so restore_hold() reads it itself, and the table from there. */
static const struct saved_field hold_fields[] = {
	SAVED_CUSTOM(pack_alarm, NULL),
	SAVED(struct hold, end),
	SAVED(struct hold, has_holder),
	SAVED(struct hold, awaits_fire),
	SAVED(struct hold, is_late),
	SAVED(struct hold, is_bounded),
	SAVED_END,
};

static const struct handover_kind hold_kind = {
	HANDOVER_HOLD, .item_offset = offsetof(struct hold, item), .fields = hold_fields};

static struct heap *heap_for(struct holds *holds, const struct alarm *alarm)
{
	return type_table[alarm->type].wakes ? &holds->waking : &holds->delaying;
}

/* Returns the alarm's hold, which is made if it is missing, or NULL without memory. */
static struct hold *hold_for(struct holds *holds, struct alarm *alarm)
{
	if (heap_reserve(heap_for(holds, alarm), heap_for(holds, alarm)->count + 1) < 0)
		return NULL;
	if (alarm->wake_hold)
		return alarm->wake_hold;

	struct hold *hold = malloc(sizeof(*hold));

	if (!hold)
		return NULL;
	*hold = (struct hold){.alarm = alarm, .end = NSEC_NEVER, .is_bounded = true};
	list_append(&holds->all, &hold->link);
	engine_retain(alarm);
	alarm->wake_hold = hold;
	return hold;
}

static void set_late(struct holds *holds, struct hold *hold, bool late)
{
	holds->late_count += (size_t)late - (size_t)hold->is_late;
	hold->is_late = late;
	handover_touch(&hold->item, &hold_kind);
}

static void set_holder(struct holds *holds, struct hold *hold, bool has_holder, bool is_unbounded)
{
	holds->unbounded_count += (size_t)is_unbounded - (size_t)!hold->is_bounded;
	hold->has_holder = has_holder;
	hold->is_bounded = !is_unbounded;
	handover_touch(&hold->item, &hold_kind);
}

static void set_end(struct holds *holds, struct hold *hold, nsec_t end)
{
	hold->end = end;
	heap_set(heap_for(holds, hold->alarm), &hold->node, end);
	if (end != NSEC_NEVER && type_table[hold->alarm->type].wakes)
		holds->last_end = nsec_max(holds->last_end, end);
	else if (holds->waking.count == 0)
		holds->last_end = 0;
	handover_touch(&hold->item, &hold_kind);
}

/* Lets the machine sleep as far as this alarm is concerned. Frees a hold that has no holder. */
static void release(struct holds *holds, struct hold *hold)
{
	struct alarm *alarm = hold->alarm;

	hold->awaits_fire = false;
	set_end(holds, hold, NSEC_NEVER);
	set_late(holds, hold, false);
	if (hold->has_holder)
		return;
	handover_forget(&hold->item);
	list_remove(&hold->link);
	if (hold->charged)
		hold->charged->alarms--;
	free(hold);
	alarm->wake_hold = NULL;
	engine_release(holds->engine, alarm);
}

static nsec_t end_after(nsec_t span)
{
	return nsec_min(nsec_add(clock_read(BASE_MONOTONIC), span), NSEC_LIMIT);
}

static void on_fired(struct holds *holds, struct alarm *alarm)
{
	const nsec_t span = alarm->timing.options.hold;
	struct hold *hold = span ? hold_for(holds, alarm) : alarm->wake_hold;

	if (!hold)
		return;
	if (!span) {
		if (hold->awaits_fire)
			release(holds, hold);
		return;
	}
	hold->awaits_fire = false;

	const bool is_held = hold->has_holder && hold->end != NSEC_NEVER;

	set_end(holds, hold, nsec_max(end_after(span), is_held ? hold->end : 0));
	set_late(holds, hold, holds->has_notice);
}

static nsec_t search_last_end(const struct holds *holds, alarm_id_t spared)
{
	nsec_t end = 0;

	for (size_t place = 1; place <= holds->waking.count; place++)
		if (hold_at(holds->waking.entries[place].node)->alarm->id != spared)
			end = nsec_max(end, holds->waking.entries[place].key);
	return end;
}

nsec_t holds_last_end(const struct holds *holds, alarm_id_t spared)
{
	if (holds->are_waived)
		return 0;
	return spared ? search_last_end(holds, spared) : holds->last_end;
}

/*
 * Call this when a hold that was to end at `planned_end` has got another end. A holder's end is far
 * ahead, and must not stay as `last_end` for the short holds that are left.
 */
static void find_last_end(struct holds *holds, nsec_t planned_end)
{
	if (planned_end == holds->last_end)
		holds->last_end = search_last_end(holds, 0);
}

static void on_held(struct holds *holds, struct alarm *alarm)
{
	const bool is_unbounded = alarm->owner.uid == 0 && alarm->root_holders > 0;
	const nsec_t limit = is_unbounded ? NSEC_LIMIT : holds->config->max_hold;
	struct hold *hold = hold_for(holds, alarm);

	/* A further holder does not give the hold its time anew. */
	if (!hold || (hold->has_holder && hold->is_bounded != is_unbounded))
		return;

	const nsec_t planned_end = hold->end;

	hold->awaits_fire = false;
	set_holder(holds, hold, true, is_unbounded);
	/* With max_hold = 0 a holder adds nothing, but an unbounded hold must still end. */
	if (limit == 0 && planned_end != NSEC_LIMIT)
		return;
	if (planned_end == NSEC_NEVER && type_table[alarm->type].wakes)
		set_late(holds, hold, holds->has_notice);
	set_end(holds, hold, end_after(limit));
	find_last_end(holds, planned_end);
}

static void on_released(struct holds *holds, struct hold *hold)
{
	const nsec_t planned_end = hold->end;

	set_holder(holds, hold, false, false);
	release(holds, hold);
	find_last_end(holds, planned_end);
}

/* A hold keeps an alarm in memory after then=remove, so it still counts toward max_alarms. */
static void charge(struct hold *hold)
{
	if (hold->charged || !hold->alarm->self_removed || hold->has_holder)
		return;
	hold->charged = hold->alarm->account;
	hold->charged->alarms++;
}

/* Whether the change shows that the fire has been dealt with, so that its hold may end early. */
static bool is_dealt_with(const struct hold *hold, enum change_kind kind)
{
	return kind == CHANGE_DISMISSED || kind == CHANGE_CANCELLED || kind == CHANGE_REMOVED ||
	       (kind == CHANGE_AWAITED && !hold->awaits_fire);
}

static void on_change(void *context, const struct change *change)
{
	struct holds *holds = context;
	struct alarm *alarm = change->alarm;
	struct hold *hold = alarm ? alarm->wake_hold : NULL;
	const enum change_kind kind = change->kind;

	if (!alarm)
		return;
	if (kind == CHANGE_FIRED && type_table[alarm->type].wakes)
		on_fired(holds, alarm);
	else if (kind == CHANGE_HELD)
		on_held(holds, alarm);
	else if (kind == CHANGE_RELEASED && hold)
		on_released(holds, hold);
	else if (kind == CHANGE_REMOVED && hold && alarm->self_removed)
		charge(hold);
	else if (hold && !hold->has_holder && is_dealt_with(hold, kind))
		release(holds, hold);
}

void holds_await_fire(struct holds *holds, struct alarm *alarm, nsec_t left)
{
	struct hold *hold = hold_for(holds, alarm);

	if (!hold || hold->has_holder)
		return;
	hold->awaits_fire = true;
	set_end(holds, hold, end_after(left + NSEC_PER_SEC));
}

static void on_timer(void *context)
{
	struct holds *holds = context;
	const nsec_t now = clock_read(BASE_MONOTONIC);

	while (heap_first_key(&holds->waking) <= now)
		release(holds, hold_at(heap_first(&holds->waking)));
	while (heap_first_key(&holds->delaying) <= now)
		release(holds, hold_at(heap_first(&holds->delaying)));
}

/*
 * The wake lock has a timeout of its own, so that it ends even if the daemon dies. Returns when the
 * lock must be renewed.
 */
static nsec_t update_wake_lock(struct holds *holds)
{
	const nsec_t last_end = holds_last_end(holds, 0);
	char text[LOCK_TEXT_SIZE];

	if (!holds->has_wake_lock || holds->locked_until == last_end)
		return NSEC_NEVER;
	if (last_end == 0) {
		holds->locked_until = 0;
		file_write(WAKE_UNLOCK, "alarmfs");
		return NSEC_NEVER;
	}

	const nsec_t now = clock_read(BASE_MONOTONIC);

	if (last_end - now <= WAKE_LOCK_MAX || holds->locked_until - now <= WAKE_LOCK_MAX / 2) {
		holds->locked_until = nsec_min(last_end, now + WAKE_LOCK_MAX);
		snprintf(text, sizeof(text), "alarmfs %" PRId64,
			 nsec_max(1, holds->locked_until - now));
		file_write(WAKE_LOCK, text);
	}
	return holds->locked_until == last_end ? NSEC_NEVER
					       : holds->locked_until - WAKE_LOCK_MAX / 2;
}

void holds_update(struct holds *holds)
{
	const nsec_t first_end =
		nsec_min(heap_first_key(&holds->waking), heap_first_key(&holds->delaying));

	timer_arm(&holds->timer, nsec_min(first_end, update_wake_lock(holds)));
}

size_t holds_count(const struct holds *holds)
{
	return holds->waking.count;
}

bool holds_keep_awake(const struct holds *holds)
{
	return holds->waking.count > 0 || holds->unbounded_count > 0;
}

bool holds_delay_sleep(const struct holds *holds)
{
	return holds->delaying.count > 0;
}

void holds_set_notice(struct holds *holds, bool has_notice)
{
	holds->has_notice = has_notice;
	for (size_t place = 1; place <= holds->waking.count && holds->late_count; place++)
		set_late(holds, hold_at(holds->waking.entries[place].node), false);
}

struct alarm *holds_first_late(const struct holds *holds)
{
	struct alarm *found = NULL;

	for (size_t place = 1; place <= holds->waking.count; place++) {
		const struct hold *hold = hold_at(holds->waking.entries[place].node);

		if (hold->is_late && (!found || !(hold->alarm->timing.options.then & THEN_SLEEP)))
			found = hold->alarm;
	}
	return found;
}

const struct alarm *holds_alarm_at(const struct holds *holds, size_t index)
{
	if (index < holds->waking.count)
		return hold_at(holds->waking.entries[index + 1].node)->alarm;
	index -= holds->waking.count;
	return index < holds->delaying.count
		       ? hold_at(holds->delaying.entries[index + 1].node)->alarm
		       : NULL;
}

static int restore_hold(struct holds *holds, struct handover_cursor *cursor)
{
	struct alarm *alarm = unpack_alarm(holds->engine, &cursor->unpack);
	struct hold saved = {0};

	if (!alarm) {
		handover_forget(&cursor->item);
		return 0;
	}

	struct hold *hold = hold_for(holds, alarm);

	if (!hold)
		return -ENOMEM;
	unpack_fields(&cursor->unpack, hold_fields + 1, &saved);
	hold->item = cursor->item;
	hold->awaits_fire = saved.awaits_fire;
	set_end(holds, hold, saved.end);
	set_late(holds, hold, saved.is_late);

	/* Version 0.2.0 saves no `is_bounded`, and gives a delaying hold no end. */
	const bool has_no_bound = saved.has_holder && !saved.is_bounded;

	set_holder(holds, hold, saved.has_holder, has_no_bound && alarm->owner.uid == 0);
	if (has_no_bound && hold->end == NSEC_NEVER && !type_table[alarm->type].wakes)
		set_end(holds, hold,
			end_after(hold->is_bounded ? holds->config->max_hold : NSEC_LIMIT));
	charge(hold);
	if (hold->has_holder && !alarm->holders)
		on_released(holds, hold);
	return 0;
}

int holds_init(struct holds *holds, struct engine *engine, struct loop *loop,
	       const struct config *config)
{
	struct handover_cursor cursor = {0};

	*holds = (struct holds){
		.engine = engine,
		.config = config,
		.listener = {.on_change = on_change, .context = holds},
		.has_wake_lock = access(WAKE_LOCK, W_OK) == 0,
	};
	list_init(&holds->all);
	engine_listen(engine, &holds->listener);

	int result = timer_init(&holds->timer, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){on_timer, holds});

	while (result == 0 && handover_next(HANDOVER_HOLD, &cursor))
		result = restore_hold(holds, &cursor);
	return result;
}

void holds_finish(struct holds *holds)
{
	while (!list_is_empty(&holds->all)) {
		struct hold *hold = container_of(holds->all.next, struct hold, link);

		set_holder(holds, hold, false, false);
		release(holds, hold);
	}
	update_wake_lock(holds);
	heap_finish(&holds->waking);
	heap_finish(&holds->delaying);
	timer_finish(&holds->timer);
	list_remove(&holds->listener.link);
}
