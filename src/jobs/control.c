#include "jobs/control.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "os/channel.h"

static const struct sockaddr_un address = {AF_UNIX, ".socket"};

int control_request(enum request_kind kind, const char *name)
{
	char request[1 + NAME_MAX + 1];
	int ends[2];
	const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -errno;
	snprintf(request, sizeof(request), "%c%s", kind, name);
	if (connect(fd, (const struct sockaddr *)&address, sizeof(address)) < 0 ||
	    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0) {
		const int error = errno;

		close(fd);
		return -error;
	}

	const int result = channel_send_bytes(fd, request, strlen(request), ends[1]);

	close(fd);
	close(ends[1]);
	if (result < 0)
		close(ends[0]);
	return result < 0 ? result : ends[0];
}

int control_listen(void)
{
	const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	/*
	 * The socket's file takes this mode, so it is private even if its directory is opened up.
	 */
	if (fd >= 0 && fchmod(fd, 0600) == 0 &&
	    (unlink(address.sun_path) == 0 || errno == ENOENT) &&
	    bind(fd, (const struct sockaddr *)&address, sizeof(address)) == 0)
		return fd;

	const int error = errno;

	if (fd >= 0)
		close(fd);
	return -error;
}

int control_accept(int socket, enum request_kind *kind, char name[NAME_MAX + 1])
{
	char request[1 + NAME_MAX + 1] = "";
	int client;
	const ssize_t size =
		channel_receive_bytes(socket, request, sizeof(request) - 1, false, &client);

	*kind = (enum request_kind)request[0];
	memcpy(name, request + 1, NAME_MAX + 1);
	return size < 0 ? (int)size : client < 0 ? -EBADMSG : client;
}

void control_answer(int client, enum answer_kind kind, const char *bytes, size_t length)
{
	char answer[ANSWER_SIZE] = {(char)kind};

	if (client < 0)
		return;
	length = length < sizeof(answer) - 1 ? length : sizeof(answer) - 1;
	memcpy(answer + 1, bytes, length);
	send(client, answer, 1 + length, MSG_DONTWAIT | MSG_NOSIGNAL);
}

void control_note(int client, const char *text)
{
	control_answer(client, ANSWER_NOTE, text, strlen(text));
}

static void answer_last(int *client, enum answer_kind kind, const char *bytes, size_t length)
{
	control_answer(*client, kind, bytes, length);
	if (*client >= 0)
		close(*client);
	*client = -1;
}

void control_finish(int *client, int status)
{
	answer_last(client, ANSWER_STATUS, &(char){(char)status}, 1);
}

void control_refuse(int *client, const char *format, ...)
{
	char text[PIPE_BUF];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	answer_last(client, ANSWER_REFUSAL, text, strlen(text));
}
