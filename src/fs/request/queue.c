/*
 * The order in which requests are handled. The kernel's own queue is first come, first served, so a
 * user with thousands of busy threads would put all their requests ahead of each of another user's.
 * So when one user's requests crowd in or are costly, they are read from the kernel quickly and
 * wait here, where users take turns. The last server's unanswered requests enter here too.
 */
#include "queue.h"

#include <errno.h>
#include <linux/fuse.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/channel.h"
#include "os/clock.h"
#include "os/log.h"

enum {
	RECEIVED_A_TURN = 64,
	/* A user is a crowd after this many requests in a row, each from another thread than the
	 * last. */
	CROWD_MIN = 8,
	/* A request that this many servers were working on when they died is taken for the cause.
	 */
	CRASHES_MAX = 4,
};

/* After a request that took COSTLY_MIN, its user's requests are queued for COSTLY_SPAN. */
#define COSTLY_MIN NSEC_PER_MSEC
#define COSTLY_SPAN (100 * NSEC_PER_MSEC)

/* It exists only while it has requests. */
struct user_queue {
	struct list link;
	uid_t uid;
	struct list requests; /* of struct pending_request, oldest first */
};

struct request_queue {
	struct watch device;    /* /dev/fuse, until the unmount */
	struct list users;      /* of struct user_queue; it is the first one's turn */
	struct timer next_turn; /* goes off at once while there are any */
	uid_t last_uid;         /* of the last request that a process made */
	uint32_t last_thread;
	uint32_t thread_changes; /* in a row, among the requests of `last_uid`; see CROWD_MIN */
};

static struct user_queue *find_user(const struct request_queue *queue, uid_t uid)
{
	list_for_each (link, &queue->users)
		if (container_of(link, struct user_queue, link)->uid == uid)
			return container_of(link, struct user_queue, link);
	return NULL;
}

static struct user_queue *add_user(struct request_queue *queue, uid_t uid)
{
	struct user_queue *user = malloc(sizeof(*user));

	if (!user) {
		log_message(LOG_ERR, "out of memory for a request");
		_exit(EXIT_FAILURE); /* the next server finds the request in the handover */
	}
	user->uid = uid;
	list_init(&user->requests);
	list_append(&queue->users, &user->link);
	return user;
}

static void enqueue(struct request_queue *queue, struct pending_request *pending)
{
	struct user_queue *user = find_user(queue, pending->raw.header->uid);

	if (!user)
		user = add_user(queue, pending->raw.header->uid);
	list_append(&user->requests, &pending->link);
	timer_arm(&queue->next_turn, 0);
}

/* Detaches and returns the oldest request of the user whose turn it is, or NULL. */
static struct pending_request *dequeue(struct request_queue *queue)
{
	struct list *link = list_pop(&queue->users);

	if (!link)
		return NULL;

	struct user_queue *user = container_of(link, struct user_queue, link);
	struct pending_request *pending =
		container_of(list_pop(&user->requests), struct pending_request, link);

	if (list_is_empty(&user->requests))
		free(user);
	else
		list_append(&queue->users, link);
	pending_detach(pending);
	return pending;
}

void request_postpone(fuse_req_t request)
{
	enqueue(fs_of(request)->queue, pending_from_request(request));
}

void request_park(fuse_req_t request, struct list *parked)
{
	list_append(parked, &pending_from_request(request)->link);
}

void requests_unpark(struct fs *fs, struct list *parked)
{
	for (struct list *link; (link = list_pop(parked));)
		enqueue(fs->queue, container_of(link, struct pending_request, link));
}

/* Handles a request, and notes in its user's account if that took long. */
static void handle_timed(struct fs *fs, struct raw_request raw)
{
	struct account *account = accounts_get(&fs->engine->accounts, raw.header->uid);
	const nsec_t start = clock_read(BASE_MONOTONIC);

	connection_handle(fs, raw);

	const nsec_t end = clock_read(BASE_MONOTONIC);

	if (end - start >= COSTLY_MIN && account)
		account->costly_until = end + COSTLY_SPAN;
}

