/* An alarm's file, apart from writes: opening, reading, delivering a fire, and closing. */
#include "alarm.h"

#include <errno.h>

#include "../open/wait.h"
#include "../tree/attributes.h"
#include "../tree/node.h"
#include "kinds.h"
#include "os/clock.h"

/*
 * A reader has received the fire. The line is saved for the readers that were interrupted, and are
 * about to read again.
 */
static void collect(struct fs *fs, struct alarm *alarm, nsec_t now)
{
	const struct notification notification = notification_of(alarm);

	readers_save_line(&alarm->readers, &notification);
	engine_collect(fs->engine, alarm, now);
}

/* The positive errno for a read that finds no fire, or 0 if the read is to wait. */
static int read_error(const struct alarm *alarm)
{
	const int error = timing_read_error(&alarm->timing);

	return error || alarm->named ? error : ECANCELED;
}

/* Gives the readers that wait whatever the alarm has for them. */
static void serve_readers(struct fs *fs, struct alarm *alarm, bool has_new_fire)
{
	if (has_new_fire) {
		const struct notification notification = notification_of(alarm);
		const nsec_t now = clock_read(notification.base);

		if (readers_notify(&alarm->readers, &notification))
			collect(fs, alarm, now);
	} else if (!alarm->timing.fire.count && read_error(alarm)) {
		readers_fail(&alarm->readers, read_error(alarm));
	}
}

/* A request that is under way when the kernel freezes makes a suspend fail, so none is prompted. */
static void wake_peekers(struct fs *fs, const struct change *change)
{
	if (change->kind == CHANGE_AWAITED || change->kind == CHANGE_HELD ||
	    change->kind == CHANGE_RELEASED || list_is_empty(&change->alarm->readers))
		return;
	if (change->kind != CHANGE_FIRED && power_is_in_transition(fs->power))
		fs->peekers_wait = true;
	else
		readers_wake_peekers(&change->alarm->readers);
}

void alarm_file_on_change(struct fs *fs, const struct change *change)
{
	struct alarm *alarm = change->alarm;

	if (change->kind != CHANGE_AWAITED)
		attributes_invalidate(fs, alarm);
	wake_peekers(fs, change);
	if (change->kind == CHANGE_CANCELLED)
		readers_fail(&alarm->readers, ECANCELED);
	else
		serve_readers(fs, alarm, change->kind == CHANGE_FIRED);
}

/* An open file is attached to its inode's alarm, and to `handle->alarm` if that is another. */
static void attach(struct alarm *alarm)
{
	alarm->open_files++;
	engine_retain(alarm);
}

static void detach(struct fs *fs, struct alarm *alarm)
{
	alarm->open_files--;
	engine_release(fs->engine, alarm);
}

static bool follows_another(const struct handle *handle)
{
	return node_inode(handle->alarm) != handle->inode;
}

/* Whether the file's user may read `alarm`, which is being renamed over the file's own. */
static bool may_follow(struct handle *handle, const struct alarm *alarm)
{
	/* Learning groups takes a read of /proc, and a user may have thousands of files open. */
	if (!caller_needs_groups(&handle->caller, alarm))
		return caller_may_see(&handle->caller, alarm);
	/* The process that opened the file may be gone. */
	if (!handle->caller.groups && handle->last_reader)
		handle->caller.thread = handle->last_reader;
	caller_learn_groups(&handle->caller);
	return caller_may_see(&handle->caller, alarm);
}

static void move_reader(struct handle *handle, struct alarm *to)
{
	struct alarm_file *file = alarm_file_of(handle);
	struct fs *fs = handle->fs;

	open_line_drop(handle);
	if (file->holds) {
		engine_add_holder(fs->engine, to, handle->caller.uid);
		engine_drop_holder(fs->engine, handle->alarm, handle->caller.uid);
	}
	if (!list_is_empty(&file->reader.link)) {
		list_remove(&file->reader.link);
		list_append(&to->readers, &file->reader.link);
	}
	waits_move(handle, to);
	attach(to);
	if (follows_another(handle))
		detach(fs, handle->alarm);
	handle->alarm = to;
	handle->created = false;
	handle_touch(handle);
}

