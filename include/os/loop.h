/* The event loop, on epoll. */
#ifndef ALARMFS_OS_LOOP_H
#define ALARMFS_OS_LOOP_H

#include <stdint.h>
#include <sys/epoll.h>

#include "core/list.h"
#include "core/nsec.h"

struct callback {
	void (*run)(void *context);
	void *context;
};

/*
 * Called when work that the loop does not wait for has ended. `result` is 0 or a negative errno,
 * which `cause` explains.
 */
struct completion {
	void (*done)(void *context, int result, const char *cause);
	void *context;
};

/* A descriptor to wait for. Its callback must bear being run when there is nothing to do. */
struct watch {
	int fd; /* -1 while not watched */
	struct callback ready;
	bool goes_last; /* after the others that are ready in the same turn */
};

/*
 * A callback that runs before each wait, for work that follows from other changes, such as arming a
 * timer.
 */
struct hook {
	struct callback callback;
	/* Run only once all replies have gone out, and so never by loop_run_hooks(). */
	bool after_replies;
	struct list link;
};

struct loop {
	int epoll_fd;
	struct list hooks;
	struct callback awoke; /* if set, run after each wait and before all else */
	struct callback flush; /* if set, run after each callback and hook, to send their replies */
	bool skip_wait;
	nsec_t spin;             /* for the next wait only */
	unsigned int spin_pause; /* how many spins are left out after one that was in vain */
	unsigned int spins_to_skip;
};

int loop_init(struct loop *loop);
void loop_finish(struct loop *loop);

/* Starts to watch `fd`, or changes the epoll events that it is watched for. */
int loop_watch(struct loop *loop, struct watch *watch, int fd, uint32_t events);
void loop_unwatch(struct loop *loop, struct watch *watch);
/* Stops watching, and closes the descriptor. */
void loop_close(struct loop *loop, struct watch *watch);

void loop_add_hook(struct loop *loop, struct hook *hook, struct callback before_wait);
/* Runs the hooks now, for a caller that must not answer before they have run. */
void loop_run_hooks(struct loop *loop);
/* Keeps the next turn from waiting: there is work that was cut into slices. */
void loop_skip_wait(struct loop *loop);
/*
 * Has the next wait spin for up to `span` before it sleeps, for an event that is expected sooner
 * than a sleeping processor wakes.
 */
void loop_expect(struct loop *loop, nsec_t span);

/* Runs `flush` now. */
void loop_flush(const struct loop *loop);

/* Runs the hooks, waits, and runs the callbacks of what is ready. */
void loop_turn(struct loop *loop);

#endif
