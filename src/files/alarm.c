#include "files/alarm.h"

#include <errno.h>

#include "files/alarm_write.h"
#include "fuse/stat.h"
#include "os/clock.h"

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

void alarm_file_on_change(struct fs *fs, const struct change *change)
{
	struct alarm *alarm = change->alarm;

	if (change->kind != CHANGE_AWAITED)
		stat_invalidate(fs, alarm);
	if (change->kind == CHANGE_FIRED)
		deliver(fs, alarm);
	else if (change->kind == CHANGE_MISSED && timing_state(&alarm->timing) == STATE_MISSED)
		readers_fail(&alarm->readers, ETIME);
	else if (change->kind == CHANGE_CANCELLED || change->kind == CHANGE_REMOVED)
		readers_fail(&alarm->readers, ECANCELED);
}

/*
 * BusyBox's cat tries again after an error, so the error stays for as long as its cause does.
 * Once the alarm has been set again, the descriptor can wait again.
 */
static bool error_is_over(const struct reader *reader, const struct alarm *alarm)
{
	return reader->error_delivered && alarm->named &&
	       (reader->error == ETIME || timing_state(&alarm->timing) != STATE_IDLE);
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
		reader_rewind(reader);
	if (reader_continue(reader, read))
		return;

	const enum alarm_state state = timing_state(&alarm->timing);
	const struct notification notification = notification_of(alarm);

	if (!alarm->named) {
		fuse_reply_err(read->request, ECANCELED);
	} else if (state == STATE_MISSED) {
		fuse_reply_err(read->request, ETIME);
	} else if (state != STATE_PENDING) {
		if (reader_wait(reader, read, &alarm->readers))
			engine_announce(fs->engine,
					&(struct change){CHANGE_AWAITED, .alarm = alarm});
	} else if (reader_notify(reader, read, &notification)) {
		reader_leave(reader);
		collect(fs, alarm, now);
	}
}

static void open_alarm(struct handle *handle, fuse_req_t request)
{
	struct alarm_file *file = container_of(handle, struct alarm_file, reader.handle);

	reader_init(&file->reader);
	/* To create the file, the caller had to pass the kernel's check of the directory's mode. */
	file->may_arm = !type_table[handle->alarm->type].wakes || handle->created;
	if (file->may_arm || !handle->writable)
		return;
	caller_learn_groups(&handle->caller, request);
	file->may_arm = caller_may_wake(&handle->caller, handle->fs) ||
			(!handle->caller.groups && handle->caller.uid == handle->alarm->owner.uid);
}

static void release_alarm(struct handle *handle)
{
	struct alarm *alarm = handle->alarm;

	alarm_file_end_line(handle);
	reader_rewind_handle(handle);
	if (handle->created && alarm->provisional && alarm->named) {
		alarm->provisional = false;
		store_save(handle->fs->store, alarm);
	}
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
};