void alarm_file_move_readers(struct fs *fs, struct alarm *from, struct alarm *to)
{
	handle_id_t id = 0;

	for (struct handle *handle; from->open_files > 0 && (handle = handle_next(fs, &id));)
		if (handle->alarm == from && may_follow(handle, to))
			move_reader(handle, to);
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

/* After an error, a descriptor in epoll still needs an edge when the alarm next fires or goes. */
static void go_on_polling(struct reader *reader, const struct read *read)
{
	struct handle *handle = &reader->handle;

	if (!read->nonblocking || !handle->poll_id || !handle->alarm->named)
		return;
	wait_set_polling(handle, true);
	if (list_is_empty(&reader->link))
		list_append(&handle->alarm->readers, &reader->link);
}

/*
 * A read that collects nothing. While the machine is going to sleep or coming back it is refused,
 * so that work does not begin while the system's sleep hooks have its disks or network away.
 */
static void peek_alarm(struct handle *handle, const struct read *read)
{
	struct alarm *alarm = handle->alarm;
	struct fs *fs = handle->fs;
	int error = 0;

	engine_refresh(fs->engine, alarm, clock_read_type(alarm->type));
	if (fs->is_stopping) {
		error = ESHUTDOWN;
	} else if (!alarm->named) {
		error = ECANCELED;
	} else if (power_is_in_transition(fs->power)) {
		error = EBUSY;
		fs->peekers_wait = true;
	}

	const struct notification notification = notification_of(alarm);

	reader_peek(reader_of(handle), read, &notification, error);
}

void alarm_file_end_busy(struct fs *fs)
{
	handle_id_t id = 0;

	if (!fs->peekers_wait || power_is_in_transition(fs->power))
		return;
	fs->peekers_wait = false;
	for (struct handle *handle; (handle = handle_next(fs, &id));)
		if (handle->alarm && reader_of(handle)->peeks)
			wait_wake_poller(handle);
}

static void read_alarm(struct handle *handle, const struct read *read)
{
	struct reader *reader = reader_of(handle);
	struct alarm *alarm = handle->alarm;
	struct fs *fs = handle->fs;

	open_line_end(handle);

	const nsec_t now = clock_read_type(alarm->type);

	engine_refresh(fs->engine, alarm, now);
	if (error_is_over(reader, alarm))
		reader->error = 0;
	if (reader_reply_owed(reader, read)) {
		if (reader->error_delivered && reader->error)
			go_on_polling(reader, read);
		return;
	}
	if (alarm->timing.fire.count) {
		const struct notification notification = notification_of(alarm);

		reader_reply_line(reader, read, &notification);
		collect(fs, alarm, now);
	} else if (read_error(alarm)) {
		reply_error(read->request, read_error(alarm));
		go_on_polling(reader, read);
	} else if (reader_wait(reader, read)) {
		engine_announce(fs->engine, &(struct change){CHANGE_AWAITED, .alarm = alarm});
	}
}

static void open_alarm(struct handle *handle)
{
	struct alarm_file *file = alarm_file_of(handle);

	attach(handle->alarm);
	/* To create the file, the caller had to pass the kernel's check of the directory's mode. */
	file->may_arm = !type_table[handle->alarm->type].wakes || handle->created;
	if (file->may_arm || !handle->writable)
		return;
	caller_learn_groups(&handle->caller);
	/* If the groups cannot be read, owning the alarm must do. */
	file->may_arm = caller_may_wake(&handle->caller, handle->fs) ||
			(!handle->caller.groups && handle->caller.uid == handle->alarm->owner.uid);
}

static void release_alarm(struct handle *handle)
{
	struct fs *fs = handle->fs;
	struct alarm *alarm = handle->alarm;

	open_line_end(handle);
	reader_rewind(reader_of(handle));
	if (alarm_file_of(handle)->holds)
		engine_drop_holder(fs->engine, alarm, handle->caller.uid);
	/* A new alarm that was never written to is stored as an idle one. */
	if (handle->created && alarm->provisional && alarm->named) {
		alarm->provisional = false;
		store_save(fs->store, alarm);
	}
	/* O_TRUNC left the due time in the kernel's cache, and no write has taken it out. */
	if (handle->writable && !handle->has_written)
		attributes_invalidate(fs, alarm);
	if (handle->writable)
		store_touch_alarm(alarm);
	if (follows_another(handle))
		detach(fs, alarm);
	detach(fs, node_alarm(fs, handle->inode));
}

static struct list *readers_of(const struct handle *handle)
{
	return &handle->alarm->readers;
}

static const struct saved_field alarm_file_fields[] = {
	SAVED_STRUCT(struct alarm_file, reader, reader_fields),
	SAVED(struct alarm_file, may_arm),
	SAVED(struct alarm_file, holds),
	SAVED(struct alarm_file, line.text),
	SAVED(struct alarm_file, line.written_at),
	SAVED(struct alarm_file, line.in_effect),
	SAVED(struct alarm_file, reader.peeks),
	SAVED_END,
};

static void restored_alarm(struct handle *handle)
{
	attach(node_alarm(handle->fs, handle->inode));
	if (follows_another(handle))
		attach(handle->alarm);
	/* The alarm's own saved state has the number of holders, but not how many are root's. */
	handle->alarm->root_holders += alarm_file_of(handle)->holds && handle->caller.uid == 0;
	open_line_restored(handle);
	/* The last server may have refused a peek. */
	handle->fs->peekers_wait |= reader_of(handle)->peeks;
}

const struct file_kind alarm_kind = {
	.size = sizeof(struct alarm_file),
	.seeking = SEEKS_BACK,
	.open = open_alarm,
	.read = read_alarm,
	.peek = peek_alarm,
	.write = alarm_file_write,
	.flush = open_line_apply,
	.release = release_alarm,
	.readers = readers_of,
	.fields = alarm_file_fields,
	.restored = restored_alarm,
};
