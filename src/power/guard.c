#include "power/guard.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guard_syscall.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"

enum {
	READS_MAX = 65536, /* the default of fs.aio-max-nr */
	FIRST_CAPACITY = 128,
	CAPACITY_SPARE = 16, /* for the helpers' own entries */
	STACK_SIZE = 64 * 1024,
	EVENTS_A_CALL = 64,
	CLOSE_UNSHARES = 2, /* CLOSE_RANGE_UNSHARE */
	DELAY_PARTS = 1024,
	DELAY_PART_SIZE = 256 * 1024,
	CGROUPS_SIZE_MAX = 64 * 1024,
};

/* The entries of a helper's list, which io_submit(2) works through until one is NULL or invalid. */
enum {
	LIST_STARTED, /* tells the server that the helper is inside io_submit(2) */
	LIST_BLOCK,   /* waits for a signal, or for the server's death */
	LIST_GATE,    /* is invalid once the server is dead */
	LIST_DELAY,   /* see struct delay */
	LIST_REPLIES  /* and from here on, one for each guarded read */
};

/* An entry's `aio_data`, which comes back in its completion event. */
enum entry_tag {
	TAG_OWN,
	TAG_REPLY
};

/* A thread that read this recently is the same one, not another that was given its id. */
#define KNOWN_FOR (10 * NSEC_PER_SEC)

struct guard_lane_memory {
	_Alignas(64) char stack[STACK_SIZE];
	struct iocb *list[LIST_REPLIES + READS_MAX + 1];
};

struct reply {
	struct iocb write;
	struct fuse_out_header header;
	struct guarded_read *read;
};

/*
 * A pause between the helper's waking and its replies. systemd 257 freezes user.slice before a
 * sleep, one unit after another. A helper in there may be woken before its readers have been
 * signalled, and they would then read again from a frozen server. With a signal pending the helper
 * cannot sleep, so it works instead: it reads a large hole in a memory file. That takes some tens
 * of milliseconds and no memory, and lets other processes run meanwhile.
 */
struct delay {
	struct iocb read;
	struct iovec parts[DELAY_PARTS];
	char buffer[DELAY_PART_SIZE];
};

/* The kernel reads this while we edit it, so it never moves. Untouched pages cost nothing. */
struct guard_memory {
	struct guard_lane_memory lanes[GUARD_LANES];
	struct iocb started;
	struct iocb block;
	struct iocb gate;
	uint64_t block_buffer;
	struct delay delay;
	struct reply replies[READS_MAX];
};

/*
 * The last process to let go of our memory has to wait some 50 ms for the kernel to free the AIO
 * contexts. When the server dies that must be the helper, holding none of the server's locks, or
 * the takeover would wait too. So the helper closes all but its own descriptors, and its wait ends
 * when the pipe does: after every thread of the server is gone. Returns false before Linux 5.9,
 * where it goes on sharing the server's descriptors.
 */
__attribute__((no_sanitize("address", "undefined"))) static bool
close_other_descriptors(const struct guard *guard)
{
#ifdef SYS_close_range
	const long own[] = {guard->fuse_fd, guard->blocking_fd, guard->started.fd, guard->gate_fd,
			    (long)guard->memory->delay.read.aio_fildes};
	long end = INT_MAX;

	for (long flags = CLOSE_UNSHARES; end >= 0; flags = 0) {
		long highest_own = -1;

		for (size_t i = 0; i < sizeof(own) / sizeof(*own); i++)
			if (own[i] <= end && own[i] > highest_own)
				highest_own = own[i];
		if (highest_own < end &&
		    guard_syscall(SYS_close_range, highest_own + 1, end, flags) < 0)
			return false;
		end = highest_own - 1;
	}
	return true;
#else
	(void)guard;
	return false;
#endif
}

/*
 * Runs in the helper, on the server's memory and thread-local storage, so it must not call libc.
 * The exit status is 1 if the kernel did not accept the blocking read.
 */
__attribute__((no_sanitize("address", "undefined"))) static int helper_main(void *context)
{
	const struct guard_lane *lane = context;

	guard_syscall(SYS_prctl, PR_SET_NAME, (long)"alarmfs-guard", 0);
	/* A helper that was stopped would otherwise keep a dead server's mount open. */
	guard_syscall(SYS_prctl, PR_SET_PDEATHSIG, SIGCONT, 0);
	if (!close_other_descriptors(lane->guard)) {
		guard_syscall(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL, 0);
		if (guard_syscall(SYS_getppid, 0, 0, 0) != lane->guard->server)
			return 0;
	}
	return guard_syscall(SYS_io_submit, (long)lane->context, LIST_REPLIES + READS_MAX,
			     (long)lane->memory->list) < LIST_GATE;
}

