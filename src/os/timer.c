#include "os/timer.h"

#include <errno.h>
#include <string.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"

static void on_ready(void *context)
{
	struct timer *timer = context;
	uint64_t expirations;

	/* ECANCELED is how a TIMER_JUMPS timer reports a step of the clock. */
	if (read(timer->watch.fd, &expirations, sizeof(expirations)) < 0 && errno != ECANCELED)
		return; /* an earlier callback re-armed the timer after epoll reported it */
	timer->armed = NSEC_NEVER;
	timer->expired.run(timer->expired.context);
}

int timer_init(struct timer *timer, struct loop *loop, enum time_base base, enum timer_kind kind,
	       struct callback expired)
{
	const bool wakes = kind == TIMER_WAKING;
	const int fd = timerfd_create(clock_id(base, wakes), TFD_NONBLOCK | TFD_CLOEXEC);

	/* Timers run last, so that a fire never goes to a reader whose FUSE_INTERRUPT is queued. */
	*timer = (struct timer){
		.watch = {.fd = -1, .ready = {on_ready, timer}, .goes_last = true},
		.loop = loop,
		.expired = expired,
		.base = base,
		.kind = kind,
		.armed = NSEC_NEVER,
	};
	if (fd < 0)
		return -errno;

	const int result = loop_watch(loop, &timer->watch, fd, EPOLLIN | (wakes ? EPOLLWAKEUP : 0));

	if (result < 0)
		close(fd);
	return result;
}

void timer_finish(struct timer *timer)
{
	if (timer->loop)
		loop_close(timer->loop, &timer->watch);
}

void timer_arm(struct timer *timer, nsec_t time)
{
	const int flags = timer->kind == TIMER_JUMPS ? TFD_TIMER_CANCEL_ON_SET : 0;
	struct itimerspec setting = {0};

	if (time == timer->armed || !timer->loop || timer->watch.fd < 0)
		return;
	if (time != NSEC_NEVER)
		setting.it_value = clock_timespec(nsec_max(time, 1)); /* 0 would disarm */
	if (timerfd_settime(timer->watch.fd, TFD_TIMER_ABSTIME | flags, &setting, NULL) < 0 &&
	    errno != ECANCELED)
		log_message(LOG_ERR, "cannot arm a timer: %s", strerror(errno));
	timer->armed = time;
}

void timer_arm_after(struct timer *timer, nsec_t span)
{
	timer_arm(timer, span == NSEC_NEVER ? NSEC_NEVER : nsec_add(clock_read(timer->base), span));
}
