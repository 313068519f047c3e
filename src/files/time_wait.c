#include "files/time_wait.h"

#include "fuse/node.h"
#include "fuse/reader.h"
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

static void on_tick(void *context)
{
	struct fs *fs = context;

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
		timer_arm(&fs->tick, nsec_min(fs->tick.armed, next_minute()));
	if (change->kind == CHANGE_RESUME && fs->tick_is_held_back)
		timer_arm(&fs->tick, 0);
}

int time_wait_init(struct fs *fs)
{
	list_init(&fs->change_readers);
	list_init(&fs->tick_readers);
	return timer_init(&fs->tick, fs->loop, BASE_WALL, TIMER_PLAIN,
			  (struct callback){on_tick, fs});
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
		timer_arm(&fs->tick, next_minute());
}

static void open_time_wait(struct handle *handle, fuse_req_t request)
{
	(void)request;
	reader_init(container_of(handle, struct reader, handle));
}

static void release_time_wait(struct handle *handle)
{
	reader_rewind_handle(handle);
	if (list_is_empty(&handle->fs->tick_readers))
		timer_arm(&handle->fs->tick, NSEC_NEVER);
}

const struct file_kind time_wait_kind = {
	.size = sizeof(struct reader),
	.seeking = SEEKS_BACK,
	.open = open_time_wait,
	.read = read_time_wait,
	.rewind = reader_rewind_handle,
	.release = release_time_wait,
};
