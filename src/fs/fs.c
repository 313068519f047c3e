#include "fs/fs.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/alarm_file.h"
#include "fs/control.h"
#include "fs/edit.h"
#include "fs/events.h"
#include "fs/fields.h"
#include "fs/listing.h"
#include "fs/node.h"
#include "fs/signals.h"
#include "fs/tree.h"
#include "fs/wait.h"
#include "fs/wire.h"
#include "os/clock.h"
#include "os/log.h"

enum {
	/* More than a write may hold, so that one that is too long is seen to be. */
	REQUEST_DATA_MAX = 32768,
	INTERRUPTS_A_TURN = 256,
};

static void op_init(void *context, struct fuse_conn_info *connection)
{
	connection->max_write = REQUEST_DATA_MAX;
	/* A close must reach us before whatever its process does next. */
	connection->max_background = UINT16_MAX;
	/* Each read is to be a process that waits, which a signal can end. */
	connection->want &= ~(unsigned int)(FUSE_CAP_ASYNC_DIO | FUSE_CAP_AUTO_INVAL_DATA);
	/* With this the kernel would take a size of 0 for granted after O_TRUNC; see node.h. */
	connection->want &= ~(unsigned int)FUSE_CAP_ATOMIC_O_TRUNC;
	((struct fs *)context)->answering = true;
}

/* There is no poll: a process in poll(2) on a FUSE file would keep the machine from sleeping. */
static const struct fuse_lowlevel_ops operations = {
	.init = op_init,
	.lookup = tree_op_lookup,
	.forget = tree_op_forget,
	.getattr = tree_op_getattr,
	.setattr = edit_op_setattr,
	.create = edit_op_create,
	.unlink = edit_op_unlink,
	.rmdir = edit_op_unlink,
	.rename = edit_op_rename,
	.mknod = edit_op_mknod,
	.mkdir = edit_op_mkdir,
	.symlink = edit_op_symlink,
	.link = edit_op_link,
	.fsync = edit_op_fsync,
	.fsyncdir = edit_op_fsync,
	.open = handle_op_open,
	.read = handle_op_read,
	.write = handle_op_write,
	.flush = handle_op_flush,
	.release = handle_op_release,
	.opendir = handle_op_open,
	.readdir = handle_op_read,
	.releasedir = handle_op_release,
	.getxattr = field_op_getxattr,
	.listxattr = field_op_listxattr,
};

/*
 * One request to a turn, so that timers come between. But interrupts, which the kernel hands over
 * first, are all taken: a reader that has been killed must not be given a fire.
 */
static void on_request(void *context)
{
	struct fs *fs = context;

	for (unsigned int i = 0; i < INTERRUPTS_A_TURN; i++) {
		const int size = fuse_session_receive_buf(fs->session, &fs->buffer);

		if (size == -EAGAIN || size == -EINTR)
			return;
		if (size <= 0) {
			fs->unmounted = true;
			loop_unwatch(fs->loop, &fs->watch);
			return;
		}
		fs->request = wire_request_name(&fs->buffer);
		fs->machine->last_request = clock_read(BASE_MONOTONIC);
		fuse_session_process_buf(fs->session, &fs->buffer);
		if (!wire_is_interrupt(&fs->buffer))
			return;
	}
}

static void hear(void *context, const struct change *change)
{
	struct fs *fs = context;

	if (change->alarm)
		alarm_file_hear(fs, change);
	else
		signals_hear(fs, change);
	if (change->kind == CHANGE_CLOCK || change->kind == CHANGE_RESUME)
		tree_invalidate_times(fs);
	events_hear(fs, change);
}

static void settle(void *context)
{
	listings_settle(context);
	events_settle(context);
}

__attribute__((format(printf, 2, 0))) static void
on_library_message(enum fuse_log_level level, const char *format, va_list arguments)
{
	char text[REASON_SIZE];

	vsnprintf(text, sizeof(text), format, arguments);
	log_say(level <= FUSE_LOG_ERR ? LOG_ERR : LOG_INFO, "%.*s", (int)strcspn(text, "\n"), text);
}