static void report_problem(struct guard *guard, const char *what, int error)
{
	const struct reason before = guard->problem;

	reason_set(&guard->problem, error, "%s: %s", what, strerror(error));
	if (strcmp(before.text, guard->problem.text) != 0)
		log_message(
			LOG_WARNING,
			"no freeze guard, so a waiting read will keep this machine from sleeping: "
			"%s",
			guard->problem.text);
}

static void set_entry(const struct guard_lane *lane, size_t index, struct iocb *entry)
{
	__atomic_store_n(&lane->memory->list[LIST_REPLIES + index], entry, __ATOMIC_RELEASE);
}

static bool lane_is_free(const struct guard_lane *lane)
{
	return lane->exit.fd < 0;
}

static struct guard_lane *other_lane(struct guard *guard, const struct guard_lane *lane)
{
	return &guard->lanes[lane == &guard->lanes[0]];
}

/* The signal that ends a helper would also set off its replies, so its list is cut first. */
static void retire(struct guard_lane *lane)
{
	if (lane_is_free(lane) || lane->retired)
		return;
	lane->retired = true;
	__atomic_store_n(&lane->memory->list[LIST_DELAY], NULL, __ATOMIC_RELEASE);
	set_entry(lane, 0, NULL);
	kill(lane->pid, SIGKILL);
}

/* AIO contexts count against a limit for the whole system, so ours grow only as readers come. */
static int grow_context(struct guard *guard)
{
	size_t capacity = guard->capacity ? guard->capacity : FIRST_CAPACITY;
	aio_context_t context = 0;

	if (guard->count + CAPACITY_SPARE <= guard->capacity)
		return 0;
	while (capacity < guard->count + CAPACITY_SPARE)
		capacity *= 4;
	if (guard->context_count == GUARD_CONTEXTS_MAX)
		return -EAGAIN;
	if (syscall(SYS_io_setup, capacity, &context) < 0)
		return -errno;
	guard->contexts[guard->context_count++] = context;
	guard->capacity = capacity;
	return 0;
}

