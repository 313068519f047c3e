#include "os/fuse_device.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "os/log.h"

__attribute__((format(printf, 2, 0))) static void
on_library_message(enum fuse_log_level level, const char *format, va_list arguments)
{
	char text[REASON_SIZE];

	vsnprintf(text, sizeof(text), format, arguments);
	log_message(level <= FUSE_LOG_ERR ? LOG_ERR : LOG_INFO, "%.*s", (int)strcspn(text, "\n"),
		    text);
}

struct fuse_session *fuse_device_new_session(const char *options,
					     const struct fuse_lowlevel_ops *operations,
					     void *context, struct reason *reason)
{
	struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);

	fuse_set_log_func(on_library_message);
	fuse_opt_add_arg(&arguments, "alarmfs");
	fuse_opt_add_arg(&arguments,
			 geteuid() == 0 ? "-ofsname=alarmfs,allow_other" : "-ofsname=alarmfs");
	if (options[0]) {
		fuse_opt_add_arg(&arguments, "-o");
		fuse_opt_add_arg(&arguments, options);
	}
	fuse_opt_add_arg(&arguments, "-osubtype=alarmfs,default_permissions,nosuid,nodev,noexec");

	struct fuse_session *session =
		fuse_session_new(&arguments, operations, sizeof(*operations), context);

	fuse_opt_free_args(&arguments);
	if (!session)
		reason_set(reason, EINVAL, "bad mount options; see alarmfs(8) and mount.fuse3(8)");
	return session;
}

int fuse_device_mount(struct fuse_session *session, const char *mount_point, struct reason *reason)
{
	if (fuse_session_mount(session, mount_point) < 0)
		return reason_set(
			reason, EPERM, "cannot mount on %s; %s", mount_point,
			geteuid() == 0
				? "root needs CAP_SYS_ADMIN for that (in a container, add it)"
				: "install fuse3, for fusermount3, and name a directory that you "
				  "own");

	const int fd = fuse_session_fd(session);

	fcntl(fd, F_SETFD, FD_CLOEXEC);
	fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
	return fd;
}
