#include "power/holds.h"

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

/* Keeps a reference to its alarm. */
struct hold {
	struct alarm *alarm;
	struct list link;
	struct heap_node node;
	nsec_t end; /* monotonic; NSEC_NEVER while it is not in force */
	bool has_holder;
	bool awaits_fire;
	bool is_late;
	bool is_unbounded;
	struct account *charged; /* whose max_alarms it counts toward, since its alarm is removed */
	handover_item_t item;
};

static struct hold *hold_at(struct heap_node *node)
{
	return container_of(node, struct hold, node);
}

static void pack_hold(const handover_item_t *item, struct buffer *pack)
{
	const struct hold *hold = const_container_of(item, struct hold, item);

	pack_number(pack, hold->alarm->type);
	pack_number(pack, hold->alarm->slot);
	pack_number(pack, hold->alarm->id);
	pack_number(pack, hold->end);
	pack_number(pack, hold->has_holder);
	pack_number(pack, hold->awaits_fire);
	pack_number(pack, hold->is_late);
	pack_number(pack, !hold->is_unbounded);
}

static const struct handover_kind hold_kind = {HANDOVER_HOLD, .pack = pack_hold};

static struct heap *heap_for(struct holds *holds, const struct alarm *alarm)
{
	return type_table[alarm->type].wakes ? &holds->ends : &holds->delays;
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
	*hold = (struct hold){.alarm = alarm, .end = NSEC_NEVER};
	list_append(&holds->all, &hold->link);
	alarm->references++;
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
	holds->unbounded_count += (size_t)is_unbounded - (size_t)hold->is_unbounded;
	hold->has_holder = has_holder;
	hold->is_unbounded = is_unbounded;
	handover_touch(&hold->item, &hold_kind);
}

static void set_end(struct holds *holds, struct hold *hold, nsec_t end)
{
	hold->end = end;
	heap_set(heap_for(holds, hold->alarm), &hold->node, end);
	if (end != NSEC_NEVER && type_table[hold->alarm->type].wakes)
		holds->horizon = nsec_max(holds->horizon, end);
	else if (holds->ends.count == 0)
		holds->horizon = 0;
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
	engine_release(holds->engine, alarm, 1);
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
	set_late(holds, hold, holds->marked);
}

/* After a hold has ended sooner than was planned. */
static void find_horizon(struct holds *holds, nsec_t planned_end)
{
	/* A holder's end is far ahead, and must not be left as the horizon of the short holds. */
	if (planned_end != holds->horizon)
		return;
	holds->horizon = 0;
	for (size_t place = 1; place <= holds->ends.count; place++)
		holds->horizon = nsec_max(holds->horizon, holds->ends.entries[place].key);
}

static void on_held(struct holds *holds, struct alarm *alarm)
{
	const bool is_unbounded = alarm->owner.uid == 0 && alarm->root_holders > 0;
	const nsec_t limit = is_unbounded ? NSEC_LIMIT : holds->config->max_hold;
	struct hold *hold = hold_for(holds, alarm);

	/* A further holder does not give the hold its time anew. */
	if (!hold || (hold->has_holder && hold->is_unbounded == is_unbounded))
		return;

	const nsec_t planned_end = hold->end;

	hold->awaits_fire = false;
	set_holder(holds, hold, true, is_unbounded);
	if (limit == 0 && planned_end != NSEC_LIMIT)
		return;
	if (planned_end == NSEC_NEVER && type_table[alarm->type].wakes)
		set_late(holds, hold, holds->marked);
	set_end(holds, hold, end_after(limit));
	find_horizon(holds, planned_end);
}

static void on_released(struct holds *holds, struct hold *hold)
{
	const nsec_t planned_end = hold->end;

	set_holder(holds, hold, false, false);
	release(holds, hold);
	find_horizon(holds, planned_end);
}

