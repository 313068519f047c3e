#include "fs/alarm.h"

#include <errno.h>

#include "fs/alarm_write.h"
#include "fs/node.h"
#include "fs/stat.h"
#include "fs/wait.h"
#include "os/clock.h"
#include "state/image.h"

static struct notification notification_of(const struct alarm *alarm)
{
	return (struct notification){alarm->timing.fire, type_table[alarm->type].base,
				     alarm->timing.label};
}

/*
 * A reader has received the fire. Readers that were interrupted, and are about to read again, get a
 * copy.
 */
static void collect(struct fs *fs, struct alarm *alarm, nsec_t now)
{
	const struct notification notification = notification_of(alarm);

	readers_keep(&alarm->readers, &notification);
	engine_collect(fs->engine, alarm, now);
}

static void deliver(struct fs *fs, struct alarm *alarm)
{
	const struct notification notification = notification_of(alarm);
	const nsec_t now = clock_read(notification.base);

	if (readers_notify(&alarm->readers, &notification))
		collect(fs, alarm, now);
}

/* The error for a read that finds no fire, or 0 if it is to wait. */
static int read_error(const struct alarm *alarm)
{
	const int error = timing_read_error(&alarm->timing);

	return error || alarm->named ? error : ECANCELED;
}

/* Gives the readers that wait whatever the alarm now has for them. */
static void serve_readers(struct fs *fs, struct alarm *alarm, bool has_new_fire)
{
	if (has_new_fire)
		deliver(fs, alarm);
	else if (!alarm->timing.fire.count && read_error(alarm))
		readers_fail(&alarm->readers, read_error(alarm));
}

void alarm_file_on_change(struct fs *fs, const struct change *change)
{
	struct alarm *alarm = change->alarm;

	if (change->kind != CHANGE_AWAITED)
		stat_invalidate(fs, alarm);
	if (change->kind == CHANGE_CANCELLED)
		readers_fail(&alarm->readers, ECANCELED);
	else
		serve_readers(fs, alarm, change->kind == CHANGE_FIRED);
}

static void attach(struct alarm *alarm)
{
	alarm->open_files++;
	alarm->references++;
}

static void detach(struct fs *fs, struct alarm *alarm)
{
	alarm->open_files--;
	engine_release(fs->engine, alarm, 1);
}

/* The inode's own alarm stays attached for as long as the file is open. */
static void detach_unless_own(const struct handle *handle)
{
	if (node_inode(handle->alarm) != handle->inode)
		detach(handle->fs, handle->alarm);
}

static bool may_follow(struct handle *handle, const struct alarm *alarm)
{
	/* Groups take a read of /proc for each file, and a user may have thousands open. */
	if (!caller_needs_groups(&handle->caller, alarm))
		return caller_may_see(&handle->caller, alarm);
	/* The process that opened the file may be gone. */
	if (!handle->caller.groups && handle->last_reader)
		handle->caller.thread = handle->last_reader;
	caller_learn_groups(&handle->caller);
	return caller_may_see(&handle->caller, alarm);
}

void alarm_file_move_readers(struct fs *fs, struct alarm *from, struct alarm *to)
{
	for (size_t id = 0; id < fs->handle_capacity && from->open_files > 0; id++) {
		struct handle *handle = fs->handles[id];

		if (!handle || handle->alarm != from || !may_follow(handle, to))
			continue;

		struct alarm_file *file = container_of(handle, struct alarm_file, reader.handle);

		alarm_file_drop_line(handle);
		if (file->holds) {
			engine_add_holder(fs->engine, to, handle->caller.uid);
			engine_drop_holder(fs->engine, from, handle->caller.uid);
		}
		if (!list_is_empty(&file->reader.link)) {
			list_remove(&file->reader.link);
			list_append(&to->readers, &file->reader.link);
		}
		waits_move(handle, to);
		attach(to);
		detach_unless_own(handle);
		handle->alarm = to;
		handle->created = false;
		handle_touch(handle);
	}
}

void alarm_file_serve_readers(struct fs *fs, struct alarm *alarm)
{
	engine_refresh(fs->engine, alarm, clock_read_type(alarm->type));
	serve_readers(fs, alarm, alarm->timing.fire.count > 0);
}

/*
 * BusyBox's cat tries again after an error, so the error stays for as long as its cause does.
 * Once the alarm has been set again, the descriptor can wait again.
 */
