#include "fs/request.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/channel.h"
#include "os/clock.h"
#include "os/log.h"

/* libfuse would answer an interrupt with this bit set in the id. */
enum {
	INTERRUPT_BIT = 1
};
enum {
	CROWD_MIN = 8,
	CROWD_SLICE = 16
};

/*
 * A server that never sleeps is one more busy process to the kernel, and waits its turn for a
 * processor when a fire comes. So for this long before another user's, it rests between the slices
 * of a crowd.
 */
#define FIRE_NEAR (100 * NSEC_PER_MSEC)
#define CROWD_REST NSEC_PER_MSEC

/* After a request that took this long, its user counts as a crowd for a while. */
#define COSTLY NSEC_PER_MSEC
#define COSTLY_SPAN (100 * NSEC_PER_MSEC)

struct user_queue {
	struct list link;
	uid_t uid;
	struct list requests;
};

struct kept_request {
	fuse_req_t request; /* NULL if libfuse does not know of it */
	struct kept_request *chain;
	struct list link; /* while it is postponed or suspended */
	handover_item_t item;
	nsec_t arrival;
	uint32_t crashes;
	size_t size;
	uint64_t bytes[];
};

static void pack_request(const handover_item_t *item, struct buffer *pack)
{
	const struct kept_request *kept = const_container_of(item, struct kept_request, item);

	pack_bytes(pack, kept->bytes, kept->size);
	pack_number(pack, !list_is_empty(&kept->link));
	pack_number(pack, kept->arrival);
	pack_number(pack, kept->crashes);
}

static const struct handover_kind request_kind = {HANDOVER_REQUEST, .pack = pack_request};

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
	/* Each server replays FUSE_INIT, before it has looked at what the last one had in hand. */
	if (request_header(fs)->opcode != FUSE_INIT)
		handover_set_in_hand(request_header(fs)->unique);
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

static struct fuse_in_header header_of(const struct kept_request *kept)
{
	struct fuse_in_header header;

	memcpy(&header, kept->bytes, sizeof(header));
	return header;
}

static void *allocate(size_t size)
{
	void *memory = malloc(size);

	if (!memory) {
		log_message(LOG_ERR, "out of memory for a request");
		_exit(EXIT_FAILURE);
	}
	return memory;
}

static struct kept_request *copy(struct raw_request *raw, fuse_req_t request)
{
	struct kept_request *kept = allocate(sizeof(*kept) + raw->size);

	*kept = (struct kept_request){request, .item = raw->item, .arrival = raw->arrival,
				      .crashes = raw->crashes, .size = raw->size};
	raw->item = 0;
	memcpy(kept->bytes, raw->bytes, raw->size);
	list_init(&kept->link);
	handover_touch(&kept->item, &request_kind);
	return kept;
}

static struct kept_request *keep(fuse_req_t request)
{
	struct kept_request **link = find(request);

	if (!*link)
		*link = copy(&fs_of(request)->request, request);
	return *link;
}

uint64_t request_keep(fuse_req_t request)
{
	return header_of(keep(request)).unique;
}

void request_take_up(fuse_req_t request)
{
	handover_set_in_hand(request_keep(request));
}

/* Half the kernel's limit leaves time for a takeover. */
nsec_t request_deadline(const struct fs *fs)
{
	return fs->request_timeout == NSEC_NEVER ? NSEC_NEVER
						 : fs->request.arrival + fs->request_timeout / 2;
}

/*
 * Until it has the reply to an unlink, a rename or a directory's fsync, the kernel keeps the
 * directory locked, and nobody can look up a name there. For a write, a chmod or an fsync it locks
 * the file, and an unlink of that file then waits with the directory locked. A close locks nothing.
 */
static enum stall_policy stall_policy_of(const struct fuse_in_header *header)
{
	if (header->opcode == FUSE_UNLINK || header->opcode == FUSE_RENAME ||
	    header->opcode == FUSE_RENAME2)
		return STALL_BYPASS;
	if (header->uid == 0 || header->opcode == FUSE_FLUSH)
		return STALL_WAIT;
	return header->opcode == FUSE_FSYNC || header->opcode == FUSE_FSYNCDIR ? STALL_FAIL
									       : STALL_BYPASS;
}

void request_commit(fuse_req_t request, const struct draft *drafts, size_t count, bool durable,
		    struct completion completion)
{
	const struct fs *fs = fs_of(request);
	const struct commit_terms terms = {durable, stall_policy_of(request_header(fs)),
					   request_deadline(fs)};

	keep(request);
	store_commit(fs->store, drafts, count, terms, completion);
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
	struct fs *fs = fs_of(request);
	struct kept_request *kept = detach(request);
	const uint64_t unique = kept ? header_of(kept).unique : request_header(fs)->unique;

