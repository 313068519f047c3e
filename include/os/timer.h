/* A timerfd, armed for an absolute time. */
#ifndef ALARMFS_OS_TIMER_H
#define ALARMFS_OS_TIMER_H

#include "core/type.h"
#include "os/loop.h"

enum timer_kind {
	TIMER_PLAIN,
	/*
	 * Wakes the machine, and keeps it awake until the loop waits again. Needs CAP_WAKE_ALARM.
	 */
	TIMER_WAKING,
	/* A wall timer that also goes off when the clock is stepped or the machine resumes. */
	TIMER_JUMPS,
};

struct timer {
	struct watch watch;
	struct loop *loop;
	struct callback expired;
	enum time_base base;
	enum timer_kind kind;
	nsec_t armed; /* NSEC_NEVER while it is not */
};

/* Whether it succeeds or not, timer_finish() may follow; so it may for a timer of all zeroes. */
int timer_init(struct timer *timer, struct loop *loop, enum time_base base, enum timer_kind kind,
	       struct callback expired);
void timer_finish(struct timer *timer);

/* NSEC_NEVER disarms. Costs nothing if the time is the one that is armed. */
void timer_arm(struct timer *timer, nsec_t time);
void timer_arm_after(struct timer *timer, nsec_t span);

#endif