static void on_turn(void *context)
{
	struct fs *fs = context;
	struct pending_request *pending = dequeue(fs->queue);

	if (pending)
		handle_timed(fs, pending->raw);
	free(pending);
	if (!list_is_empty(&fs->queue->users))
		timer_arm(&fs->queue->next_turn, 0);
}

static void count_thread_changes(struct request_queue *queue, const struct fuse_in_header *header)
{
	const bool changes = header->uid == queue->last_uid && header->pid != queue->last_thread;

	queue->thread_changes = changes ? queue->thread_changes + 1 : 0;
	queue->last_uid = header->uid;
	queue->last_thread = header->pid;
}

static bool must_queue(const struct fs *fs, const struct raw_request *raw)
{
	const struct account *account = accounts_get(&fs->engine->accounts, raw->header->uid);

	return connection_is_initialized(fs) &&
	       (fs->queue->thread_changes >= CROWD_MIN || find_user(fs->queue, raw->header->uid) ||
		(account && raw->arrival < account->costly_until));
}

/*
 * Handles or queues a request that has just been received. Returns whether that used up the turn.
 * Interrupts, releases and requests that are only queued do not: they come by the thousand, and
 * cost next to nothing. Their replies are sent before the loop's hooks run, which is safe because
 * none of them tells a process that an alarm is set.
 */
static bool admit(struct fs *fs, struct raw_request raw)
{
	const bool is_cheap =
		raw.header->opcode == FUSE_INTERRUPT || raw.header->opcode == FUSE_RELEASE;

	/* What the kernel sends by itself, such as a release or an interrupt, has no process. */
	if (raw.header->pid == 0) {
		connection_handle(fs, raw);
		return !is_cheap;
	}
	count_thread_changes(fs->queue, raw.header);
	if (must_queue(fs, &raw)) {
		enqueue(fs->queue, pending_from_raw(&raw));
		return false;
	}
	handle_timed(fs, raw);
	return !is_cheap;
}

/* One request is handled in a turn of the loop, so that timers are served in between. */
static void on_readable(void *context)
{
	struct fs *fs = context;

	for (unsigned int i = 0; i < RECEIVED_A_TURN; i++) {
		struct raw_request raw;

		/* The inbox holds one request, until a handover commit. The loop makes the last. */
		if (i > 0)
			connection_send(fs);

		const int result = connection_receive(fs, &raw);

		if (result == -ENODEV)
			loop_unwatch(fs->loop, &fs->queue->device);
		if (result < 0)
			return;
		power_note_request(fs->power, raw.arrival);
		if (admit(fs, raw))
			return;
	}
}

bool queue_is_closed(const struct fs *fs)
{
	return fs->queue->device.fd < 0;
}

/* The requests that the last server had received and not answered: the leftovers. */

/* Returns false without memory. */
static bool add_leftover(struct buffer *leftovers, struct raw_request raw)
{
	if (raw.arrival == 0)
		raw.arrival = clock_read(BASE_MONOTONIC);
	if (raw.header)
		buffer_append(leftovers, &raw, sizeof(raw));
	return raw.header && !leftovers->failed;
}

/* Makes an array of struct raw_request. They are copies, since a handover commit moves items. */
static bool gather_leftovers(struct buffer *leftovers)
{
	const struct fuse_in_header *inbox = handover_inbox();
	struct raw_request raw;

	for (struct handover_cursor cursor = {0}; connection_next_leftover(&cursor, &raw);)
		if (!add_leftover(leftovers, raw))
			return false;
	/*
	 * Nothing that the request in the inbox did was committed, so it is handled anew. An
	 * interrupt can be left out, since request_probe() has the kernel send it again.
	 */
	if (inbox->len == 0 || inbox->opcode == FUSE_INTERRUPT)
		return true;
	raw = (struct raw_request){malloc(inbox->len), .size = inbox->len};
	if (raw.header)
		memcpy(raw.header, inbox, inbox->len);
	return add_leftover(leftovers, raw);
}

