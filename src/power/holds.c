#include "power/holds.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/file.h"

#define WAKE_LOCK "/sys/power/wake_lock"
#define WAKE_UNLOCK "/sys/power/wake_unlock"

enum {
	LOCK_TEXT_SIZE = 64
};

static struct alarm *alarm_of(struct heap_node *node)
{
	return container_of(node, struct alarm, hold);
}

static void set_late(struct holds *holds, struct alarm *alarm, bool late)
{
	holds->late_count += (size_t)late - (size_t)alarm->hold_is_late;
	alarm->hold_is_late = late;
}

static void release(struct holds *holds, struct alarm *alarm)
{
	if (!alarm->hold.place)
		return;
	heap_set(&holds->ends, &alarm->hold, NSEC_NEVER);
	set_late(holds, alarm, false);
	if (holds->ends.count == 0)
		holds->horizon = 0;
	engine_release(holds->engine, alarm, 1);
}

static void begin_hold(struct holds *holds, struct alarm *alarm)
{
	const nsec_t end = nsec_add(clock_read(BASE_MONOTONIC), alarm->timing.options.hold);

	if (end == NSEC_NEVER || heap_reserve(&holds->ends, holds->ends.count + 1) < 0)
		return;
	if (!alarm->hold.place)
		alarm->references++;
	heap_set(&holds->ends, &alarm->hold, end);
	set_late(holds, alarm, holds->marked);
	holds->horizon = nsec_max(holds->horizon, end);
}

static void on_change(void *context, const struct change *change)
{
	struct holds *holds = context;
	struct alarm *alarm = change->alarm;

	if (change->kind == CHANGE_FIRED && type_table[alarm->type].wakes &&
	    alarm->timing.options.hold)
		begin_hold(holds, alarm);
	else if (change->kind == CHANGE_DISMISSED || change->kind == CHANGE_AWAITED ||
		 change->kind == CHANGE_CANCELLED || change->kind == CHANGE_REMOVED)
		release(holds, alarm);
}

static void release_until(struct holds *holds, nsec_t time)
{
	while (holds->ends.count && heap_first_key(&holds->ends) <= time)
		release(holds, alarm_of(heap_first(&holds->ends)));
}

static void on_timer(void *context)
{
	release_until(context, clock_read(BASE_MONOTONIC));
}

/* The lock has a timeout of its own, so that it ends even if the daemon dies. */
static void update_wake_lock(struct holds *holds)
{
	char text[LOCK_TEXT_SIZE];

	if (!holds->has_wake_lock || holds->locked_until == holds->horizon)
		return;
	holds->locked_until = holds->horizon;
	snprintf(text, sizeof(text), "alarmfs %" PRId64,
		 nsec_max(1, holds->horizon - clock_read(BASE_MONOTONIC)));
	if (holds->horizon)
		file_write(WAKE_LOCK, text);
	else
		file_write(WAKE_UNLOCK, "alarmfs");
}

void holds_update(struct holds *holds)
{
	timer_arm(&holds->timer, heap_first_key(&holds->ends));
	update_wake_lock(holds);
}

void holds_mark(struct holds *holds, bool marked)
{
	holds->marked = marked;
	for (size_t place = 1; place <= holds->ends.count && holds->late_count; place++)
		set_late(holds, alarm_of(holds->ends.entries[place].node), false);
}

struct alarm *holds_first_late(const struct holds *holds)
{
	for (size_t place = 1; place <= holds->ends.count; place++)
		if (alarm_of(holds->ends.entries[place].node)->hold_is_late)
			return alarm_of(holds->ends.entries[place].node);
	return NULL;
}

int holds_init(struct holds *holds, struct engine *engine, struct loop *loop)
{
	*holds = (struct holds){
		.engine = engine,
		.listener = {.on_change = on_change, .context = holds},
		.has_wake_lock = access(WAKE_LOCK, W_OK) == 0,
	};
	engine_listen(engine, &holds->listener);
	return timer_init(&holds->timer, loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){on_timer, holds});
}

void holds_finish(struct holds *holds)
{
	release_until(holds, NSEC_NEVER);
	update_wake_lock(holds);
	heap_finish(&holds->ends);
	timer_finish(&holds->timer);
}