	if (!fs->has_answered)
		channel_report(MESSAGE_PROGRESS);
	fs->has_answered = true;
	free(kept);
	return unique;
}

void request_suspend(fuse_req_t request, struct list *queue)
{
	list_append(queue, &keep(request)->link);
}

static struct user_queue *find_queue(const struct fs *fs, uid_t uid)
{
	list_for_each (link, &fs->postponed)
		if (container_of(link, struct user_queue, link)->uid == uid)
			return container_of(link, struct user_queue, link);
	return NULL;
}

static void enqueue(struct fs *fs, struct kept_request *kept)
{
	struct user_queue *queue = find_queue(fs, header_of(kept).uid);

	if (!queue) {
		queue = allocate(sizeof(*queue));
		queue->uid = header_of(kept).uid;
		list_init(&queue->requests);
		list_append(&fs->postponed, &queue->link);
	}
	list_append(&queue->requests, &kept->link);
	if (fs->postponed_turn.armed == NSEC_NEVER)
		timer_arm(&fs->postponed_turn, 0);
}

/* Handles the request, and returns whether it was costly. */
static bool handle_timed(struct fs *fs, struct raw_request raw, struct account *account)
{
	const nsec_t start = clock_read(BASE_MONOTONIC);

	request_handle(fs, raw);

	const nsec_t end = clock_read(BASE_MONOTONIC);

	if (end - start >= COSTLY && account)
		account->costly_until = end + COSTLY_SPAN;
	return end - start >= COSTLY;
}

void request_queue(struct fs *fs, struct raw_request raw)
{
	enqueue(fs, copy(&raw, NULL));
}

bool request_admit(struct fs *fs, struct raw_request raw)
{
	const struct fuse_in_header *header = raw.bytes;
	struct account *account = accounts_get(&fs->engine->accounts, header->uid);

	/* What the kernel itself sends, such as a release or an interrupt, has no process. */
	if (header->pid != 0) {
		const bool interleaves =
			header->uid == fs->last_header.uid && header->pid != fs->last_header.pid;

		fs->crowded = interleaves ? fs->crowded + 1 : 0;
		fs->last_header = *header;
	}
	if (header->pid != 0 && fs->answering &&
	    (fs->crowded >= CROWD_MIN || find_queue(fs, header->uid) ||
	     (account && raw.arrival < account->costly_until))) {
		request_queue(fs, raw);
		return false;
	}
	handle_timed(fs, raw, header->pid != 0 ? account : NULL);
	return true;
}

void request_postpone(fuse_req_t request)
{
	enqueue(fs_of(request), keep(request));
}

void request_resume(struct fs *fs, struct list *queue)
{
	for (struct list *link; (link = list_pop(queue));)
		enqueue(fs, container_of(link, struct kept_request, link));
}

/* The first request of the user whose turn it is, known to nobody any more; or NULL. */
static struct kept_request *dequeue(struct fs *fs)
{
	struct list *link = list_pop(&fs->postponed);

	if (!link)
		return NULL;

	struct user_queue *queue = container_of(link, struct user_queue, link);
	struct kept_request *kept =
		container_of(list_pop(&queue->requests), struct kept_request, link);

	if (list_is_empty(&queue->requests))
		free(queue);
	else
		list_append(&fs->postponed, link);
	handover_forget(&kept->item);
	if (kept->request)
		detach(kept->request);
	return kept;
}

static bool could_delay_another(const struct fs *fs, const struct account *account)
{
	if (account && fs->wait_count <= account->waiting_reads)
		return false;
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		if (heap_first_key(&fs->engine->queues[type][QUEUE_AWAITED]) <
		    clock_read_type(type) + FIRE_NEAR)
			return true;
	return false;
}

static void handle_postponed(void *context)
{
	struct fs *fs = context;
	struct kept_request *kept = dequeue(fs);

	if (!kept)
		return;

	struct account *account = accounts_get(&fs->engine->accounts, header_of(kept).uid);
	const bool ends_slice = !kept->request && ++fs->crowd_served % CROWD_SLICE == 0;
	const bool was_costly =
		handle_timed(fs,
			     (struct raw_request){kept->bytes, kept->size, kept->arrival,
						  .crashes = kept->crashes},
			     account);
	const bool rests = was_costly || (ends_slice && could_delay_another(fs, account));

	free(kept);
	if (!list_is_empty(&fs->postponed))
		timer_arm(&fs->postponed_turn, rests ? clock_read(BASE_MONOTONIC) + CROWD_REST : 0);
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
	for (struct kept_request *kept; (kept = dequeue(fs));)
		free(kept);
	for (size_t i = 0; i < KEPT_REQUEST_BUCKETS; i++)
		while (fs->kept_requests[i])
			free(detach(fs->kept_requests[i]->request));
	timer_finish(&fs->postponed_turn);
}
