#include "wait.h"

#include <errno.h>
#include <stdlib.h>

/* A blocking read. */
struct wait {
	struct read read;
	struct handle *handle;
	struct guarded_read guarded;
	struct list link; /* in the handle's `waits` */
};

struct waits {
	size_t count; /* of blocking reads, and files that wait in epoll */
	/* Interrupts all reads before the kernel's request timeout would abort the mount. */
	struct timer renewal;
};

size_t waits_count(const struct fs *fs)
{
	return fs->waits->count;
}

void count_waiter(const struct handle *handle, bool waits)
{
	struct fs *fs = handle->fs;

	fs->waits->count = waits ? fs->waits->count + 1 : fs->waits->count - 1;
	if (handle->alarm && waits)
		engine_add_waiter(fs->engine, handle->alarm);
	else if (handle->alarm)
		engine_drop_waiter(handle->alarm);
}

static struct read end_wait(struct wait *wait)
{
	const struct read read = wait->read;
	struct handle *handle = wait->handle;

	guard_remove(power_guard(handle->fs->power), &wait->guarded);
	list_remove(&wait->link);
	handle->account->waiting_reads--;
	count_waiter(handle, false);
	free(wait);
	return read;
}

bool wait_is_under_way(const struct handle *handle)
{
	return handle->polling || !list_is_empty(&handle->waits);
}

bool wait_take(struct handle *handle, struct read *read)
{
	for (struct list *link; (link = list_pop(&handle->waits));) {
		struct wait *wait = container_of(link, struct wait, link);
		const uint64_t unique = wait->guarded.request;

		/* Unguard it first, so that the guard cannot answer it after the probe. */
		*read = end_wait(wait);
		if (request_is_awaited(handle->fs, unique))
			return true;
		reply_error(read->request, EINTR);
	}
	return false;
}

void wait_set_polling(struct handle *handle, bool polling)
{
	if (handle->polling == polling)
		return;
	handle->polling = polling;
	count_waiter(handle, polling);
	handle_touch(handle);
}

void wait_wake_poller(struct handle *handle)
{
	if (handle->polling)
		notify_poll(handle->fs, handle->poll_id);
	wait_set_polling(handle, false);
}

void waits_drop(struct handle *handle)
{
	/* FUSE_RELEASE comes after all reads have ended, so the guard has answered these. */
	for (struct list *link; (link = list_pop(&handle->waits));)
		request_end(end_wait(container_of(link, struct wait, link)).request);
	wait_set_polling(handle, false);
}

void waits_move(struct handle *handle, struct alarm *alarm)
{
	size_t count = handle->polling;

	list_for_each (link, &handle->waits)
		count++;
	for (; count > 0; count--) {
		engine_drop_waiter(handle->alarm);
		engine_add_waiter(handle->fs->engine, alarm);
	}
}

static void on_interrupt(fuse_req_t request, void *context)
{
	end_wait(context);
	reply_error(request, EINTR);
}

/* A thread waits in one read at a time, so the guard must have answered its earlier one. */
static void forget_earlier_wait(const struct handle *handle, pid_t thread)
{
	list_for_each (link, &handle->waits) {
		struct wait *wait = container_of(link, struct wait, link);

		if (thread != 0 && wait->read.thread == thread)
			request_end(end_wait(wait).request);
	}
}

static int check_may_wait(struct handle *handle, const struct read *read, bool is_retry)
{
	const struct fs *fs = handle->fs;
	struct reason reason;

	if (fs->is_stopping)
		return -ESHUTDOWN;
	if (read->nonblocking)
		return -EAGAIN;
	if (fuse_req_interrupted(read->request))
		return -EINTR;
	forget_earlier_wait(handle, read->thread);
	if (is_retry && list_is_empty(&handle->waits))
		return 0;

	const int result = limit_check_waiting_reads(fs, handle->account, &reason);

	if (result < 0)
		record_refusal(read->request, handle->inode, NULL, reason.text);
	return result;
}

bool wait_begin(struct handle *handle, const struct read *read, bool is_retry)
{
	struct fs *fs = handle->fs;
	const int result =
		request_was_waiting(read->request) ? 0 : check_may_wait(handle, read, is_retry);
	struct wait *wait = result == 0 ? malloc(sizeof(*wait)) : NULL;

	if (!wait) {
		wait_set_polling(handle, result == -EAGAIN && handle->poll_id != 0);
		reply_error(read->request, result < 0 ? -result : ENOMEM);
		return handle->polling;
	}
	*wait = (struct wait){*read, handle,
			      .guarded = {.request = request_make_pending(read->request),
					  .thread = read->thread}};
	list_append(&handle->waits, &wait->link);
	handle->account->waiting_reads++;
	count_waiter(handle, true);
	guard_add(power_guard(fs->power), &wait->guarded);
	fuse_req_interrupt_func(read->request, on_interrupt, wait);
	if (fs->session.request_timeout != NSEC_NEVER && fs->waits->renewal.armed == NSEC_NEVER)
		timer_arm_after(&fs->waits->renewal, fs->session.request_timeout / 2);
	return true;
}

static void fail_reads(struct fs *fs, int error)
{
	handle_id_t id = 0;

	for (struct handle *handle; (handle = handle_next(fs, &id));)
		for (struct list *link; (link = list_pop(&handle->waits));)
			reply_error(end_wait(container_of(link, struct wait, link)).request, error);
}

void waits_fail(struct fs *fs, int error)
{
	handle_id_t id = 0;

	fail_reads(fs, error);
	for (struct handle *handle; (handle = handle_next(fs, &id));)
		wait_wake_poller(handle);
}

/* Readers ask again after EINTR. For a read that the guard has answered, the kernel drops it. */
static void interrupt_all(void *context)
{
	fail_reads(context, EINTR);
}

int waits_init(struct fs *fs)
{
	struct waits *waits = fs->waits = calloc(1, sizeof(*waits));
	const struct callback interrupt = {interrupt_all, fs};

	if (!waits)
		return -ENOMEM;
	power_guard(fs->power)->interrupted = interrupt;

	const int result =
		timer_init(&waits->renewal, fs->loop, BASE_MONOTONIC, TIMER_PLAIN, interrupt);

	/* The last server's reads may be close to the timeout, so renew them at once. */
	if (fs->session.restarts > 0 && fs->session.request_timeout != NSEC_NEVER)
		timer_arm(&waits->renewal, 0);
	return result;
}

void waits_finish(struct fs *fs)
{
	timer_finish(&fs->waits->renewal);
	free(fs->waits);
}
