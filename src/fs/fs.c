/* Starts and stops the parts of the file system, and passes the engine's changes on to them. */
#include "fs/fs.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "files/alarm.h"
#include "files/kinds.h"
#include "handlers.h"
#include "open/stream.h"
#include "open/wait.h"
#include "request/queue.h"
#include "tree/attributes.h"
#include "user/names.h"

static const struct fuse_lowlevel_ops operations = {
	.init = op_init,
	.lookup = op_lookup,
	.getattr = op_getattr,
	.setattr = op_setattr,
	.create = op_create,
	.unlink = op_unlink,
	.rmdir = op_unlink,
	.rename = op_rename,
	.mknod = op_mknod,
	.mkdir = op_mkdir,
	.symlink = op_symlink,
	.link = op_link,
	.fsync = op_fsync,
	.fsyncdir = op_fsync,
	.open = op_open,
	.read = op_read,
	.write = op_write,
	.poll = op_poll,
	.flush = op_flush,
	.release = op_release,
	.opendir = op_open,
	.readdir = op_read,
	.releasedir = op_release,
	.getxattr = op_getxattr,
	.listxattr = op_listxattr,
};

/* In the order in which they start. They finish in the reverse order. */
static const struct {
	int (*init)(struct fs *fs);
	void (*finish)(struct fs *fs);
} parts[] = {
	{queue_init, queue_finish},
	{names_init, names_finish},
	{handles_init, handles_finish},
	{waits_init, waits_finish},
	{events_init, events_finish},
	{time_signals_init, time_signals_finish},
	{control_files_init, control_files_finish},
};

enum {
	PART_COUNT = sizeof(parts) / sizeof(*parts)
};

static void on_change(void *context, const struct change *change)
{
	struct fs *fs = context;

	if (change->alarm)
		alarm_file_on_change(fs, change);
	else
		time_signals_on_change(fs, change);
	if (change->kind == CHANGE_CLOCK || change->kind == CHANGE_RESUME)
		attributes_invalidate_boot_clocks(fs);
	/* A sleep with no notice may leave the phase as it was. */
	fs->is_phase_told &= change->kind != CHANGE_RESUME;
	events_on_change(fs, change);
}

static void wake_peekers(void *fs)
{
	alarm_file_end_busy(fs);
	report_wake_pollers(fs);
}

static void send_replies(void *fs)
{
	connection_send(fs);
}

bool fs_has_predecessor(void)
{
	return handover_next(HANDOVER_SESSION, &(struct handover_cursor){0});
}

struct fs *fs_create(const struct fs_setup *setup, const char *mount_options, struct reason *reason)
{
	struct fs *fs = malloc(sizeof(*fs));

	if (!fs) {
		reason_set(reason, ENOMEM, "cannot start: %s", strerror(ENOMEM));
		return NULL;
	}
	*fs = (struct fs){
		.engine = setup->engine,
		.store = setup->store,
		.power = setup->power,
		.loop = setup->loop,
		.config = setup->config,
		.zones = setup->zones,
		.uid = geteuid(),
		.gid = getegid(),
		.listener = {.on_change = on_change, .context = fs},
		.on_rejected = stream_take_back,
	};
	list_init(&fs->costly_lines);
	for (size_t i = 0; i < SEEKER_BUCKETS; i++)
		list_init(&fs->seekers[i]);
	if (connection_init(fs, &operations, mount_options, reason) == 0)
		return fs;
	free(fs);
	return NULL;
}

int fs_start(struct fs *fs, int fuse_fd)
{
	fs->fuse_fd = fuse_fd;

	int result = connection_start(fs);

	for (size_t i = 0; result == 0 && i < PART_COUNT; i++)
		result = parts[i].init(fs);
	if (result == 0)
		result = open_restore_files(fs);
	if (result == 0)
		result = events_restore_pages(fs);
	if (result < 0)
		return result;
	wake_group_look_up(fs);
	engine_listen(fs->engine, &fs->listener);
	loop_add_hook(fs->loop, &fs->wake_peekers, (struct callback){wake_peekers, fs});
	return 0;
}

int fs_catch_up(struct fs *fs)
{
	struct list leftovers;

	fs->loop->send_replies = (struct callback){send_replies, fs};
	list_init(&leftovers);

	const int result = connection_take_over(fs, &leftovers);

	requests_unpark(fs, &leftovers);
	return result;
}

void fs_reconfigure(struct fs *fs)
{
	wake_group_look_up(fs);
}

bool fs_is_ready(const struct fs *fs)
{
	return fs->is_initialized && !fs->wake_group.is_awaited;
}

bool fs_has_open_files(const struct fs *fs)
{
	return handle_next(fs, &(handle_id_t){0}) != NULL;
}

void fs_stop(struct fs *fs)
{
	fs->is_stopping = true;
	while (events_answer_reads(fs))
		continue;
	waits_fail(fs, ESHUTDOWN);
	connection_send(fs);
}

void fs_close_files(struct fs *fs)
{
	handle_id_t id = 0;

	for (struct handle *handle; (handle = handle_next(fs, &id));)
		close_file(handle);
}

void fs_finish(struct fs *fs)
{
	connection_send(fs);
	list_remove(&fs->listener.link);
	list_remove(&fs->wake_peekers.link);
	fs->loop->send_replies = (struct callback){0};
	for (size_t i = PART_COUNT; i > 0; i--)
		parts[i - 1].finish(fs);
	connection_finish(fs);
	free(fs);
}