static bool error_is_over(const struct reader *reader, const struct alarm *alarm)
{
	return reader->error_delivered && !read_error(alarm) &&
	       (reader->error == ETIME || timing_state(&alarm->timing) != STATE_IDLE);
}

/* After an error a descriptor in epoll still needs an edge when the alarm next fires or goes. */
static void keep_polling(struct reader *reader, const struct read *read)
{
	struct handle *handle = &reader->handle;

	if (!read->nonblocking || !handle->poll_id || !handle->alarm->named)
		return;
	wait_set_polling(handle, true);
	if (list_is_empty(&reader->link))
		list_append(&handle->alarm->readers, &reader->link);
}

static void read_alarm(struct handle *handle, const struct read *read)
{
	struct reader *reader = container_of(handle, struct reader, handle);
	struct alarm *alarm = handle->alarm;
	struct fs *fs = handle->fs;

	alarm_file_end_line(handle);

	const nsec_t now = clock_read_type(alarm->type);

	engine_refresh(fs->engine, alarm, now);
	if (error_is_over(reader, alarm))
		reader->error = 0;
	if (reader_continue(reader, read)) {
		if (reader->error_delivered && reader->error)
			keep_polling(reader, read);
		return;
	}
	if (alarm->timing.fire.count) {
		const struct notification notification = notification_of(alarm);

		reader_notify(reader, read, &notification);
		reader_leave(reader);
		collect(fs, alarm, now);
	} else if (read_error(alarm)) {
		reply_error(read->request, read_error(alarm));
		keep_polling(reader, read);
	} else if (reader_wait(reader, read, &alarm->readers)) {
		engine_announce(fs->engine, &(struct change){CHANGE_AWAITED, .alarm = alarm});
	}
}

static void open_alarm(struct handle *handle)
{
	struct alarm_file *file = container_of(handle, struct alarm_file, reader.handle);

	reader_init(&file->reader);
	attach(handle->alarm);
	/* To create the file, the caller had to pass the kernel's check of the directory's mode. */
	file->may_arm = !type_table[handle->alarm->type].wakes || handle->created;
	if (file->may_arm || !handle->writable)
		return;
	caller_learn_groups(&handle->caller);
	file->may_arm = caller_may_wake(&handle->caller, handle->fs) ||
			(!handle->caller.groups && handle->caller.uid == handle->alarm->owner.uid);
}

static void release_alarm(struct handle *handle)
{
	struct fs *fs = handle->fs;
	struct alarm *alarm = handle->alarm;

	alarm_file_end_line(handle);
	reader_rewind_handle(handle);
	if (container_of(handle, struct alarm_file, reader.handle)->holds)
		engine_drop_holder(fs->engine, alarm, handle->caller.uid);
	if (handle->created && alarm->provisional && alarm->named) {
		alarm->provisional = false;
		store_save(fs->store, alarm);
	}
	/* Its truncate left the due time in the kernel's cache, and no write has taken it out. */
	if (handle->writable && !handle->has_written)
		stat_invalidate(fs, alarm);
	if (handle->writable)
		image_touch(alarm);
	detach_unless_own(handle);
	detach(fs, node_alarm(fs, handle->inode));
}

static void pack_alarm(const struct handle *handle, struct buffer *pack)
{
	const struct alarm_file *file =
		const_container_of(handle, struct alarm_file, reader.handle);

	reader_pack(handle, pack);
	pack_number(pack, file->may_arm);
	pack_number(pack, file->holds);
	alarm_file_pack_line(file, pack);
}

static void unpack_alarm(struct handle *handle, struct unpack *unpack)
{
	struct alarm_file *file = container_of(handle, struct alarm_file, reader.handle);

	attach(node_alarm(handle->fs, handle->inode));
	if (node_inode(handle->alarm) != handle->inode)
		attach(handle->alarm);
	reader_unpack(&file->reader, unpack, &handle->alarm->readers);
	file->may_arm = unpack_number(unpack);
	file->holds = unpack_number(unpack);
	handle->alarm->root_holders += file->holds && handle->caller.uid == 0;
	alarm_file_unpack_line(file, unpack);
}

const struct file_kind alarm_kind = {
	.size = sizeof(struct alarm_file),
	.seeking = SEEKS_BACK,
	.open = open_alarm,
	.read = read_alarm,
	.write = alarm_file_write,
	.rewind = reader_rewind_handle,
	.flush = alarm_file_flush,
	.release = release_alarm,
	.pack = pack_alarm,
	.unpack = unpack_alarm,
};
