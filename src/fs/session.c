#include "fs/session.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "files/alarm.h"
#include "files/control.h"
#include "files/events.h"
#include "files/listing.h"
#include "files/time_wait.h"
#include "fs/create.h"
#include "fs/fsync.h"
#include "fs/lookup.h"
#include "fs/open.h"
#include "fs/rename.h"
#include "fs/setattr.h"
#include "fs/xattr.h"
#include "fuse/node.h"
#include "fuse/stat.h"
#include "fuse/wait.h"
#include "fuse/wire.h"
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
	.lookup = op_lookup,
	.forget = op_forget,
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
	.flush = op_flush,
	.release = op_release,
	.opendir = op_open,
	.readdir = op_read,
	.releasedir = op_release,
	.getxattr = op_getxattr,
	.listxattr = op_listxattr,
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
		fs->request = wire_request_unique(&fs->buffer);
		fs->power->sleep.last_request = clock_read(BASE_MONOTONIC);
		fuse_session_process_buf(fs->session, &fs->buffer);
		if (!wire_is_interrupt(&fs->buffer))
			return;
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
	listings_scan_slice(context);
	events_answer_reads(context);
}

__attribute__((format(printf, 2, 0))) static void
on_library_message(enum fuse_log_level level, const char *format, va_list arguments)
{
	char text[REASON_SIZE];

	vsnprintf(text, sizeof(text), format, arguments);
	log_message(level <= FUSE_LOG_ERR ? LOG_ERR : LOG_INFO, "%.*s", (int)strcspn(text, "\n"),
		    text);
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
		result = time_wait_init(fs);
	if (result == 0)
		result = control_init(fs);
	if (result < 0)
		return result;
	fs_reconfigure(fs);
	fs->listener = (struct listener){.on_change = on_change, .context = fs};
	engine_listen(fs->engine, &fs->listener);
	loop_add_hook(fs->loop, &fs->hook, (struct callback){before_wait, fs});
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
		log_message(LOG_INFO, "there is no group %s, so only root may set wakeup alarms",
			    fs->config->wake_group);
	for (enum alarm_type type = 0; type < TYPE_COUNT && fs->answering; type++)
		fuse_lowlevel_notify_inval_inode(fs->session, INODE_TYPES + type, -1, 0);
}

void fs_stop(struct fs *fs)
{
	fs->stopping = true;
	events_answer_reads(fs);
	waits_fail(fs, ESHUTDOWN);
}

/*
 * libfuse would unmount by name, whatever is mounted there by now, and with a capability that the
 * daemon has given up. It leaves alone a session whose descriptor polls as failed.
 */
static void disconnect_kernel(struct fs *fs)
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
	if (fs->listener.on_change) {
		list_remove(&fs->listener.link);
		loop_unwatch(fs->loop, &fs->watch);
	}
	timer_finish(&fs->tick);
	timer_finish(&fs->notice_check);
	timer_finish(&fs->wait_renewal);
	disconnect_kernel(fs);
	fuse_session_destroy(fs->session);
	free(fs->buffer.mem);
}

void fs_close_files(struct fs *fs)
{
	for (struct list *link; (link = list_pop(&fs->handles));)
		handle_close(container_of(link, struct handle, link));
}
