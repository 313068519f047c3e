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

enum {
	PARENT_FD = STDERR_FILENO + 1,
	MESSAGE_SIZE = 64
};

/* The protocol of sd_notify(3), which has to work in a build without libsystemd too. */
static void notify(const char *message)
{
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	const size_t length = path ? strlen(path) : 0;

	if (length == 0 || length > sizeof(address.sun_path))
		return;
	memcpy(address.sun_path, path, length);
	if (path[0] == '@')
		address.sun_path[0] = '\0';

	const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return;
	sendto(fd, message, strlen(message), MSG_NOSIGNAL, (const struct sockaddr *)&address,
	       (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
	close(fd);
}

static _Noreturn void wait_for_child(pid_t child, int fd)
{
	char ready;
	int status = 0;

	if (read(fd, &ready, 1) == 1)
		_exit(EXIT_SUCCESS);
	waitpid(child, &status, 0);
	_exit(WIFEXITED(status) && WEXITSTATUS(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

int service_init(struct service *service, bool background)
{
	int ends[2];

	/* A database that was given a closed standard descriptor would be sent the log. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
			return -errno;
	*service = (struct service){background, PARENT_FD};
	if (!background)
		return 0;
	/* A descriptor that we kept open would keep the other end of a caller's pipe waiting. */
	closefrom(PARENT_FD);
	if (pipe2(ends, O_CLOEXEC) < 0)
		return -errno;

	const pid_t child = fork();

	if (child < 0)
		return -errno;
	close(ends[child > 0]);
	if (child > 0)
		wait_for_child(child, ends[0]);
	service->parent_fd = ends[1];
	setsid();
	log_set_target(LOG_TO_BOTH);
	return 0;
}

void service_notify_ready(struct service *service)
{
	notify("READY=1");
	if (!service->in_background)
		return;

	const int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	log_set_target(LOG_TO_SYSLOG);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO && null >= 0; fd++)
		dup2(null, fd);
	close(null);
	if (write(service->parent_fd, "", 1) < 0)
		log_message(LOG_INFO, "whoever started us has not waited");
	close(service->parent_fd);
	service->in_background = false;
}

void service_notify_reloading(void)
{
	char message[MESSAGE_SIZE];

	snprintf(message, sizeof(message), "RELOADING=1\nMONOTONIC_USEC=%" PRId64,
		 clock_read(BASE_MONOTONIC) / NSEC_PER_USEC);
	notify(message);
}

void service_notify_stopping(void)
{
	notify("STOPPING=1");
}