/* The kernel numbers requests as they come. */
static int compare_arrival(const void *first, const void *second)
{
	const uint64_t a = ((const struct raw_request *)first)->header->unique;
	const uint64_t b = ((const struct raw_request *)second)->header->unique;

	return (a > b) - (a < b);
}

/*
 * FUSE_FORGET takes no reply and has no handler, so it rightly counts as answered. FUSE_INIT never
 * does: libfuse replies to it before the handover commit, and our libfuse must still see it.
 */
static bool is_answered(const struct fs *fs, const struct fuse_in_header *header)
{
	return header->opcode != FUSE_INIT && request_probe(fs, header->unique) == REQUEST_ANSWERED;
}

static void refuse_crasher(const struct fs *fs, const struct fuse_in_header *header)
{
	if (connection_refuse(fs, header->unique, EIO))
		log_message(LOG_ERR,
			    "a request of user %lu (operation %lu) keeps ending the server, and is "
			    "refused",
			    (unsigned long)header->uid, (unsigned long)header->opcode);
}

/*
 * Queues, refuses or drops a leftover. Returns false for a read that is simply to wait again.
 * `blamed` is the id of the request that the last server was working on when it died, or 0.
 */
static bool dispose_of(struct fs *fs, struct raw_request *raw, uint64_t blamed)
{
	raw->crashes += raw->header->unique == blamed;
	if (is_answered(fs, raw->header)) {
		handover_forget(&raw->item);
	} else if (raw->crashes >= CRASHES_MAX) {
		refuse_crasher(fs, raw->header);
		handover_forget(&raw->item);
	} else if (!raw->was_waiting || raw->header->unique == blamed) {
		enqueue(fs->queue, pending_from_raw(raw));
	} else {
		return false;
	}
	return true;
}

int queue_take_over(struct fs *fs)
{
	const uint64_t blamed = handover_current_request();
	struct buffer gathered = {0};

	if (!gather_leftovers(&gathered))
		return -ENOMEM;

	struct raw_request *leftovers = (void *)gathered.bytes;
	const size_t count = gathered.length / sizeof(*leftovers);

	if (count > 0)
		qsort(leftovers, count, sizeof(*leftovers), compare_arrival);
	for (size_t i = 0; i < count; i++)
		leftovers[i].was_waiting = !dispose_of(fs, &leftovers[i], blamed);
	/* Commit the count of crashes before any handler runs, and perhaps crashes again. */
	connection_send(fs);
	if (blamed)
		channel_report(MESSAGE_PROGRESS);
	/* Reads that were waiting skip the queue: they must wait again before anything fires. */
	for (size_t i = 0; i < count; i++) {
		if (leftovers[i].was_waiting)
			connection_handle(fs, leftovers[i]);
		free(leftovers[i].header);
	}
	buffer_finish(&gathered);
	connection_send(fs);
	return 0;
}

int queue_init(struct fs *fs)
{
	struct request_queue *queue = fs->queue = calloc(1, sizeof(*queue));

	if (!queue)
		return -ENOMEM;
	list_init(&queue->users);
	queue->device = (struct watch){.fd = -1, .ready = {on_readable, fs}};

	const int result = timer_init(&queue->next_turn, fs->loop, BASE_MONOTONIC, TIMER_PLAIN,
				      (struct callback){on_turn, fs});

	return result < 0 ? result
			  : loop_watch(fs->loop, &queue->device, connection_fd(fs), EPOLLIN);
}

void queue_finish(struct fs *fs)
{
	for (struct pending_request *pending; (pending = dequeue(fs->queue));)
		free(pending);
	loop_unwatch(fs->loop, &fs->queue->device);
	timer_finish(&fs->queue->next_turn);
	free(fs->queue);
}
