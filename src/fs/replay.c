#include "fs/replay.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/request.h"
#include "fs/stream.h"
#include "os/channel.h"
#include "os/clock.h"
#include "os/log.h"

/* A request that this many servers had in hand when they died is taken for the cause. */
enum {
	CRASHES_MAX = 4
};

/* Copied, since handling one request may commit, which moves the others. */
struct leftover {
	struct raw_request raw;
	void *copy;
};

static const struct fuse_in_header *header_of(const struct leftover *leftover)
{
	return leftover->copy;
}

static int compare_arrival(const void *first, const void *second)
{
	const uint64_t a = header_of(first)->unique;
	const uint64_t b = header_of(second)->unique;

	return (a > b) - (a < b);
}

/* `copy` has the request's bytes, or is NULL. Returns false without memory. */
static bool add(struct buffer *leftovers, void *copy, struct raw_request raw)
{
	raw.bytes = copy;
	if (raw.arrival == 0)
		raw.arrival = clock_read(BASE_MONOTONIC);
	if (copy)
		buffer_append(leftovers, &(struct leftover){raw, copy}, sizeof(struct leftover));
	return copy && !leftovers->failed;
}

static bool gather(struct buffer *leftovers)
{
	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_REQUEST, &cursor);) {
		struct raw_request raw = {.item = cursor.item};
		struct fuse_in_header *header = unpack_copy(&cursor.unpack, &raw.size);
		const bool was_postponed = unpack_number(&cursor.unpack);

		raw.was_waiting = header && header->opcode == FUSE_READ && !was_postponed;
		raw.arrival = unpack_number(&cursor.unpack);
		raw.crashes = (uint32_t)unpack_number(&cursor.unpack);
		if (!add(leftovers, header, raw))
			return false;
	}

	/*
	 * Nothing that this request did was committed. request_state() has interrupts sent again.
	 */
	const struct fuse_in_header *inbox = handover_inbox();

	if (inbox->len == 0 || inbox->opcode == FUSE_INTERRUPT)
		return true;

	void *copy = malloc(inbox->len);

	return add(leftovers, copy ? memcpy(copy, inbox, inbox->len) : NULL,
		   (struct raw_request){.size = inbox->len});
}

/* A FORGET counts as answered, since it gets no reply, and has nothing to do here. */
static bool is_answered(const struct fs *fs, const struct fuse_in_header *header)
{
	/* libfuse answers FUSE_INIT itself, before the commit. */
	return header->opcode != FUSE_INIT && request_state(fs, header->unique) == REQUEST_ANSWERED;
}

static void refuse(const struct fs *fs, const struct fuse_in_header *header)
{
	const struct fuse_out_header failure = {sizeof(failure), -EIO, header->unique};

	if (write(fuse_session_fd(fs->session), &failure, sizeof(failure)) >= 0)
		log_message(LOG_ERR,
			    "a request of user %lu (operation %lu) keeps ending the server, and is "
			    "refused",
			    (unsigned long)header->uid, (unsigned long)header->opcode);
}

/* Queues, refuses or drops the request. Returns false for a read that is simply to wait again. */
static bool sort_out(struct fs *fs, struct leftover *leftover, uint64_t in_hand)
{
	const struct fuse_in_header *header = header_of(leftover);
	struct raw_request *raw = &leftover->raw;

	raw->crashes += header->unique == in_hand;
	if (is_answered(fs, header)) {
		handover_forget(&raw->item);
	} else if (raw->crashes >= CRASHES_MAX) {
		refuse(fs, header);
		handover_forget(&raw->item);
	} else if (!raw->was_waiting || header->unique == in_hand) {
		request_queue(fs, *raw);
	} else {
		return false;
	}
	return true;
}

int replay_requests(struct fs *fs)
{
	const uint64_t in_hand = handover_in_hand();
	struct buffer gathered = {0};

	if (!gather(&gathered))
		return -ENOMEM;

	struct leftover *leftovers = (void *)gathered.bytes;
	const size_t count = gathered.length / sizeof(*leftovers);

	if (count > 0)
		qsort(leftovers, count, sizeof(*leftovers), compare_arrival);
	for (size_t i = 0; i < count; i++)
		leftovers[i].raw.was_waiting = !sort_out(fs, &leftovers[i], in_hand);
	/* The crash is on record before any handler runs, and might crash again. */
	replies_send(fs, stream_take_back);
	if (in_hand)
		channel_report(MESSAGE_PROGRESS);
	/* These cannot wait for their turn: they must be waiting again before anything fires. */
	for (size_t i = 0; i < count; i++) {
		if (leftovers[i].raw.was_waiting)
			request_handle(fs, leftovers[i].raw);
		free(leftovers[i].copy);
	}
	buffer_finish(&gathered);
	replies_send(fs, stream_take_back);
	return 0;
}
