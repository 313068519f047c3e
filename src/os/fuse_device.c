#include "os/fuse_device.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/file.h"
#include "os/log.h"

__attribute__((format(printf, 2, 0))) static void
on_library_message(enum fuse_log_level level, const char *format, va_list arguments)
{
	char text[REASON_SIZE];

	vsnprintf(text, sizeof(text), format, arguments);
	log_message(level <= FUSE_LOG_ERR ? LOG_ERR : LOG_INFO, "%.*s", (int)strcspn(text, "\n"),
		    text);
}

/* libfuse accepts these options, and the mount then does not work. */
static int check_options(const char *options, struct reason *reason)
{
	static const struct {
		const char *prefix;
		const char *harm;
	} harmful[] = {
		{"max_read=", "would make every access to the mount fail"},
		{"io_uring", "would let a crash of the server lose requests"},
	};

	for (const char *at = options; *at; at += strcspn(at, ","), at += strspn(at, ","))
		for (size_t i = 0; i < sizeof(harmful) / sizeof(*harmful); i++)
			if (strncmp(at, harmful[i].prefix, strlen(harmful[i].prefix)) == 0)
				return reason_set(reason, EINVAL,
						  "the mount option %.*s %s; leave it out",
						  (int)strcspn(at, ","), at, harmful[i].harm);
	return 0;
}

struct fuse_session *fuse_device_new_session(const char *options,
					     const struct fuse_lowlevel_ops *operations,
					     void *context, struct reason *reason)
{
	struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);

	if (check_options(options, reason) < 0)
		return NULL;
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

static nsec_t read_timeout(const char *path)
{
	int64_t seconds = 0;

	file_read_number(path, &seconds);
	return seconds > 0 && seconds <= UINT32_MAX ? seconds * NSEC_PER_SEC : NSEC_NEVER;
}

nsec_t fuse_device_request_timeout(void)
{
	return nsec_min(read_timeout("/proc/sys/fs/fuse/default_request_timeout"),
			read_timeout("/proc/sys/fs/fuse/max_request_timeout"));
}
