/*
 * The freeze guard, which lets the machine sleep while reads wait for their alarms.
 *
 * Before a sleep the kernel freezes every process. A process that waits in a FUSE read cannot be
 * frozen until the read is answered, and by then the server is frozen itself. But a process freezes
 * only on its way out of the kernel. So a helper process, which shares the server's memory, sits in
 * one io_submit(2). Its list holds a read that blocks, and then a write to /dev/fuse of an EINTR
 * reply for each waiting read. The freezer's signal ends the blocking read, and the kernel goes on
 * to send the replies. The readers freeze, and read again after the resume.
 *
 * The freezer signals tasks oldest first, and a reader that is answered before it has been
 * signalled would read again at once. So the helper is replaced by a younger one whenever a new
 * reader comes.
 */
#ifndef ALARMFS_POWER_GUARD_H
#define ALARMFS_POWER_GUARD_H

#include <linux/aio_abi.h>
#include <sys/types.h>

#include "core/nsec.h"
#include "os/loop.h"
#include "text/reason.h"

enum {
	GUARD_LANES = 2,
	GUARD_CONTEXTS_MAX = 8,
	GUARD_KNOWN_THREADS = 256
};

/* A read that waits, and would keep the machine from sleeping if it were not guarded. */
struct guarded_read {
	uint64_t request; /* the `unique` of the FUSE request */
	pid_t thread;
	uint32_t place; /* set by the guard: the position of its reply, from 1; or 0 */
};

/* A slot for a helper. A new helper starts in the other lane before the old one is retired. */
struct guard_lane {
	struct guard *guard;
	struct guard_lane_memory *memory;
	struct watch exit; /* a pidfd; not watched while the lane is free */
	pid_t pid;
	aio_context_t context;
	bool retired; /* the helper has been killed, and will send no replies */
};

/* A thread that has read lately, and is therefore older than the newest helper. */
struct known_thread {
	pid_t thread;
	nsec_t seen;
};

struct guard {
	struct loop *loop;
	struct callback interrupted; /* set by the owner; runs after a helper has sent replies */
	struct guard_memory *memory;
	struct guard_lane lanes[GUARD_LANES];
	struct guard_lane *newest;
	struct watch started; /* an eventfd: a helper has entered its system call */
	struct hook hook;
	int fuse_fd;
	int blocking_fd; /* a pipe, to which nothing is ever written */
	int blocking_write_fd;
	int gate_fd; /* an eventfd that nobody reads; see prepare_entries() */
	pid_t server;
	aio_context_t contexts[GUARD_CONTEXTS_MAX];
	size_t context_count;
	size_t capacity; /* of the newest context */
	size_t count;    /* of guarded reads */
	bool outdated;   /* a reader may be younger than the newest helper */
	struct known_thread known[GUARD_KNOWN_THREADS];
	struct reason problem; /* empty while the guard works */
};

/* A guard that cannot start says so in `problem` and the log, and is harmless to use. */
void guard_init(struct guard *guard, struct loop *loop, int fuse_fd);
void guard_finish(struct guard *guard);

void guard_add(struct guard *guard, struct guarded_read *read);
void guard_remove(struct guard *guard, struct guarded_read *read);

/* The newest helper, or 0 if none runs. */
pid_t guard_pid(const struct guard *guard);

#endif
