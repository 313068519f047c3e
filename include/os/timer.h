/* A timerfd in the event loop, armed for an absolute time. */
#ifndef ALARMFS_OS_TIMER_H
#define ALARMFS_OS_TIMER_H

#include "core/type.h"
#include "os/loop.h"

enum timer_kind {
	TIMER_PLAIN,
	/* Wakes the machine, and keeps it awake until the next epoll_wait. Needs CAP_WAKE_ALARM. */
	TIMER_WAKING,
	/* For BASE_WALL: also expires when the clock is stepped or the machine resumes. */
	TIMER_JUMPS,
};

struct timer {
	struct watch watch;
	struct loop *loop;
	struct callback expired;
	enum time_base base;
	enum timer_kind kind;
	nsec_t armed; /* the time it is armed for, or NSEC_NEVER */
};

/*
 * Creates a disarmed timer. The loop calls `expired` once each time that it expires. Returns 0 or a
 * negative errno. timer_finish() is safe after a failure too, and on a zeroed timer that was never
 * initialised.
 */
int timer_init(struct timer *timer, struct loop *loop, enum time_base base, enum timer_kind kind,
	       struct callback expired);
void timer_finish(struct timer *timer);

/* NSEC_NEVER disarms. No system call is made if the timer is already armed for that time. */
void timer_arm(struct timer *timer, nsec_t time);
void timer_arm_after(struct timer *timer, nsec_t span);

#endif
