#include "os/service.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"
#include "os/process.h"

/* In systemd's store a descriptor is named by this and the number of its slot. */
#define SLOT_NAME "kept-"

enum {
	MESSAGE_SIZE = 64
};

/* In the background and not yet ready: the pipe on which the parent waits for one byte. Else -1. */
static int ready_pipe = -1;

/* Does not call sd_notify(), since it has to work in a build without libsystemd too. */
static int notify(const char *message, int passed_fd)
{
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	const size_t length = path ? strlen(path) : 0;

	if (length == 0 || length > sizeof(address.sun_path))
		return -ENOTCONN;
	memcpy(address.sun_path, path, length);
	if (path[0] == '@')
		address.sun_path[0] = '\0';

	const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -errno;

	const int result = connect(fd, (const struct sockaddr *)&address,
				   (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length)) < 0
				   ? -errno
				   : channel_send_bytes(fd, message, strlen(message), passed_fd);

	close(fd);
	return result;
}

int service_store_fds(const int kept[KEPT_COUNT])
{
	char message[MESSAGE_SIZE];
	int result = 0;

	for (int slot = 0; result == 0 && slot < KEPT_COUNT; slot++) {
		/* Without FDPOLL=0 systemd would drop a descriptor that polls as hung up. */
		snprintf(message, sizeof(message), "FDSTORE=1\nFDPOLL=0\nFDNAME=" SLOT_NAME "%d",
			 slot);
		if (kept[slot] >= 0)
			result = notify(message, kept[slot]);
	}
	return result;
}

/* systemd passes the descriptors from 3 up, and their names in that order, with colons between. */
void service_take_stored_fds(int kept[KEPT_COUNT])
{
	const char *owner = getenv("LISTEN_PID");
	const char *name = getenv("LISTEN_FDNAMES");
	char message[MESSAGE_SIZE];

	for (size_t slot = 0; slot < KEPT_COUNT; slot++)
		kept[slot] = -1;
	if (!owner || strtol(owner, NULL, 10) != getpid())
		return;
	for (int fd = STDERR_FILENO + 1; name; fd++) {
		const bool is_ours = strncmp(name, SLOT_NAME, strlen(SLOT_NAME)) == 0;
		const unsigned long slot =
			is_ours ? strtoul(name + strlen(SLOT_NAME), NULL, 10) : KEPT_COUNT;

		if (slot < KEPT_COUNT && fcntl(fd, F_SETFD, FD_CLOEXEC) == 0) {
			kept[slot] = fd;
			snprintf(message, sizeof(message),
				 "FDSTOREREMOVE=1\nFDNAME=" SLOT_NAME "%lu", slot);
			notify(message, -1);
		}
		name = strchr(name, ':');
		name = name ? name + 1 : NULL;
	}
	unsetenv("LISTEN_PID");
	unsetenv("LISTEN_FDS");
	unsetenv("LISTEN_FDNAMES");
}

/* The parent's part. EOF on the pipe means that the child has ended without being ready. */
static _Noreturn void wait_for_child(pid_t child, int fd)
{
	char ready;
	int status = 0;

	if (read(fd, &ready, 1) == 1)
		_exit(EXIT_SUCCESS);
	waitpid(child, &status, 0);
	_exit(WIFEXITED(status) && WEXITSTATUS(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

int service_init(bool background)
{
	int ends[2];

	/* Otherwise a file such as the database could become descriptor 2, and receive the log. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
			return -errno;
	if (!background)
		return 0;
	/* If the daemon left an inherited pipe open, the pipe's reader would never see EOF. */
	process_close_from(STDERR_FILENO + 1);
	if (pipe2(ends, O_CLOEXEC) < 0)
		return -errno;

	const pid_t child = fork();

	if (child < 0)
		return -errno;
	close(ends[child > 0]);
	if (child > 0)
		wait_for_child(child, ends[0]);
	ready_pipe = ends[1];
	setsid();
	log_set_target(LOG_TO_BOTH);
	return 0;
}

void service_leave_terminal(void)
{
	const int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	log_set_target(LOG_TO_SYSLOG);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO && null >= 0; fd++)
		dup2(null, fd);
	close(null);
}

void service_notify_ready(void)
{
	notify("READY=1", -1);
	if (ready_pipe < 0)
		return;
	service_leave_terminal();
	if (write(ready_pipe, "", 1) < 0)
		log_message(LOG_INFO, "whoever started us has not waited");
	close(ready_pipe);
	ready_pipe = -1;
}

void service_notify_reloading(void)
{
	char message[MESSAGE_SIZE];

	snprintf(message, sizeof(message), "RELOADING=1\nMONOTONIC_USEC=%" PRId64,
		 clock_read(BASE_MONOTONIC) / NSEC_PER_USEC);
	notify(message, -1);
}

void service_notify_stopping(void)
{
	notify("STOPPING=1", -1);
}