/* The hold keeps a removed alarm in memory, so that still counts toward its owner's limit. */
static void charge(struct hold *hold)
{
	if (hold->charged || !hold->alarm->self_removed || hold->has_holder)
		return;
	hold->charged = hold->alarm->account;
	hold->charged->alarms++;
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
	else if (hold && !hold->has_holder &&
		 (kind == CHANGE_DISMISSED || kind == CHANGE_CANCELLED || kind == CHANGE_REMOVED ||
		  (kind == CHANGE_AWAITED && !hold->awaits_fire)))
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

	while (heap_first_key(&holds->ends) <= now)
		release(holds, hold_at(heap_first(&holds->ends)));
	while (heap_first_key(&holds->delays) <= now)
		release(holds, hold_at(heap_first(&holds->delays)));
}

/*
 * The lock has a timeout of its own, so that it ends even if the daemon dies. Returns when it must
 * be renewed.
 */
static nsec_t update_wake_lock(struct holds *holds)
{
	char text[LOCK_TEXT_SIZE];

	if (!holds->has_wake_lock || holds->locked_until == holds->horizon)
		return NSEC_NEVER;
	if (holds->horizon == 0) {
		holds->locked_until = 0;
		file_write(WAKE_UNLOCK, "alarmfs");
		return NSEC_NEVER;
	}

	const nsec_t now = clock_read(BASE_MONOTONIC);

	if (holds->horizon - now <= WAKE_LOCK_MAX ||
	    holds->locked_until - now <= WAKE_LOCK_MAX / 2) {
		holds->locked_until = nsec_min(holds->horizon, now + WAKE_LOCK_MAX);
		snprintf(text, sizeof(text), "alarmfs %" PRId64,
			 nsec_max(1, holds->locked_until - now));
		file_write(WAKE_LOCK, text);
	}
	return holds->locked_until == holds->horizon ? NSEC_NEVER
						     : holds->locked_until - WAKE_LOCK_MAX / 2;
}

void holds_update(struct holds *holds)
{
	const nsec_t first_end =
		nsec_min(heap_first_key(&holds->ends), heap_first_key(&holds->delays));

	timer_arm(&holds->timer, nsec_min(first_end, update_wake_lock(holds)));
}

void holds_mark(struct holds *holds, bool marked)
{
	holds->marked = marked;
	for (size_t place = 1; place <= holds->ends.count && holds->late_count; place++)
		set_late(holds, hold_at(holds->ends.entries[place].node), false);
}

struct alarm *holds_first_late(const struct holds *holds)
{
	for (size_t place = 1; place <= holds->ends.count; place++)
		if (hold_at(holds->ends.entries[place].node)->is_late)
			return hold_at(holds->ends.entries[place].node)->alarm;
	return NULL;
}

static int restore_hold(struct holds *holds, struct handover_cursor *cursor)
{
	struct unpack *unpack = &cursor->unpack;
	const uint64_t type = (uint64_t)unpack_number(unpack);
	const uint64_t slot = (uint64_t)unpack_number(unpack);
	struct alarm *alarm =
		type < TYPE_COUNT ? table_at(&holds->engine->tables[type], slot) : NULL;

	if (!alarm || alarm->id != unpack_number(unpack)) {
		handover_forget(&cursor->item);
		return 0;
	}

	struct hold *hold = hold_for(holds, alarm);

	if (!hold)
		return -ENOMEM;
	hold->item = cursor->item;
	set_end(holds, hold, unpack_number(unpack));

	const bool has_holder = unpack_number(unpack);

	hold->awaits_fire = unpack_number(unpack);
	set_late(holds, hold, unpack_number(unpack));

	/* Version 0.2.0 leaves this out, and gives the types that do not wake no end. */
	const bool is_bounded = unpack_number(unpack);

	set_holder(holds, hold, has_holder, has_holder && !is_bounded && alarm->owner.uid == 0);
	if (has_holder && !is_bounded && hold->end == NSEC_NEVER && !type_table[alarm->type].wakes)
		set_end(holds, hold,
			end_after(hold->is_unbounded ? NSEC_LIMIT : holds->config->max_hold));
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
	if (!holds->engine)
		return;
	while (!list_is_empty(&holds->all)) {
		struct hold *hold = container_of(holds->all.next, struct hold, link);

		set_holder(holds, hold, false, false);
		release(holds, hold);
	}
	update_wake_lock(holds);
	heap_finish(&holds->ends);
	heap_finish(&holds->delays);
	timer_finish(&holds->timer);
}
