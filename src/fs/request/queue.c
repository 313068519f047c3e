/*
 * The order in which requests are handled. The kernel's own queue is first come, first served, so a
 * user with thousands of busy threads would put all their requests ahead of each of another user's.
 * So when one user's requests crowd in or are costly, they are read from the kernel quickly and
 * wait here, where users take turns.
 */
#include "queue.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"

enum {
	RECEIVED_A_TURN = 64,
	/* A user is a crowd after this many requests in a row that each change the thread. */
	CROWD_MIN = 8,
};

/*
 * Setting an alarm takes six requests, each within this time of the last reply. Waking from sleep
 * for each would make a set cost more than twice what FUSE itself does, so the loop spins between.
 */
#define REQUEST_GAP (50 * NSEC_PER_USEC)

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

static void enqueue(struct request_queue *queue, struct pending_request *pending)
{
	struct user_queue *user = find_user(queue, pending->raw.uid);

	if (!user) {
		user = malloc(sizeof(*user));
		if (!user) {
			log_message(LOG_ERR, "out of memory for a request");
			_exit(EXIT_FAILURE); /* the next server finds the request in the handover */
		}
		user->uid = pending->raw.uid;
		list_init(&user->requests);
		list_append(&queue->users, &user->link);
	}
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

void requests_unpark(struct fs *fs, struct list *parked)
{
	for (struct list *link; (link = list_pop(parked));)
		enqueue(fs->queue, container_of(link, struct pending_request, link));
}

void request_postpone(fuse_req_t request)
{
	struct list parked;

	list_init(&parked);
	request_park(request, &parked);
	requests_unpark(fs_of(request), &parked);
}

/* Handles a request, and notes in its user's account if that took long. */
static void handle_timed(struct fs *fs, struct raw_request raw)
{
	struct account *account = accounts_get(&fs->engine->accounts, raw.uid);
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

static bool must_queue(const struct fs *fs, const struct raw_request *raw)
{
	const struct account *account = accounts_get(&fs->engine->accounts, raw->uid);

	return fs->is_initialized &&
	       (fs->queue->thread_changes >= CROWD_MIN || find_user(fs->queue, raw->uid) ||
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
	struct request_queue *queue = fs->queue;

	/* What the kernel sends by itself, such as a release or an interrupt, has no process. */
	if (raw.thread == 0) {
		connection_handle(fs, raw);
		return !raw.is_cheap;
	}

	const bool changes_thread = raw.uid == queue->last_uid && raw.thread != queue->last_thread;

	queue->thread_changes = changes_thread ? queue->thread_changes + 1 : 0;
	queue->last_uid = raw.uid;
	queue->last_thread = raw.thread;
	if (must_queue(fs, &raw)) {
		enqueue(queue, pending_from_raw(&raw));
		return false;
	}
	handle_timed(fs, raw);
	return !raw.is_cheap;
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
		if (raw.is_mid_set)
			loop_expect(fs->loop, nsec_min(fs->config->spin, REQUEST_GAP));
		power_note_request(fs->power, raw.arrival);
		if (admit(fs, raw))
			return;
	}
}

bool fs_is_unmounted(const struct fs *fs)
{
	return fs->queue->device.fd < 0;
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

	return result < 0 ? result : loop_watch(fs->loop, &queue->device, fs->fuse_fd, EPOLLIN);
}

void queue_finish(struct fs *fs)
{
	for (struct pending_request *pending; (pending = dequeue(fs->queue));)
		free(pending);
	loop_unwatch(fs->loop, &fs->queue->device);
	timer_finish(&fs->queue->next_turn);
	free(fs->queue);
}
