#include "fs/fs.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/alarm.h"
#include "fs/control.h"
#include "fs/create.h"
#include "fs/events.h"
#include "fs/feed.h"
#include "fs/fsync.h"
#include "fs/lookup.h"
#include "fs/names.h"
#include "fs/node.h"
#include "fs/open.h"
#include "fs/rename.h"
#include "fs/replay.h"
#include "fs/request.h"
#include "fs/setattr.h"
#include "fs/stat.h"
#include "fs/stream.h"
#include "fs/time_wait.h"
#include "fs/wait.h"
#include "fs/xattr.h"
#include "os/clock.h"
#include "os/fuse_device.h"

enum {
	/* More than a write may hold, so that one that is too long is seen to be. */
	REQUEST_DATA_MAX = 32768,
	RECEIVED_A_TURN = 64,
	RELEASES_AHEAD_MAX = 64,
	DESCRIPTOR_PATH_SIZE = 32
};

static void pack_session(const handover_item_t *item, struct buffer *pack)
{
	const struct fs *fs = const_container_of(item, struct fs, item);

	pack_number(pack, fs->start_time);
	pack_number(pack, fs->restarts);
	pack_bytes(pack, fs->init_request.bytes, fs->init_request.length);
	pack_number(pack, fs->request_timeout);
}

static const struct handover_kind session_kind = {HANDOVER_SESSION, .pack = pack_session};

static void op_init(void *context, struct fuse_conn_info *connection)
{
	struct fs *fs = context;

	connection->max_write = REQUEST_DATA_MAX;
	/*
	 * close(2) does not wait for its release. This many stay ahead of whatever their process
	 * does next. The kernel holds further ones back, so that a user who closes thousands of
	 * files does not put them all ahead of another's read.
	 */
	connection->max_background = RELEASES_AHEAD_MAX;
	/* Each read is to be a process that waits, which a signal can end. */
	connection->want &= ~(unsigned int)(FUSE_CAP_ASYNC_DIO | FUSE_CAP_AUTO_INVAL_DATA);
	/* With this the kernel would take a size of 0 for granted after O_TRUNC; see node.h. */
	connection->want &= ~(unsigned int)FUSE_CAP_ATOMIC_O_TRUNC;
	fs->answering = true;
	if (fs->init_request.length == 0)
		buffer_append(&fs->init_request, fs->request.bytes, fs->request.size);
	handover_touch(&fs->item, &session_kind);
}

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

static void flush(void *context)
{
	replies_send(context, stream_take_back);
}

/*
 * One request is handled in a turn, so that timers come between. Interrupts, releases and requests
 * that are only postponed come by the thousand, cost next to nothing and do not count.
 */
static void on_request(void *context)
{
	struct fs *fs = context;
	const struct fuse_in_header *header = handover_inbox();
	bool goes_on = true;

	for (unsigned int i = 0; goes_on && i < RECEIVED_A_TURN; i++) {
		/* The commit empties the inbox. The loop makes the one after the last request. */
		if (i > 0)
			flush(fs);

		const ssize_t size = read(fs->watch.fd, handover_inbox(), HANDOVER_INBOX_SIZE);

		if (size < 0 && (errno == EAGAIN || errno == EINTR || errno == ENOENT))
			return;
		if (size <= 0) {
			fs->unmounted = true;
			loop_unwatch(fs->loop, &fs->watch);
			return;
		}

		const nsec_t now = clock_read(BASE_MONOTONIC);

		power_note_request(fs->power, now);
		goes_on = header->opcode == FUSE_INTERRUPT || header->opcode == FUSE_RELEASE;
		goes_on |= !request_admit(
			fs, (struct raw_request){header, (size_t)size, .arrival = now});
	}
}

static void on_change(void *context, const struct change *change)
{
	struct fs *fs = context;

	if (change->alarm)
		alarm_file_on_change(fs, change);
	else
		time_wait_on_change(fs, change);
	if (change->kind == CHANGE_CLOCK || change->kind == CHANGE_RESUME)
		stat_invalidate_times(fs);
	events_on_change(fs, change);
}

static void before_wait(void *context)
{
	struct fs *fs = context;

	if (events_answer_reads(fs))
		loop_skip_wait(fs->loop);
}

bool fs_has_predecessor(void)
{
	return handover_next(HANDOVER_SESSION, &(struct handover_cursor){0});
}

