#include "fs/wait.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/request.h"

struct wait {
	struct read read;
	struct handle *handle;
	struct guarded_read guarded;
	struct list in_handle;
	struct list in_fs;
};

static void count_waiter(const struct handle *handle, bool waits)
{
	struct fs *fs = handle->fs;

	fs->wait_count = waits ? fs->wait_count + 1 : fs->wait_count - 1;
	if (handle->alarm && waits)
		engine_add_waiter(fs->engine, handle->alarm);
	else if (handle->alarm)
		engine_drop_waiter(handle->alarm);
}

static struct read end_wait(struct wait *wait)
{
	const struct read read = wait->read;
	struct handle *handle = wait->handle;

	power_unguard_read(handle->fs->power, &wait->guarded);
	list_remove(&wait->in_handle);
	list_remove(&wait->in_fs);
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
		struct wait *wait = container_of(link, struct wait, in_handle);
		const uint64_t unique = wait->guarded.request;

		/* In this order, so that the guard cannot answer it after we have asked. */
		*read = end_wait(wait);
		if (request_state(handle->fs, unique) == REQUEST_OPEN)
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
	/* The kernel releases a file only after its reads, so the guard has answered any that are
	 * left. */
	for (struct list *link; (link = list_pop(&handle->waits));)
		request_end(end_wait(container_of(link, struct wait, in_handle)).request);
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

/* A thread waits in one read at a time, so the guard must have answered its last one. */
static void forget_earlier_wait(const struct handle *handle, pid_t thread)
{
	list_for_each (link, &handle->waits) {
		struct wait *wait = container_of(link, struct wait, in_handle);

		if (thread != 0 && wait->read.thread == thread)
			request_end(end_wait(wait).request);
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
	const int result = fs->request.was_waiting ? 0 : check(handle, read, returns);
	struct wait *wait = result == 0 ? malloc(sizeof(*wait)) : NULL;

	if (!wait) {
		wait_set_polling(handle, result == -EAGAIN && handle->poll_id != 0);
		reply_error(read->request, result < 0 ? -result : ENOMEM);
		return handle->polling;
	}
	*wait = (struct wait){
		*read, handle,
		.guarded = {.request = request_keep(read->request), .thread = read->thread}};
	list_append(&handle->waits, &wait->in_handle);
	list_append(&fs->waits, &wait->in_fs);
	handle->account->waiting_reads++;
	count_waiter(handle, true);
	power_guard_read(fs->power, &wait->guarded);
	fuse_req_interrupt_func(read->request, on_interrupt, wait);
	if (fs->request_timeout != NSEC_NEVER && fs->wait_renewal.armed == NSEC_NEVER)
		timer_arm_after(&fs->wait_renewal, fs->request_timeout / 2);
	return true;
}

static void fail_reads(struct fs *fs, int error)
{
	for (struct list *link; (link = list_pop(&fs->waits));)
		reply_error(end_wait(container_of(link, struct wait, in_fs)).request, error);
}

void waits_fail(struct fs *fs, int error)
{
	fail_reads(fs, error);
	for (size_t id = 0; id < fs->handle_capacity; id++)
		if (fs->handles[id])
			wait_wake_poller(fs->handles[id]);
}

/* Readers ask again. Those that the guard has answered already do not notice. */
static void interrupt_all(void *context)
{
	fail_reads(context, EINTR);
}

int waits_init(struct fs *fs)
{
	const struct callback interrupt = {interrupt_all, fs};

	power_on_reads_interrupted(fs->power, interrupt);

	const int result =
		timer_init(&fs->wait_renewal, fs->loop, BASE_MONOTONIC, TIMER_PLAIN, interrupt);

	/* Nobody knows how long the reads that the last server kept have waited. */
	if (fs->restarts > 0 && fs->request_timeout != NSEC_NEVER)
		timer_arm(&fs->wait_renewal, 0);
	return result;
}
