#include "os/channel.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "os/clock.h"

/* Long enough that most flushes are over before the first tick, and do not wake the supervisor. */
#define STALL_TICK (20 * NSEC_PER_MSEC)

/* Ancillary data with room for one descriptor. */
union control {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(sizeof(int))];
};

static int to_supervisor = -1;
static int inherited[KEPT_COUNT]; /* received from the supervisor, and not yet taken */

static struct {
	pthread_mutex_t lock;
	int fd;
	int busy_threads;
} stall_timer = {PTHREAD_MUTEX_INITIALIZER, .fd = -1};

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

ssize_t channel_receive_bytes(int socket, void *bytes, size_t room, bool waits, int *fd)
{
	struct iovec data = {bytes, room};
	union control control = {0};
	struct msghdr packet = {.msg_iov = &data,
				.msg_iovlen = 1,
				.msg_control = &control,
				.msg_controllen = sizeof(control)};
	ssize_t size;

	/*
	 * If the peer died with messages unread, recvmsg() fails once with ECONNRESET. What the
	 * peer had sent can still be read after that.
	 */
	do
		size = recvmsg(socket, &packet, MSG_CMSG_CLOEXEC | (waits ? 0 : MSG_DONTWAIT));
	while (size < 0 && (errno == EINTR || errno == ECONNRESET));
	*fd = -1;
	if (size <= 0)
		return size < 0 && errno == EAGAIN ? -EAGAIN : -EPIPE;
	if (packet.msg_controllen > 0 && control.header.cmsg_type == SCM_RIGHTS)
		memcpy(fd, control.bytes + CMSG_LEN(0), sizeof(int));
	return size;
}

int channel_receive(int channel, bool waits, struct message *message)
{
	uint32_t words[2] = {0};
	int fd;
	const ssize_t size = channel_receive_bytes(channel, words, sizeof(words), waits, &fd);

	*message = (struct message){(enum message_type)words[0], words[1], fd};
	return size < 0 ? (int)size : 0;
}

void channel_join(int channel)
{
	to_supervisor = channel;
	for (size_t slot = 0; slot < KEPT_COUNT; slot++)
		inherited[slot] = -1;
}

void channel_report(enum message_type type)
{
	channel_send(to_supervisor, (struct message){type, 0, -1});
}

int channel_await(enum message_type type)
{
	struct message message;
	int result;

	while ((result = channel_receive(to_supervisor, true, &message)) == 0 &&
	       message.type != type)
		if (message.type == MESSAGE_KEEP && message.value < KEPT_COUNT)
			inherited[message.value] = message.fd;
	return result;
}

void channel_keep(enum kept_slot slot, int fd)
{
	if (to_supervisor < 0)
		return;

	const int old = channel_take(slot);

	channel_send(to_supervisor, (struct message){MESSAGE_KEEP, slot, fd});
	if (old >= 0)
		close(old);
}

int channel_take(enum kept_slot slot)
{
	const int fd = to_supervisor < 0 ? -1 : inherited[slot];

	inherited[slot] = -1;
	return fd;
}

int stall_timer_init(void)
{
	stall_timer.fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
	if (stall_timer.fd < 0)
		return -errno;
	channel_keep(KEPT_STALL_TIMER, stall_timer.fd);
	return 0;
}

static void count_busy_threads(int change)
{
	if (stall_timer.fd < 0)
		return;
	pthread_mutex_lock(&stall_timer.lock);
	stall_timer.busy_threads += change;

	const struct timespec period =
		clock_timespec(stall_timer.busy_threads > 0 ? STALL_TICK : 0);

	timerfd_settime(stall_timer.fd, 0, &(struct itimerspec){period, period}, NULL);
	pthread_mutex_unlock(&stall_timer.lock);
}

void stall_timer_begin(void)
{
	count_busy_threads(1);
}

void stall_timer_end(void)
{
	count_busy_threads(-1);
}
