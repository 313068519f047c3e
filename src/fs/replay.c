#include "fs/replay.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fuse/request.h"
#include "os/log.h"

/* A request that is in hand at a death is tried again this often, and then taken for the cause. */
enum {
	ATTEMPTS_MAX = 3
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

static int gather(struct pack *leftovers)
{
	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_REQUEST, &cursor);) {
		struct leftover *leftover = pack_reserve(leftovers, sizeof(*leftover));

		if (!leftover ||
		    !(leftover->copy = unpack_copy(&cursor.unpack, &leftover->raw.size)))
			return -ENOMEM;
		leftovers->length += sizeof(*leftover);

		const bool was_postponed = unpack_number(&cursor.unpack);

		leftover->raw.bytes = leftover->copy;
		leftover->raw.item = cursor.item;
		leftover->raw.was_waiting =
			header_of(leftover)->opcode == FUSE_READ && !was_postponed;
	}
	return 0;
}

static void replay(struct fs *fs, struct leftover *leftover)
{
	if (request_state(fs, header_of(leftover)->unique) == REQUEST_ANSWERED)
		handover_forget(&leftover->raw.item);
	else
		request_handle(fs, leftover->raw);
}

/* The request that was in hand. Nothing that it did was committed. */
static void replay_inbox(struct fs *fs)
{
	const struct fuse_in_header *header = handover_inbox();
	/* The first two get no reply, and libfuse answers the third at once. */
	const bool cannot_ask = header->opcode == FUSE_FORGET ||
				header->opcode == FUSE_BATCH_FORGET || header->opcode == FUSE_INIT;

	if (header->len == 0 || header->opcode == FUSE_INTERRUPT ||
	    (!cannot_ask && request_state(fs, header->unique) == REQUEST_ANSWERED))
		return;
	if (handover_count_attempt() <= ATTEMPTS_MAX) {
		request_handle(fs, (struct raw_request){.bytes = header, .size = header->len});
		return;
	}

	const struct fuse_out_header failure = {sizeof(failure), -EIO, header->unique};

	log_message(LOG_ERR,
		    "a request of user %lu (operation %lu) keeps ending the server, and is refused",
		    (unsigned long)header->uid, (unsigned long)header->opcode);
	if (write(fuse_session_fd(fs->session), &failure, sizeof(failure)) < 0)
		return; /* it needed no reply */
}

int replay_requests(struct fs *fs)
{
	struct pack gathered = {0};
	const int result = gather(&gathered);
	struct leftover *leftovers = (void *)gathered.bytes;
	const size_t count = gathered.length / sizeof(*leftovers);

	if (count > 0)
		qsort(leftovers, count, sizeof(*leftovers), compare_arrival);
	/* The reads first, so that all are waiting again before anything can fire. */
	for (size_t i = 0; result == 0 && i < count; i++)
		if (leftovers[i].raw.was_waiting)
			replay(fs, &leftovers[i]);
	/* Next, since the first commit empties the inbox. */
	if (result == 0)
		replay_inbox(fs);
	for (size_t i = 0; i < count; i++) {
		if (result == 0 && !leftovers[i].raw.was_waiting) {
			loop_flush(fs->loop);
			replay(fs, &leftovers[i]);
		}
		free(leftovers[i].copy);
	}
	pack_finish(&gathered);
	if (result == 0)
		loop_flush(fs->loop);
	return result;
}
