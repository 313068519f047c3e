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

#define SLOT_NAME "kept-"

enum {
	PARENT_FD = STDERR_FILENO + 1,
	MESSAGE_SIZE = 64
};

/* The protocol of sd_notify(3), which has to work in a build without libsystemd too. */
static int notify_with(const char *message, int passed_fd)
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

static void notify(const char *message)
{
	notify_with(message, -1);
}

int service_store_fd(enum kept_slot slot, int fd)
{
	char message[MESSAGE_SIZE];

	/* Without FDPOLL=0 systemd would drop a descriptor that polls as hung up. */
	snprintf(message, sizeof(message), "FDSTORE=1\nFDPOLL=0\nFDNAME=" SLOT_NAME "%d",
		 (int)slot);
	return notify_with(message, fd);
}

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
			notify(message);
		}
		name = strchr(name, ':');
		name = name ? name + 1 : NULL;
	}
	unsetenv("LISTEN_PID");
	unsetenv("LISTEN_FDS");
	unsetenv("LISTEN_FDNAMES");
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
	*service = (struct service){true, background, PARENT_FD};
	if (!background)
		return 0;
	/* A descriptor that we kept open would keep the other end of a caller's pipe waiting. */
	process_close_from(PARENT_FD);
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

void service_leave_terminal(void)
{
	const int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	log_set_target(LOG_TO_SYSLOG);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO && null >= 0; fd++)
		dup2(null, fd);
	close(null);
}

void service_notify_ready(struct service *service)
{
	notify("READY=1");
	service->is_starting = false;
	if (!service->in_background)
		return;
	service_leave_terminal();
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