static int spawn(struct guard_lane *lane)
{
	sigset_t all;
	sigset_t before;
	int pidfd = -1;

	/* Only the freezer and SIGKILL are to end its wait. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	lane->pid = clone(helper_main, lane->memory->stack + STACK_SIZE,
			  CLONE_VM | CLONE_FILES | CLONE_FS | CLONE_PIDFD, lane, &pidfd);

	int result = lane->pid < 0 ? -errno : 0;

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (result < 0)
		return result;
	result = loop_watch(lane->guard->loop, &lane->exit, pidfd, EPOLLIN);
	if (result < 0) {
		set_entry(lane, 0, NULL);
		kill(lane->pid, SIGKILL);
		waitpid(lane->pid, NULL, __WALL);
		close(pidfd);
	}
	return result;
}

static void start_helper(struct guard *guard, struct guard_lane *lane)
{
	const int growth = grow_context(guard);

	if (growth < 0)
		report_problem(guard,
			       growth == -EAGAIN ? "raise fs.aio-max-nr: io_setup"
						 : "no AIO: io_setup",
			       -growth);
	if (guard->context_count == 0)
		return;
	lane->context = guard->contexts[guard->context_count - 1];
	lane->retired = false;
	lane->memory->list[LIST_DELAY] = &guard->memory->delay.read;
	set_entry(lane, 0, guard->count ? &guard->memory->replies[0].write : NULL);

	const int result = spawn(lane);

	if (result < 0)
		report_problem(guard, "cannot start its process", -result);
	else
		guard->newest = lane;
	if (result == 0 && growth == 0)
		guard->problem.text[0] = '\0';
}

static void renew_helper(void *context)
{
	struct guard *guard = context;
	struct guard_lane *lane = other_lane(guard, guard->newest);

	if (guard->outdated && lane_is_free(lane)) {
		guard->outdated = false;
		start_helper(guard, lane);
	}
}

/* A new helper is on guard, so the old one may go. */
static void on_started(void *context)
{
	struct guard *guard = context;

	if (!lane_is_free(guard->newest))
		retire(other_lane(guard, guard->newest));
}

/* Empties the AIO context, and returns whether any reply was sent. */
static bool reap_events(aio_context_t context)
{
	struct io_event events[EVENTS_A_CALL];
	const struct timespec no_wait = {0};
	bool replied = false;
	long count = EVENTS_A_CALL;

	while (count == EVENTS_A_CALL) {
		count = syscall(SYS_io_getevents, context, 0L, (long)EVENTS_A_CALL, events,
				&no_wait);
		for (long i = 0; i < count; i++)
			replied |= events[i].data == TAG_REPLY;
	}
	return replied;
}

static void on_helper_exit(void *context)
{
	struct guard_lane *lane = context;
	struct guard *guard = lane->guard;
	int status = 0;

	if (waitpid(lane->pid, &status, __WALL | WNOHANG) == 0)
		return;
	loop_close(guard->loop, &lane->exit);
	if (reap_events(lane->context))
		guard->interrupted.run(guard->interrupted.context);
	if (lane != guard->newest)
		return;
	retire(other_lane(guard, lane));
	/* After the kernel has refused a helper, the next one waits for a new reader. */
	if (WIFEXITED(status) ? WEXITSTATUS(status) != 0 : WTERMSIG(status) == SIGSYS)
		report_problem(guard, "no AIO: io_submit", EOPNOTSUPP);
	else
		guard->outdated = true;
}

/* Returns false if no delay is needed or its file cannot be made. That file is never closed. */
static bool prepare_delay(struct delay *delay)
{
	const bool is_needed =
		file_contains("/proc/self/cgroup", CGROUPS_SIZE_MAX, "::/user.slice/");
	const int fd = is_needed ? memfd_create("alarmfs-delay", MFD_CLOEXEC) : -1;

	if (fd < 0)
		return false;
	if (ftruncate(fd, (off_t)DELAY_PARTS * DELAY_PART_SIZE) < 0) {
		close(fd);
		return false;
	}
	for (size_t i = 0; i < DELAY_PARTS; i++)
		delay->parts[i] = (struct iovec){delay->buffer, sizeof(delay->buffer)};
	delay->read = (struct iocb){
		.aio_lio_opcode = IOCB_CMD_PREADV,
		.aio_fildes = (uint32_t)fd,
		.aio_buf = (uintptr_t)delay->parts,
		.aio_nbytes = DELAY_PARTS,
	};
	return true;
}

/* Fills in the entries that come before the replies. Both lanes share them. */
static void prepare_entries(struct guard *guard)
{
	struct guard_memory *memory = guard->memory;

	/* An eventfd can always be written, so this poll is complete at once. */
	memory->started = (struct iocb){
		.aio_lio_opcode = IOCB_CMD_POLL,
		.aio_fildes = (uint32_t)guard->gate_fd,
		.aio_buf = POLLOUT,
		.aio_flags = IOCB_FLAG_RESFD,
		.aio_resfd = (uint32_t)guard->started.fd,
	};
	/*
	 * The server's death ends the helper's wait too, and then the reads must stay unanswered,
	 * for the next server. When this thread exits, the kernel zeroes the word that is given to
	 * set_tid_address(2). The gate's `aio_resfd` is then no eventfd, and io_submit(2) stops.
	 */
	memory->gate = memory->started;
	memory->gate.aio_resfd = (uint32_t)guard->gate_fd;
	syscall(SYS_set_tid_address, &memory->gate.aio_resfd);
	memory->block = (struct iocb){
		.aio_lio_opcode = IOCB_CMD_PREAD,
		.aio_fildes = (uint32_t)guard->blocking_fd,
		.aio_buf = (uintptr_t)&memory->block_buffer,
		.aio_nbytes = sizeof(memory->block_buffer),
	};
	/* Where no delay is needed, a poll that completes at once stands in. */
	if (!prepare_delay(&memory->delay)) {
		memory->delay.read = memory->started;
		memory->delay.read.aio_flags = 0;
	}
}

static void prepare_lanes(struct guard *guard)
{
	struct guard_memory *memory = guard->memory;

	for (size_t i = 0; i < GUARD_LANES; i++) {
		struct guard_lane *lane = &guard->lanes[i];

		*lane = (struct guard_lane){guard, &memory->lanes[i],
					    .exit = {.fd = -1, .ready = {on_helper_exit, lane}}};
		lane->memory->list[LIST_STARTED] = &memory->started;
		lane->memory->list[LIST_BLOCK] = &memory->block;
		lane->memory->list[LIST_GATE] = &memory->gate;
	}
	guard->newest = &guard->lanes[0];
}

void guard_init(struct guard *guard, struct loop *loop, int fuse_fd)
{
	const int started_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) < 0)
		ends[0] = ends[1] = -1;
	*guard = (struct guard){
		.loop = loop,
		.started = {.fd = -1, .ready = {on_started, guard}},
		.fuse_fd = fuse_fd,
		.blocking_fd = ends[0],
		.blocking_write_fd = ends[1],
		.gate_fd = eventfd(0, EFD_CLOEXEC),
		.server = getpid(),
		.outdated = true,
	};

	void *memory = MAP_FAILED;

	if (guard->blocking_fd >= 0 && guard->gate_fd >= 0 &&
	    loop_watch(loop, &guard->started, started_fd, EPOLLIN | EPOLLET) == 0)
		memory = mmap(NULL, sizeof(*guard->memory), PROT_READ | PROT_WRITE,
			      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (memory == MAP_FAILED) {
		report_problem(guard, "cannot set it up", errno);
		return;
	}
	madvise(memory, sizeof(*guard->memory), MADV_NOHUGEPAGE);
	guard->memory = memory;
	prepare_entries(guard);
	prepare_lanes(guard);
	loop_add_hook(loop, &guard->hook, (struct callback){renew_helper, guard});
	renew_helper(guard);
}

