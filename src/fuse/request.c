#include "fuse/request.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/log.h"

/* libfuse would answer an interrupt with this bit set in the id. */
enum {
	INTERRUPT_BIT = 1
};

struct kept_request {
	fuse_req_t request;
	struct kept_request *chain;
	struct list link; /* while it is postponed or suspended */
	handover_item_t item;
	size_t size;
	uint64_t bytes[];
};

static void pack_request(const handover_item_t *item, struct pack *pack)
{
	const struct kept_request *kept = const_container_of(item, struct kept_request, item);

	pack_bytes(pack, kept->bytes, kept->size);
	pack_number(pack, !list_is_empty(&kept->link));
}

static const struct handover_kind request_kind = {HANDOVER_REQUEST, pack_request};

const struct fuse_in_header *request_header(const struct fs *fs)
{
	return fs->request.bytes;
}

const void *request_arguments(const struct fs *fs)
{
	return request_header(fs) + 1;
}

void request_handle(struct fs *fs, struct raw_request raw)
{
	/* libfuse only reads the buffer. */
	const struct fuse_buf buffer = {
		.size = raw.size,
		.mem = (void *)(uintptr_t)raw.bytes}; /* NOLINT(performance-no-int-to-ptr) */

	fs->request = raw;
	fuse_session_process_buf(fs->session, &buffer);
	handover_forget(&fs->request.item);
	fs->request = (struct raw_request){0};
}

/* Where the request is in its bucket, or the bucket's end. */
static struct kept_request **find(fuse_req_t request)
{
	const size_t hash = (uintptr_t)request / (4 * sizeof(void *));
	struct kept_request **link = &fs_of(request)->kept_requests[hash % KEPT_REQUEST_BUCKETS];

	while (*link && (*link)->request != request)
		link = &(*link)->chain;
	return link;
}

static uint64_t unique_of(const struct kept_request *kept)
{
	struct fuse_in_header header;

	memcpy(&header, kept->bytes, sizeof(header));
	return header.unique;
}

static struct kept_request *keep(fuse_req_t request)
{
	struct raw_request *raw = &fs_of(request)->request;
	struct kept_request **link = find(request);

	if (*link)
		return *link;

	struct kept_request *kept = malloc(sizeof(*kept) + raw->size);

	if (!kept) {
		log_message(LOG_ERR, "out of memory for a request");
		_exit(EXIT_FAILURE);
	}
	*kept = (struct kept_request){request, .item = raw->item, .size = raw->size};
	raw->item = 0;
	memcpy(kept->bytes, raw->bytes, raw->size);
	list_init(&kept->link);
	handover_touch(&kept->item, &request_kind);
	return *link = kept;
}

uint64_t request_keep(fuse_req_t request)
{
	return unique_of(keep(request));
}

/* Takes the request out of its bucket and frees libfuse's part of it. Returns the rest, if any. */
static struct kept_request *detach(fuse_req_t request)
{
	struct kept_request **link = find(request);
	struct kept_request *kept = *link;

	if (kept) {
		*link = kept->chain;
		list_remove(&kept->link);
		handover_forget(&kept->item);
	}
	fuse_reply_none(request);
	return kept;
}

uint64_t request_end(fuse_req_t request)
{
	const struct fs *fs = fs_of(request);
	struct kept_request *kept = detach(request);
	const uint64_t unique = kept ? unique_of(kept) : request_header(fs)->unique;

	free(kept);
	return unique;
}

void request_suspend(fuse_req_t request, struct list *queue)
{
	list_append(queue, &keep(request)->link);
}

void request_postpone(fuse_req_t request)
{
	struct fs *fs = fs_of(request);

	request_suspend(request, &fs->postponed);
	timer_arm(&fs->postponed_turn, 0);
}

void request_resume(struct fs *fs, struct list *queue)
{
	for (struct list *link; (link = list_pop(queue));) {
		list_append(&fs->postponed, link);
		timer_arm(&fs->postponed_turn, 0);
	}
}

static void handle_postponed(void *context)
{
	struct fs *fs = context;

	if (list_is_empty(&fs->postponed))
		return;

	struct kept_request *kept =
		detach(container_of(fs->postponed.next, struct kept_request, link)->request);

	if (kept)
		request_handle(fs, (struct raw_request){.bytes = kept->bytes, .size = kept->size});
	free(kept);
	if (!list_is_empty(&fs->postponed))
		timer_arm(&fs->postponed_turn, 0);
}

/*
 * EAGAIN in reply to an interrupt asks the kernel to queue that interrupt again. The request itself
 * is left as it is. The kernel refuses if there is no such request, or if it was not interrupted.
 */
enum request_state request_state(const struct fs *fs, uint64_t unique)
{
	const struct fuse_out_header question = {sizeof(question), -EAGAIN, unique | INTERRUPT_BIT};

	if (write(fuse_session_fd(fs->session), &question, sizeof(question)) >= 0)
		return REQUEST_INTERRUPTED;
	return errno == EINVAL ? REQUEST_OPEN : REQUEST_ANSWERED;
}

int requests_init(struct fs *fs)
{
	list_init(&fs->postponed);
	return timer_init(&fs->postponed_turn, fs->loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){handle_postponed, fs});
}

void requests_finish(struct fs *fs)
{
	for (size_t i = 0; i < KEPT_REQUEST_BUCKETS; i++)
		while (fs->kept_requests[i])
			free(detach(fs->kept_requests[i]->request));
	timer_finish(&fs->postponed_turn);
}