int fs_init(struct fs *fs, const char *options, struct reason *reason)
{
	struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);

	fs->uid = geteuid();
	fs->gid = getegid();
	fs->start_time = clock_read(BASE_WALL);
	fs->watch = (struct watch){.fd = -1, .ready = {on_request, fs}};
	list_init(&fs->handles);
	list_init(&fs->seekers);
	list_init(&fs->waits);
	list_init(&fs->streams);
	list_init(&fs->scans);
	fuse_set_log_func(on_library_message);
	fuse_opt_add_arg(&arguments, "alarmfs");
	fuse_opt_add_arg(&arguments,
			 fs->uid == 0 ? "-ofsname=alarmfs,allow_other" : "-ofsname=alarmfs");
	if (options) {
		fuse_opt_add_arg(&arguments, "-o");
		fuse_opt_add_arg(&arguments, options);
	}
	fuse_opt_add_arg(&arguments, "-osubtype=alarmfs,default_permissions,nosuid,nodev,noexec");
	fs->session = fuse_session_new(&arguments, &operations, sizeof(operations), fs);
	fuse_opt_free_args(&arguments);
	if (!fs->session)
		return reason_set(reason, EINVAL,
				  "bad mount options; see alarmfs(8) and mount.fuse3(8)");
	return 0;
}

int fs_mount(struct fs *fs, const char *mount_point, struct reason *reason)
{
	if (fuse_session_mount(fs->session, mount_point) < 0)
		return reason_set(
			reason, EPERM, "cannot mount on %s; %s", mount_point,
			fs->uid == 0 ? "root needs CAP_SYS_ADMIN for that (in a container, add it)"
				     : "install fuse3, for fusermount3, and name a directory that "
				       "you own");

	const int fd = fuse_session_fd(fs->session);

	fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
	return fd;
}

int fs_start(struct fs *fs)
{
	int result = waits_init(fs);

	if (result == 0)
		result = signals_init(fs);
	if (result == 0)
		result = control_init(fs);
	if (result < 0)
		return result;
	fs_reconfigure(fs);
	fs->listener = (struct listener){.hear = hear, .context = fs};
	engine_listen(fs->engine, &fs->listener);
	loop_add_hook(fs->loop, &fs->hook, (struct callback){settle, fs});
	return loop_watch(fs->loop, &fs->watch, fuse_session_fd(fs->session), EPOLLIN);
}

static bool find_group(const char *name, gid_t *gid)
{
	const struct group *group = getgrnam(name);
	char *end = NULL;
	const unsigned long number = strtoul(name, &end, 10);

	*gid = group ? group->gr_gid : (gid_t)number;
	return group || (end != name && *end == '\0' && number < UINT32_MAX);
}

void fs_reconfigure(struct fs *fs)
{
	fs->has_wake_group = fs->uid == 0 && find_group(fs->config->wake_group, &fs->wake_gid);
	if (fs->uid == 0 && !fs->has_wake_group)
		log_say(LOG_INFO, "there is no group %s, so only root may set wakeup alarms",
			fs->config->wake_group);
	for (enum alarm_type type = 0; type < TYPE_COUNT && fs->answering; type++)
		fuse_lowlevel_notify_inval_inode(fs->session, INODE_TYPES + type, -1, 0);
}

void fs_stop(struct fs *fs)
{
	fs->stopping = true;
	events_settle(fs);
	waits_fail(fs, ESHUTDOWN);
}

/*
 * libfuse would unmount by name, whatever is mounted there by now, and with a capability that the
 * daemon has given up. It leaves alone a session whose descriptor polls as failed.
 */
static void cut_off(struct fs *fs)
{
	int ends[2];

	if (fuse_session_fd(fs->session) < 0 || pipe2(ends, O_CLOEXEC) < 0)
		return;
	dup3(ends[1], fuse_session_fd(fs->session), O_CLOEXEC);
	close(ends[0]);
	close(ends[1]);
	fuse_session_unmount(fs->session);
}

void fs_finish(struct fs *fs)
{
	if (!fs->session)
		return;
	if (fs->listener.hear) {
		list_remove(&fs->listener.link);
		loop_unwatch(fs->loop, &fs->watch);
	}
	timer_finish(&fs->tick);
	timer_finish(&fs->notice_check);
	timer_finish(&fs->wait_renewal);
	cut_off(fs);
	fuse_session_destroy(fs->session);
	free(fs->buffer.mem);
}

void fs_close_files(struct fs *fs)
{
	for (struct list *link; (link = list_pop(&fs->handles));)
		handle_close(container_of(link, struct handle, link));
}