/* The AIO contexts are left to the end of the process, which frees them all in one wait. */
void guard_finish(struct guard *guard)
{
	for (size_t i = 0; i < GUARD_LANES && guard->memory; i++) {
		struct guard_lane *lane = &guard->lanes[i];

		retire(lane);
		if (!lane_is_free(lane))
			waitpid(lane->pid, NULL, __WALL);
		loop_close(guard->loop, &lane->exit);
	}
	if (guard->memory) {
		list_remove(&guard->hook.link);
		munmap(guard->memory, sizeof(*guard->memory));
	}
	loop_close(guard->loop, &guard->started);
	if (guard->blocking_fd >= 0) {
		close(guard->blocking_fd);
		close(guard->blocking_write_fd);
	}
	if (guard->gate_fd >= 0)
		close(guard->gate_fd);
}

/* A thread that has read before has had a younger helper started for it already. */
static bool is_known(struct guard *guard, pid_t thread)
{
	struct known_thread *known = &guard->known[(unsigned int)thread % GUARD_KNOWN_THREADS];
	const nsec_t now = clock_read(BASE_MONOTONIC);
	const bool same = thread != 0 && known->thread == thread && now - known->seen < KNOWN_FOR;

	*known = (struct known_thread){thread, now};
	return same;
}

/* Sets a reply in both lanes, but leaves a retired helper's list cut off before the first. */
static void set_entry_in_lanes(const struct guard *guard, size_t index, struct iocb *entry)
{
	for (size_t i = 0; i < GUARD_LANES; i++)
		if (index > 0 || !guard->lanes[i].retired)
			set_entry(&guard->lanes[i], index, entry);
}

void guard_add(struct guard *guard, struct guarded_read *read)
{
	read->place = 0;
	if (!guard->memory)
		return;
	if (guard->count == READS_MAX) {
		report_problem(guard, "too many reads are waiting", EAGAIN);
		return;
	}

	struct reply *reply = &guard->memory->replies[guard->count];

	reply->read = read;
	reply->header = (struct fuse_out_header){sizeof(reply->header), -EINTR, read->request};
	reply->write = (struct iocb){
		.aio_data = TAG_REPLY,
		.aio_lio_opcode = IOCB_CMD_PWRITE,
		.aio_fildes = (uint32_t)guard->fuse_fd,
		.aio_buf = (uintptr_t)&reply->header,
		.aio_nbytes = sizeof(reply->header),
	};
	set_entry_in_lanes(guard, guard->count, &reply->write);
	read->place = (uint32_t)++guard->count;
	if (!is_known(guard, read->thread) || guard->problem.text[0] ||
	    guard->count + CAPACITY_SPARE > guard->capacity)
		guard->outdated = true;
}

void guard_remove(struct guard *guard, struct guarded_read *read)
{
	if (read->place == 0)
		return;

	struct reply *hole = &guard->memory->replies[read->place - 1];
	struct guarded_read *last = guard->memory->replies[--guard->count].read;

	hole->read = last;
	hole->header.unique = last->request;
	last->place = read->place;
	read->place = 0;
	set_entry_in_lanes(guard, guard->count, NULL);
}

pid_t guard_pid(const struct guard *guard)
{
	return guard->newest && !lane_is_free(guard->newest) ? guard->newest->pid : 0;
}
