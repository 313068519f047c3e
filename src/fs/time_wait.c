#include "fs/time_wait.h"

#include "fs/node.h"
#include "fs/reader.h"
#include "os/clock.h"

static void broadcast(struct list *readers, nsec_t unit, const char *text)
{
	const struct notification notification = {
		{nsec_floor(clock_read(BASE_WALL), unit) * unit, 0}, BASE_WALL, text};

	readers_notify(readers, &notification);
	readers_keep(readers, &notification);
}

static nsec_t next_minute(void)
{
	return (nsec_floor(clock_read(BASE_WALL), NSEC_PER_MIN) + 1) * NSEC_PER_MIN;
}

static void pack_tick(const handover_item_t *item, struct buffer *pack)
{
	const struct fs *fs = const_container_of(item, struct fs, tick_item);

	pack_number(pack, fs->tick.armed);
	pack_number(pack, fs->tick_is_held_back);
}

static void arm_tick(struct fs *fs, nsec_t time)
{
	static const struct handover_kind kind = {HANDOVER_TICK, .pack = pack_tick};

	timer_arm(&fs->tick, time);
	handover_touch(&fs->tick_item, &kind);
}

static void on_tick(void *context)
{
	struct fs *fs = context;

	arm_tick(fs, NSEC_NEVER);
	fs->tick_is_held_back = fs->engine->quiesced;
	if (!fs->tick_is_held_back)
		broadcast(&fs->tick_readers, NSEC_PER_MIN, NULL);
}

void time_wait_on_change(struct fs *fs, const struct change *change)
{
	if (change->kind == CHANGE_CLOCK || change->kind == CHANGE_ZONE)
		broadcast(&fs->change_readers, NSEC_PER_SEC,
			  change->kind == CHANGE_CLOCK ? "clock" : "zone");
	if (change->kind == CHANGE_CLOCK && fs->tick.armed != NSEC_NEVER)
		arm_tick(fs, nsec_min(fs->tick.armed, next_minute()));
	if (change->kind == CHANGE_RESUME && fs->tick_is_held_back)
		arm_tick(fs, 0);
}

int time_wait_init(struct fs *fs)
{
	list_init(&fs->change_readers);
	list_init(&fs->tick_readers);

	const int result = timer_init(&fs->tick, fs->loop, BASE_WALL, TIMER_PLAIN,
				      (struct callback){on_tick, fs});
	struct handover_cursor cursor = {0};

	if (result == 0 && handover_next(HANDOVER_TICK, &cursor)) {
		fs->tick_item = cursor.item;
		arm_tick(fs, unpack_number(&cursor.unpack));
		fs->tick_is_held_back = unpack_number(&cursor.unpack);
	}
	return result;
}

static void read_time_wait(struct handle *handle, const struct read *read)
{
	struct reader *reader = container_of(handle, struct reader, handle);
	struct fs *fs = handle->fs;
	const bool ticks = handle->inode == INODE_TIME_TICK;

	if (reader_continue(reader, read))
		return;
	reader_wait(reader, read, ticks ? &fs->tick_readers : &fs->change_readers);
	if (ticks && fs->tick.armed == NSEC_NEVER)
		arm_tick(fs, next_minute());
}

static void open_time_wait(struct handle *handle)
{
	reader_init(container_of(handle, struct reader, handle));
}

static void unpack_time_wait(struct handle *handle, struct unpack *unpack)
{
	reader_unpack(container_of(handle, struct reader, handle), unpack,
		      handle->inode == INODE_TIME_TICK ? &handle->fs->tick_readers
						       : &handle->fs->change_readers);
}

static void release_time_wait(struct handle *handle)
{
	reader_rewind_handle(handle);
	if (list_is_empty(&handle->fs->tick_readers))
		arm_tick(handle->fs, NSEC_NEVER);
}

const struct file_kind time_wait_kind = {
	.size = sizeof(struct reader),
	.seeking = SEEKS_BACK,
	.open = open_time_wait,
	.read = read_time_wait,
	.rewind = reader_rewind_handle,
	.release = release_time_wait,
	.pack = reader_pack,
	.unpack = unpack_time_wait,
};
