#include "os/loop.h"

#include <errno.h>
#include <unistd.h>

#include "os/clock.h"

enum {
	EVENTS_A_TURN = 32,
	SPIN_PAUSE_MAX = 255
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

void loop_expect(struct loop *loop, nsec_t span)
{
	if (loop->spins_to_skip > 0)
		loop->spins_to_skip--;
	else
		loop->spin = span;
}

/*
 * Polls for as long as loop_expect() asked, and returns how many descriptors are ready. If no other
 * processor is free, spinning only holds up the process that it waits for. So each spin that finds
 * nothing doubles the number that are left out before the next.
 */
static int spin(struct loop *loop, struct epoll_event events[EVENTS_A_TURN])
{
	const nsec_t end = clock_read(BASE_MONOTONIC) + loop->spin;
	int count = 0;

	while (count == 0 && clock_read(BASE_MONOTONIC) < end)
		count = epoll_wait(loop->epoll_fd, events, EVENTS_A_TURN, 0);
	if (count != 0) {
		loop->spin_pause /= 2;
		return count;
	}
	loop->spins_to_skip = loop->spin_pause;
	if (loop->spin_pause < SPIN_PAUSE_MAX)
		loop->spin_pause = 2 * loop->spin_pause + 1;
	return 0;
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
	int count = loop->spin && !loop->skip_wait ? spin(loop, events) : 0;

	if (count == 0)
		count = epoll_wait(loop->epoll_fd, events, EVENTS_A_TURN, loop->skip_wait ? 0 : -1);
	loop->spin = 0;
	loop->skip_wait = false;
	run(loop->awoke);

	int ran = dispatch(loop, events, count, false);

	ran += dispatch(loop, events, count, true);
	if (ran == 0)
		follow_up(loop);
}
