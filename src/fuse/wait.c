#include "fuse/wait.h"

#include <errno.h>
#include <stdlib.h>

#include "os/file.h"

enum {
	NUMBER_SIZE = 32
};

struct wait *wait_first(const struct handle *handle)
{
	return list_is_empty(&handle->waits)
		       ? NULL
		       : container_of(handle->waits.next, struct wait, in_handle);
}

struct read wait_end(struct wait *wait)
{
	const struct read read = wait->read;
	struct handle *handle = wait->handle;
	struct fs *fs = handle->fs;

	guard_remove(&fs->power->guard, &wait->guarded);
	list_remove(&wait->in_handle);
	list_remove(&wait->in_fs);
	fs->wait_count--;
	handle->account->waiting_reads--;
	if (handle->alarm)
		engine_drop_waiter(handle->alarm);
	free(wait);
	return read;
}

void wait_forget(struct wait *wait)
{
	fuse_reply_none(wait_end(wait).request);
}

static void on_interrupt(fuse_req_t request, void *context)
{
	wait_end(context);
	fuse_reply_err(request, EINTR);
}

/* A thread waits in one read at a time, so the guard must have answered its last one. */
static void forget_earlier_wait(const struct handle *handle, pid_t thread)
{
	list_for_each (link, &handle->waits) {
		struct wait *wait = container_of(link, struct wait, in_handle);

		if (thread != 0 && wait->read.thread == thread)
			wait_forget(wait);
	}
}

static int check(struct handle *handle, const struct read *read, bool returns)
{
	const struct fs *fs = handle->fs;
	struct reason reason;

	if (fs->stopping)
		return -ESHUTDOWN;
	if (read->nonblocking)
		return -EAGAIN;
	if (fuse_req_interrupted(read->request))
		return -EINTR;
	forget_earlier_wait(handle, read->thread);
	if (returns && list_is_empty(&handle->waits))
		return 0;

	const int result = caller_check_limit(handle->account, handle->account->waiting_reads,
					      fs->config->max_waiting_reads, "waiting reads",
					      "max_waiting_reads", &reason);

	if (result < 0)
		caller_record_refusal(read->request, handle->inode, NULL, reason.text);
	return result;
}

bool wait_begin(struct handle *handle, const struct read *read, bool returns)
{
	struct fs *fs = handle->fs;
	const int result = check(handle, read, returns);
	struct wait *wait = result == 0 ? malloc(sizeof(*wait)) : NULL;

	if (!wait) {
		fuse_reply_err(read->request, result < 0 ? -result : ENOMEM);
		return false;
	}
	*wait = (struct wait){*read, handle,
			      .guarded = {.request = fs->request, .thread = read->thread}};
	list_append(&handle->waits, &wait->in_handle);
	list_append(&fs->waits, &wait->in_fs);
	fs->wait_count++;
	handle->account->waiting_reads++;
	if (handle->alarm)
		engine_add_waiter(fs->engine, handle->alarm);
	guard_add(&fs->power->guard, &wait->guarded);
	fuse_req_interrupt_func(read->request, on_interrupt, wait);
	if (fs->wait_limit != NSEC_NEVER && fs->wait_renewal.armed == NSEC_NEVER)
		timer_arm_after(&fs->wait_renewal, fs->wait_limit / 2);
	return true;
}

void waits_fail(struct fs *fs, int error)
{
	for (struct list *link; (link = list_pop(&fs->waits));)
		fuse_reply_err(wait_end(container_of(link, struct wait, in_fs)).request, error);
}

/* Readers ask again. Those that the guard has answered already do not notice. */
static void interrupt_all(void *context)
{
	waits_fail(context, EINTR);
}

static nsec_t read_timeout(const char *path)
{
	char text[NUMBER_SIZE];
	const unsigned long seconds =
		file_read_line(path, text, sizeof(text)) < 0 ? 0 : strtoul(text, NULL, 10);

	return seconds && seconds <= UINT32_MAX ? (nsec_t)seconds * NSEC_PER_SEC : NSEC_NEVER;
}

int waits_init(struct fs *fs)
{
	const struct callback interrupt = {interrupt_all, fs};

	/* Where one of these is set, a request that is kept longer aborts the whole mount. */
	fs->wait_limit = nsec_min(read_timeout("/proc/sys/fs/fuse/default_request_timeout"),
				  read_timeout("/proc/sys/fs/fuse/max_request_timeout"));
	fs->power->reads_interrupted = interrupt;
	return timer_init(&fs->wait_renewal, fs->loop, BASE_MONOTONIC, TIMER_PLAIN, interrupt);
}