static int init(struct fs *fs, const char *options, struct reason *reason)
{
	struct handover_cursor cursor = {0};
	const bool takes_over = handover_next(HANDOVER_SESSION, &cursor);
	size_t length = 0;

	fs->uid = geteuid();
	fs->gid = getegid();
	fs->watch = (struct watch){.fd = -1, .ready = {on_request, fs}};
	for (size_t i = 0; i < SEEKER_BUCKETS; i++)
		list_init(&fs->seekers[i]);
	list_init(&fs->costly_lines);
	list_init(&fs->waits);
	list_init(&fs->feeds);
	list_init(&fs->ready_streams);
	fs->item = cursor.item;
	fs->start_time = takes_over ? unpack_number(&cursor.unpack) : clock_read(BASE_WALL);
	fs->restarts = takes_over ? (uint32_t)unpack_number(&cursor.unpack) + 1 : 0;

	const void *init_request = unpack_bytes(&cursor.unpack, &length);

	buffer_append(&fs->init_request, init_request, length);
	/* The kernel fixes this at FUSE_INIT, whatever the sysctls say later. */
	fs->request_timeout = unpack_number(&cursor.unpack);
	if (fs->request_timeout == 0)
		fs->request_timeout = fuse_device_request_timeout();
	handover_touch(&fs->item, &session_kind);
	fs->session = fuse_device_new_session(options, &operations, fs, reason);
	return fs->session ? 0 : -EINVAL;
}

struct fs *fs_create(const struct fs_setup *setup, const char *mount_options, struct reason *reason)
{
	struct fs *fs = malloc(sizeof(*fs));

	if (!fs) {
		reason_set(reason, ENOMEM, "cannot start: %s", strerror(ENOMEM));
		return NULL;
	}
	*fs = (struct fs){setup->engine, setup->store,  setup->power,
			  setup->loop,   setup->config, .zones = setup->zones};
	return init(fs, mount_options, reason) == 0 ? fs : NULL;
}

void fs_reconfigure(struct fs *fs)
{
	names_seek_wake_group(fs);
}

bool fs_is_ready(const struct fs *fs)
{
	return fs->answering && !fs->seeks_wake_group;
}

bool fs_is_unmounted(const struct fs *fs)
{
	return fs->unmounted;
}

bool fs_has_open_files(const struct fs *fs)
{
	return fs->handle_count > 0;
}

static int start_parts(struct fs *fs)
{
	static int (*const steps[])(struct fs *) = {
		requests_init, names_init,      waits_init,    time_wait_init,
		control_init,  handles_restore, feeds_restore,
	};
	int result = 0;

	for (size_t i = 0; result == 0 && i < sizeof(steps) / sizeof(*steps); i++)
		result = steps[i](fs);
	return result;
}

int fs_start(struct fs *fs, int fuse_fd)
{
	char path[DESCRIPTOR_PATH_SIZE];

	/* libfuse takes this name for a mount that somebody else has made. */
	snprintf(path, sizeof(path), "/dev/fd/%d", fuse_fd);

	int result = fuse_session_mount(fs->session, path) < 0 ? -EBADF : start_parts(fs);

	if (result < 0)
		return result;
	/* The kernel has had its answer, and refuses the second. */
	if (fs->init_request.length > 0)
		request_handle(fs, (struct raw_request){.bytes = fs->init_request.bytes,
							.size = fs->init_request.length});
	replies_send_again(fs);
	names_seek_wake_group(fs);
	fs->listener = (struct listener){.on_change = on_change, .context = fs};
	engine_listen(fs->engine, &fs->listener);
	loop_add_hook(fs->loop, &fs->hook, (struct callback){before_wait, fs});
	return loop_watch(fs->loop, &fs->watch, fuse_fd, EPOLLIN);
}

int fs_catch_up(struct fs *fs)
{
	fs->loop->send_replies = (struct callback){flush, fs};
	return replay_requests(fs);
}

void fs_stop(struct fs *fs)
{
	fs->stopping = true;
	while (events_answer_reads(fs))
		continue;
	waits_fail(fs, ESHUTDOWN);
	flush(fs);
}

void fs_close_files(struct fs *fs)
{
	for (size_t id = 0; id < fs->handle_capacity; id++)
		if (fs->handles[id])
			handle_close(fs->handles[id]);
}

void fs_finish(struct fs *fs)
{
	if (!fs->session)
		return;
	if (fs->listener.on_change) {
		flush(fs);
		list_remove(&fs->listener.link);
		loop_unwatch(fs->loop, &fs->watch);
	}
	fs->loop->send_replies = (struct callback){0};
	requests_finish(fs);
	names_finish(fs);
	timer_finish(&fs->tick);
	timer_finish(&fs->notice_check);
	timer_finish(&fs->wait_renewal);
	fuse_session_destroy(fs->session);
	buffer_finish(&fs->replies);
	buffer_finish(&fs->init_request);
	free(fs->handles);
	free(fs);
}
