#include "os/loop.h"

#include <errno.h>
#include <unistd.h>

enum {
	EVENTS_A_TURN = 32
};

int loop_init(struct loop *loop)
{
	*loop = (struct loop){.epoll_fd = epoll_create1(EPOLL_CLOEXEC), .skip_wait = true};
	list_init(&loop->hooks);
	return loop->epoll_fd < 0 ? -errno : 0;
}

void loop_finish(struct loop *loop)
{
	close(loop->epoll_fd);
}

int loop_watch(struct loop *loop, struct watch *watch, int fd, uint32_t events)
{
	struct epoll_event event = {.events = events, .data.ptr = watch};

	if (epoll_ctl(loop->epoll_fd, watch->fd < 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD, fd, &event) <
	    0)
		return -errno;
	watch->fd = fd;
	return 0;
}

void loop_unwatch(struct loop *loop, struct watch *watch)
{
	if (watch->fd >= 0)
		epoll_ctl(loop->epoll_fd, EPOLL_CTL_DEL, watch->fd, NULL);
	watch->fd = -1;
}

void loop_close(struct loop *loop, struct watch *watch)
{
	const int fd = watch->fd;

	loop_unwatch(loop, watch);
	if (fd >= 0)
		close(fd);
}

void loop_add_hook(struct loop *loop, struct hook *hook, struct callback callback)
{
	hook->callback = callback;
	list_append(&loop->hooks, &hook->link);
}

void loop_skip_wait(struct loop *loop)
{
	loop->skip_wait = true;
}

static void run(struct callback callback)
{
	if (callback.run)
		callback.run(callback.context);
}

/* The steps that follow each callback; see os/loop.h. */
static void follow_up(struct loop *loop)
{
	list_for_each (link, &loop->hooks)
		run(container_of(link, struct hook, link)->callback);
	run(loop->send_replies);
	run(loop->after_replies);
	/* Saving may have freed a removed alarm, which is a change to commit. */
	run(loop->send_replies);
}

/* Runs the callbacks in the order in which their descriptors became ready. Returns how many. */
static int dispatch(struct loop *loop, const struct epoll_event *events, int count, bool last)
{
	int ran = 0;

	for (int i = 0; i < count; i++) {
		const struct watch *watch = events[i].data.ptr;

		if (watch->fd >= 0 && watch->goes_last == last) {
			run(watch->ready);
			follow_up(loop);
			ran++;
		}
	}
	return ran;
}

void loop_turn(struct loop *loop)
{
	struct epoll_event events[EVENTS_A_TURN];
	const int count =
		epoll_wait(loop->epoll_fd, events, EVENTS_A_TURN, loop->skip_wait ? 0 : -1);

	loop->skip_wait = false;
	run(loop->awoke);

	int ran = dispatch(loop, events, count, false);

	ran += dispatch(loop, events, count, true);
	if (ran == 0)
		follow_up(loop);
}
