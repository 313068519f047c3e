#include "os/channel.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

union control {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(sizeof(int))];
};

static int supervisor = -1;
static int inherited[KEPT_COUNT];

int channel_send_bytes(int socket, const void *bytes, size_t size, int fd)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	struct iovec data = {(void *)(uintptr_t)bytes, size};
	union control control = {.header = {.cmsg_len = CMSG_LEN(sizeof(int)),
					    .cmsg_level = SOL_SOCKET,
					    .cmsg_type = SCM_RIGHTS}};
	struct msghdr packet = {.msg_iov = &data, .msg_iovlen = 1};

	if (fd >= 0) {
		memcpy(control.bytes + CMSG_LEN(0), &fd, sizeof(int));
		packet.msg_control = &control;
		packet.msg_controllen = sizeof(control);
	}
	while (sendmsg(socket, &packet, MSG_NOSIGNAL) < 0)
		if (errno != EINTR)
			return -errno;
	return 0;
}

int channel_send(int channel, struct message message)
{
	const uint32_t words[] = {message.type, message.value};

	return channel_send_bytes(channel, words, sizeof(words), message.fd);
}

int channel_receive(int channel, bool waits, struct message *message)
{
	uint32_t words[2] = {0};
	struct iovec data = {words, sizeof(words)};
	union control control = {0};
	struct msghdr packet = {.msg_iov = &data,
				.msg_iovlen = 1,
				.msg_control = &control,
				.msg_controllen = sizeof(control)};
	ssize_t size;

	/* A peer that died with messages unread causes one ECONNRESET, ahead of its own last ones.
	 */
	do
		size = recvmsg(channel, &packet, MSG_CMSG_CLOEXEC | (waits ? 0 : MSG_DONTWAIT));
	while (size < 0 && (errno == EINTR || errno == ECONNRESET));
	*message = (struct message){(enum message_type)words[0], words[1], -1};
	if (size <= 0)
		return size < 0 && errno == EAGAIN ? -EAGAIN : -EPIPE;
	if (packet.msg_controllen > 0 && control.header.cmsg_type == SCM_RIGHTS)
		memcpy(&message->fd, control.bytes + CMSG_LEN(0), sizeof(int));
	return 0;
}

void channel_join(int channel)
{
	supervisor = channel;
	for (size_t slot = 0; slot < KEPT_COUNT; slot++)
		inherited[slot] = -1;
}

void channel_report(enum message_type type)
{
	channel_send(supervisor, (struct message){type, 0, -1});
}

int channel_await(enum message_type type)
{
	struct message message;
	int result;

	while ((result = channel_receive(supervisor, true, &message)) == 0 && message.type != type)
		if (message.type == MESSAGE_KEEP && message.value < KEPT_COUNT)
			inherited[message.value] = message.fd;
	return result;
}

void channel_keep(enum kept_slot slot, int fd)
{
	if (supervisor < 0)
		return;

	const int old = channel_take(slot);

	channel_send(supervisor, (struct message){MESSAGE_KEEP, slot, fd});
	if (old >= 0)
		close(old);
}

int channel_take(enum kept_slot slot)
{
	const int fd = supervisor < 0 ? -1 : inherited[slot];

	inherited[slot] = -1;
	return fd;
}
