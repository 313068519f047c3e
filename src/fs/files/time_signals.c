/*
 * The time signals. A read of `time_changed` waits for a change of the clock or the zone, and a
 * read of `time_tick` for the next minute.
 */
#include <errno.h>
#include <stdlib.h>

#include "../open/reader.h"
#include "../tree/node.h"
#include "kinds.h"
#include "os/clock.h"

struct time_signals {
	struct list change_readers;
	struct list tick_readers;
	struct timer timer;
	handover_item_t item;
	nsec_t next_tick;       /* what `timer` is armed for; NSEC_NEVER while nobody waits */
	bool tick_is_held_back; /* it came as the machine went to sleep, and follows the resume */
};

static const struct saved_field tick_fields[] = {
	SAVED(struct time_signals, next_tick),
	SAVED(struct time_signals, tick_is_held_back),
	SAVED_END,
};

static const struct handover_kind tick_kind = {HANDOVER_TICK, offsetof(struct time_signals, item),
					       .fields = tick_fields};

/* The line has the wall time, rounded down to `unit`, and then `text` unless that is NULL. */
static void broadcast(struct list *readers, nsec_t unit, const char *text)
{
	const struct notification notification = {
		{nsec_floor(clock_read(BASE_WALL), unit) * unit, 0}, BASE_WALL, text};

	readers_notify(readers, &notification);
	readers_save_line(readers, &notification);
}

static nsec_t next_minute(void)
{
	return (nsec_floor(clock_read(BASE_WALL), NSEC_PER_MIN) + 1) * NSEC_PER_MIN;
}

static void arm_tick(struct time_signals *signals, nsec_t time)
{
	signals->next_tick = time;
	timer_arm(&signals->timer, time);
	handover_touch(&signals->item, &tick_kind);
}

static void on_tick(void *context)
{
	const struct fs *fs = context;
	struct time_signals *signals = fs->time_signals;

	arm_tick(signals, NSEC_NEVER);
	signals->tick_is_held_back = fs->engine->quiesced;
	if (!signals->tick_is_held_back)
		broadcast(&signals->tick_readers, NSEC_PER_MIN, NULL);
}

void time_signals_on_change(struct fs *fs, const struct change *change)
{
	struct time_signals *signals = fs->time_signals;

	if (change->kind == CHANGE_CLOCK || change->kind == CHANGE_ZONE)
		broadcast(&signals->change_readers, NSEC_PER_SEC,
			  change->kind == CHANGE_CLOCK ? "clock" : "zone");
	if (change->kind == CHANGE_CLOCK && signals->next_tick != NSEC_NEVER)
		arm_tick(signals, nsec_min(signals->next_tick, next_minute()));
	if (change->kind == CHANGE_RESUME && signals->tick_is_held_back)
		arm_tick(signals, 0);
}

int time_signals_init(struct fs *fs)
{
	struct time_signals *signals = fs->time_signals = calloc(1, sizeof(*signals));

	if (!signals)
		return -ENOMEM;
	list_init(&signals->change_readers);
	list_init(&signals->tick_readers);
	signals->next_tick = NSEC_NEVER;

	const int result = timer_init(&signals->timer, fs->loop, BASE_WALL, TIMER_PLAIN,
				      (struct callback){on_tick, fs});

	if (result == 0 && handover_restore(&signals->item, &tick_kind))
		arm_tick(signals, signals->next_tick);
	return result;
}

void time_signals_finish(struct fs *fs)
{
	timer_finish(&fs->time_signals->timer);
	free(fs->time_signals);
}

static struct list *readers_of(const struct handle *handle)
{
	struct time_signals *signals = handle->fs->time_signals;

	return handle->inode == INODE_TIME_TICK ? &signals->tick_readers : &signals->change_readers;
}

static void read_signal(struct handle *handle, const struct read *read)
{
	struct time_signals *signals = handle->fs->time_signals;

	if (reader_reply_owed(reader_of(handle), read))
		return;
	reader_wait(reader_of(handle), read);
	if (handle->inode == INODE_TIME_TICK && signals->next_tick == NSEC_NEVER)
		arm_tick(signals, next_minute());
}

static void release_signal(struct handle *handle)
{
	struct time_signals *signals = handle->fs->time_signals;

	reader_rewind(reader_of(handle));
	if (list_is_empty(&signals->tick_readers))
		arm_tick(signals, NSEC_NEVER);
}

const struct file_kind time_signal_kind = {
	.size = sizeof(struct reader),
	.seeking = SEEKS_BACK,
	.read = read_signal,
	.release = release_signal,
	.readers = readers_of,
	.fields = reader_fields,
};
