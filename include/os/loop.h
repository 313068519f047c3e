/*
 * The event loop, on epoll. Every callback is followed by the same steps:
 *
 * 1. The hooks do the work that follows from its changes, such as arming a timer or the RTC.
 * 2. `send_replies` commits the changes to the handover, and sends the queued replies.
 * 3. `after_replies` saves what must not be stored before a reader has it: a collected fire.
 *
 * So when a write returns, its alarm is armed, and the writer may suspend the machine at once.
 */
#ifndef ALARMFS_OS_LOOP_H
#define ALARMFS_OS_LOOP_H

#include <stdbool.h>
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

/* A descriptor to wait for. Its callback may also be run when there is nothing to do. */
struct watch {
	int fd; /* -1 while not watched */
	struct callback ready;
	bool goes_last; /* after the other descriptors that are ready in the same turn */
};

struct hook {
	struct callback callback;
	struct list link;
};

/* The three callbacks may be left unset. */
struct loop {
	int epoll_fd;
	struct list hooks;
	struct callback awoke; /* runs after each wait, before any watch's callback */
	struct callback send_replies;
	struct callback after_replies;
	bool skip_wait;
	nsec_t spin;             /* see loop_expect() */
	unsigned int spin_pause; /* how many spins are left out after one that finds nothing */
	unsigned int spins_to_skip;
};

int loop_init(struct loop *loop);
void loop_finish(struct loop *loop);

/* Starts to watch `fd`, or changes the epoll events that it is watched for. */
int loop_watch(struct loop *loop, struct watch *watch, int fd, uint32_t events);
void loop_unwatch(struct loop *loop, struct watch *watch);
/* Stops watching, and closes the descriptor. */
void loop_close(struct loop *loop, struct watch *watch);

/* Hooks run in the order in which they were added. list_remove() takes one out again. */
void loop_add_hook(struct loop *loop, struct hook *hook, struct callback callback);
/*
 * Has the next turn run the hooks without waiting for a descriptor. This is for work that is cut
 * into slices, and for a change that was made outside a turn, or after the hook that it concerns.
 */
void loop_skip_wait(struct loop *loop);
/*
 * Has the next turn busy-wait for up to `span` before it sleeps. This is for an event that will
 * come sooner than an idle processor can wake.
 */
void loop_expect(struct loop *loop, nsec_t span);

/* Waits, and runs the callback of each descriptor that is ready. The first turn does not wait. */
void loop_turn(struct loop *loop);

#endif
