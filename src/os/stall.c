#include "os/stall.h"

#include <errno.h>
#include <pthread.h>
#include <sys/timerfd.h>

#include "os/channel.h"
#include "os/clock.h"

/* Most flushes are over before the first tick. */
#define TICK (20 * NSEC_PER_MSEC)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int timer = -1;
static int busy_threads;

int stall_timer_init(void)
{
	timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
	if (timer < 0)
		return -errno;
	channel_keep(KEPT_STALL_TIMER, timer);
	return 0;
}

static void count_busy_threads(int change)
{
	if (timer < 0)
		return;
	pthread_mutex_lock(&lock);
	busy_threads += change;

	const struct timespec period = clock_timespec(busy_threads > 0 ? TICK : 0);

	timerfd_settime(timer, 0, &(struct itimerspec){period, period}, NULL);
	pthread_mutex_unlock(&lock);
}

void stall_timer_begin(void)
{
	count_busy_threads(1);
}

void stall_timer_end(void)
{
	count_busy_threads(-1);
}
