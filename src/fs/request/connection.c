/*
 * The connection to the kernel. It is half libfuse and half raw FUSE, and only this file knows.
 *
 * Requests go through libfuse, which agrees on a protocol version, decodes each request, calls its
 * handler, and matches FUSE_INTERRUPT to the request that it is about.
 *
 * Replies do not, because libfuse would send each at once. Here a reply is queued, committed to the
 * handover together with the changes that led to it, and only then sent. The next server sends the
 * last batch again, and the kernel rejects the replies that it has had. So a crash neither loses a
 * reply nor doubles its effect. (libfuse also lacks FOPEN_STREAM, and takes a `struct stat` whose
 * layout depends on how it was built.) Four things follow:
 *
 * - Replies are built from the structs of <linux/fuse.h>. fuse_reply_none() frees libfuse's
 *   fuse_req_t without sending anything.
 * - A reply needs the kernel's id of the request, `unique`, which libfuse does not give out. While
 *   a handler runs, the id is in `current`. A request that outlasts its handler is *pending*: it is
 *   copied, and a hash table leads from its fuse_req_t to the copy.
 * - The kernel never sends a request twice, and the process behind it cannot even be killed until
 *   there is a reply. So the copy is in the handover too, and the next server handles it anew.
 * - The kernel sends FUSE_INIT once for a mount, but libfuse handles nothing before it has seen
 *   one. So FUSE_INIT is saved, and each server replays it to its own libfuse.
 *
 * Whether a request still needs a reply is learnt by a forged one; see request_probe().
 */
#include "connection.h"

#include <errno.h>
#include <linux/fuse.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "../handlers.h"
#include "os/channel.h"
#include "os/clock.h"
#include "os/fuse_device.h"
#include "os/log.h"

#ifndef FOPEN_NOFLUSH /* from Linux 5.16; older kernels ignore it */
#define FOPEN_NOFLUSH (1 << 5)
#endif

enum {
	PENDING_BUCKETS = 1024,
	/* A request that this many servers died working on is taken for the cause. */
	CRASHES_MAX = 4,
	/* More than a write may hold, so that one that is too long arrives whole and is refused. */
	REQUEST_DATA_MAX = 32768,
	RELEASES_AHEAD_MAX = 64,
	/* The id of a FUSE_INTERRUPT is that of the interrupted request, with this bit set. */
	INTERRUPT_BIT = 1,
	/* Each request under way can spoil a suspend, so the kernel caches until it is notified. */
	CACHE_SECONDS = 1000000000,
	STAT_BLOCK_SIZE = 512,
	MODE_TO_TYPE_SHIFT = 12,
	DESCRIPTOR_PATH_SIZE = 32,
};

struct message_head {
	uint64_t handle;               /* of reply_data(), or 0 */
	struct fuse_out_header header; /* the kernel gets the message from here on */
};

struct connection {
	struct fuse_session *libfuse;
	bool has_replied;           /* this server has, to a request other than FUSE_INIT */
	struct raw_request current; /* the request whose handler is running, or all zeroes */
	struct pending_request *pending[PENDING_BUCKETS]; /* by fuse_req_t */
	struct buffer unsent; /* messages: each is a struct message_head, and then its payload */
	handover_item_t unsent_item;
};

/* What the next server gets. */

static const struct saved_field session_fields[] = {
	SAVED(struct session, start_time),
	SAVED(struct session, restarts),
	SAVED(struct session, init_request),
	SAVED(struct session, request_timeout),
	SAVED_END,
};

static const struct handover_kind session_kind = {HANDOVER_SESSION, offsetof(struct session, item),
						  .fields = session_fields};

static const struct saved_field batch_fields[] = {
	SAVED(struct connection, unsent),
	SAVED_END,
};

static const struct handover_kind batch_kind = {
	HANDOVER_REPLIES, offsetof(struct connection, unsent_item), .fields = batch_fields};

static void pack_raw(const void *object, struct buffer *out)
{
	const struct pending_request *pending = object;

	pack_bytes(out, pending->raw.header, pending->raw.size);
	pack_number(out, !list_is_empty(&pending->link));
}

static void unpack_raw(void *object, struct unpack *in)
{
	struct raw_request *raw = &((struct pending_request *)object)->raw;

	raw->header = unpack_copy(in, &raw->size);
	raw->was_waiting = !unpack_number(in) && raw->header && raw->header->opcode == FUSE_READ;
}

static const struct saved_field pending_fields[] = {
	SAVED_CUSTOM(pack_raw, unpack_raw),
	SAVED(struct pending_request, raw.arrival),
	SAVED(struct pending_request, raw.crashes),
	SAVED_END,
};

static const struct handover_kind pending_kind = {
	HANDOVER_REQUEST, offsetof(struct pending_request, raw.item), .fields = pending_fields};

/* Receiving and handling a request. */

int connection_receive(const struct fs *fs, struct raw_request *raw)
{
	struct fuse_in_header *header = handover_inbox();
	const ssize_t size = read(fs->fuse_fd, header, HANDOVER_INBOX_SIZE);

	if (size < 0 && (errno == EAGAIN || errno == EINTR || errno == ENOENT))
		return -EAGAIN;
	if (size <= 0)
		return -ENODEV;
	*raw = (struct raw_request){header, (size_t)size, header->uid, header->pid,
				    .arrival = clock_read(BASE_MONOTONIC)};
	raw->is_cheap = header->opcode == FUSE_INTERRUPT || header->opcode == FUSE_RELEASE;
	raw->is_mid_set = header->opcode == FUSE_OPEN || header->opcode == FUSE_CREATE ||
			  header->opcode == FUSE_GETXATTR || header->opcode == FUSE_SETATTR ||
			  header->opcode == FUSE_WRITE || header->opcode == FUSE_FLUSH;
	return 0;
}

void connection_handle(struct fs *fs, struct raw_request raw)
{
	struct connection *connection = fs->connection;

	connection->current = raw;
	/* The replay of FUSE_INIT must not overwrite the id that the last server left there. */
	if (raw.header->opcode != FUSE_INIT)
		handover_set_current_request(raw.header->unique);
	fuse_session_process_buf(connection->libfuse,
				 &(struct fuse_buf){.size = raw.size, .mem = raw.header});
	handover_forget(&connection->current.item);
	connection->current = (struct raw_request){0};
}

static struct raw_request *current_of(fuse_req_t request)
{
	return &fs_of(request)->connection->current;
}

/* libfuse passes these in a `struct stat`, whose layout depends on how it was built. */
struct ownership request_new_owner(fuse_req_t request)
{
	const struct fuse_setattr_in *arguments = (const void *)(current_of(request)->header + 1);

	return (struct ownership){arguments->uid, arguments->gid, arguments->mode};
}

/* libfuse hides this behind a pointer, which would mean nothing to the next server. */
uint64_t request_poll_id(fuse_req_t request)
{
	const struct fuse_poll_in *arguments = (const void *)(current_of(request)->header + 1);

	return arguments->kh;
}

bool request_was_waiting(fuse_req_t request)
{
	return current_of(request)->was_waiting;
}

/* Half the kernel's limit leaves time for a takeover. */
nsec_t request_deadline(fuse_req_t request)
{
	const nsec_t timeout = fs_of(request)->session.request_timeout;

	return timeout == NSEC_NEVER ? NSEC_NEVER : current_of(request)->arrival + timeout / 2;
}

/* Pending requests. */

/* The pointer to the request's copy in the table, or the NULL that ends its bucket. */
static struct pending_request **find_pending(fuse_req_t request)
{
	const size_t hash = (uintptr_t)request / (4 * sizeof(void *));
	struct pending_request **place =
		&fs_of(request)->connection->pending[hash % PENDING_BUCKETS];

	while (*place && (*place)->request != request)
		place = &(*place)->next;
	return place;
}

struct pending_request *pending_from_raw(struct raw_request *raw)
{
	struct pending_request *pending = malloc(sizeof(*pending) + raw->size);

	if (!pending) {
		log_message(LOG_ERR, "out of memory for a request");
		_exit(EXIT_FAILURE);
	}
	*pending = (struct pending_request){.raw = *raw};
	pending->raw.header = memcpy(pending + 1, raw->header, raw->size);
	pending->raw.was_waiting = false;
	raw->item = 0;
	list_init(&pending->link);
	handover_touch(&pending->raw.item, &pending_kind);
	return pending;
}

static struct pending_request *make_pending(fuse_req_t request)
{
	struct pending_request **place = find_pending(request);

	if (!*place) {
		*place = pending_from_raw(current_of(request));
		(*place)->request = request;
	}
	return *place;
}

void request_park(fuse_req_t request, struct list *parked)
{
	struct pending_request *pending = make_pending(request);

	list_append(parked, &pending->link);
	handover_touch(&pending->raw.item, &pending_kind); /* whether it is queued is saved too */
}

void pending_detach(struct pending_request *pending)
{
	list_remove(&pending->link);
	handover_forget(&pending->raw.item);
	if (pending->request) {
		*find_pending(pending->request) = pending->next;
		fuse_reply_none(pending->request);
	}
}

uint64_t request_make_pending(fuse_req_t request)
{
	return make_pending(request)->raw.header->unique;
}

void request_continue(fuse_req_t request)
{
	handover_set_current_request(request_make_pending(request));
}

uint64_t request_end(fuse_req_t request)
{
	struct connection *connection = fs_of(request)->connection;
	struct pending_request *pending = *find_pending(request);
	const uint64_t unique = (pending ? pending->raw : connection->current).header->unique;

	if (pending)
		pending_detach(pending);
	else
		fuse_reply_none(request);
	free(pending);
	if (!connection->has_replied)
		channel_report(MESSAGE_PROGRESS);
	connection->has_replied = true;
	return unique;
}

/*
 * What a request may do while the disk is stalled depends on whom it blocks. Until the kernel has
 * the reply to an unlink, a rename or a directory's fsync, it locks the directory, and nobody can
 * look up a name there. For a write, a chmod or an fsync it locks the file, and an unlink of that
 * file then waits with the directory locked. FUSE_FLUSH locks nothing.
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

void request_store(fuse_req_t request, const struct draft *drafts, size_t count, bool durable,
		   struct completion completion)
{
	const struct commit_terms terms = {durable, stall_policy_of(current_of(request)->header),
					   request_deadline(request)};

	make_pending(request);
	store_commit(fs_of(request)->store, drafts, count, terms, completion);
}

/* Writes a reply that has no payload straight to the kernel. Returns 0 or a negative errno. */
static int send_error(const struct fs *fs, uint64_t unique, int error)
{
	const struct fuse_out_header reply = {sizeof(reply), -error, unique};

	return write(fs->fuse_fd, &reply, sizeof(reply)) < 0 ? -errno : 0;
}

/*
 * The freeze guard or the last server may have answered a request without our knowing, and FUSE has
 * no call to ask. So this forges a reply to a FUSE_INTERRUPT of the request. EAGAIN there means
 * "queue the interrupt again", and leaves the request itself as it is. The write fails with ENOENT
 * if there is no such request, and with EINVAL if the request has not been interrupted.
 */
static int request_probe(const struct fs *fs, uint64_t unique)
{
	return send_error(fs, unique | INTERRUPT_BIT, EAGAIN);
}

bool request_is_awaited(const struct fs *fs, uint64_t unique)
{
	return request_probe(fs, unique) == -EINVAL;
}

/* The queue of replies and notifications. */

static void queue_message(struct connection *connection, struct message_head head,
			  const void *payload, size_t size)
{
	head.header.len = (uint32_t)(sizeof(head.header) + size);
	buffer_append(&connection->unsent, &head, sizeof(head));
	buffer_append(&connection->unsent, payload, size);
	if (connection->unsent.failed) {
		log_message(LOG_ERR, "out of memory for a reply");
		_exit(EXIT_FAILURE); /* the next server starts from the last handover commit */
	}
	handover_touch(&connection->unsent_item, &batch_kind);
}

/* The kernel rejects with ENOENT a reply that it has had, or one to a read that the guard ended. */
static void send_batch(struct fs *fs, bool is_repeat)
{
	struct buffer *batch = &fs->connection->unsent;

	for (size_t at = 0; at + sizeof(struct message_head) <= batch->length;) {
		const uint8_t *message = batch->bytes + at;
		struct message_head head;

		memcpy(&head, message, sizeof(head));

		const size_t size = head.header.len - sizeof(head.header);
		const ssize_t sent =
			write(fs->fuse_fd, message + offsetof(struct message_head, header),
			      head.header.len);

		if (sent < 0 && errno == ENOENT && !is_repeat && head.handle && size > 0)
			fs->on_rejected(fs, (handle_id_t)head.handle, message + sizeof(head), size);
		at += sizeof(head) + size;
	}
	batch->length = 0;
}

void connection_send(struct fs *fs)
{
	handover_commit();
	send_batch(fs, false);
}

bool connection_has_unsent(const struct fs *fs)
{
	return fs->connection->unsent.length > 0;
}

/* Replies. */

void reply_error(fuse_req_t request, int error)
{
	struct connection *connection = fs_of(request)->connection;
	const struct message_head head = {
		.header = {.error = -error, .unique = request_end(request)}};

	queue_message(connection, head, NULL, 0);
}

void reply_data(fuse_req_t request, handle_id_t handle, const void *bytes, size_t size)
{
	struct connection *connection = fs_of(request)->connection;
	const struct message_head head = {handle, {.unique = request_end(request)}};

	queue_message(connection, head, bytes, size);
}

void reply_bytes(fuse_req_t request, const void *bytes, size_t size)
{
	reply_data(request, 0, bytes, size);
}

void reply_write(fuse_req_t request, size_t size)
{
	const struct fuse_write_out out = {.size = (uint32_t)size};

	reply_bytes(request, &out, sizeof(out));
}

static uint64_t seconds_of(nsec_t time)
{
	return (uint64_t)nsec_floor(time, NSEC_PER_SEC);
}

static uint32_t nanoseconds_of(nsec_t time)
{
	return (uint32_t)(time - nsec_floor(time, NSEC_PER_SEC) * NSEC_PER_SEC);
}

static struct fuse_entry_out entry_of(const struct attributes *attributes)
{
	return (struct fuse_entry_out){
		.nodeid = attributes->inode,
		.entry_valid = attributes->may_cache_name ? CACHE_SECONDS : 0,
		.attr_valid = attributes->may_cache ? CACHE_SECONDS : 0,
		.attr.ino = (uint32_t)attributes->inode,
		.attr.size = attributes->size,
		.attr.blocks = attributes->size / STAT_BLOCK_SIZE,
		.attr.atime = seconds_of(attributes->ctime),
		.attr.atimensec = nanoseconds_of(attributes->ctime),
		.attr.mtime = seconds_of(attributes->mtime),
		.attr.mtimensec = nanoseconds_of(attributes->mtime),
		.attr.ctime = seconds_of(attributes->ctime),
		.attr.ctimensec = nanoseconds_of(attributes->ctime),
		.attr.mode = attributes->owner.mode,
		.attr.nlink = attributes->links,
		.attr.uid = attributes->owner.uid,
		.attr.gid = attributes->owner.gid,
	};
}

void reply_lookup(fuse_req_t request, struct attributes attributes)
{
	const struct fuse_entry_out out = entry_of(&attributes);

	reply_bytes(request, &out, sizeof(out));
}

void reply_attributes(fuse_req_t request, struct attributes attributes)
{
	const struct fuse_entry_out entry = entry_of(&attributes);
	const struct fuse_attr_out out = {.attr_valid = entry.attr_valid, .attr = entry.attr};

	reply_bytes(request, &out, sizeof(out));
}

void reply_open(fuse_req_t request, struct open_terms terms, const struct attributes *created)
{
	struct {
		struct fuse_entry_out entry;
		struct fuse_open_out open;
	} out = {.open = {.fh = terms.handle, .open_flags = FOPEN_DIRECT_IO | FOPEN_KEEP_CACHE}};

	if (terms.is_stream)
		out.open.open_flags |= FOPEN_STREAM | FOPEN_NONSEEKABLE;
	if (!terms.wants_flush)
		out.open.open_flags |= FOPEN_NOFLUSH;
	if (created) {
		out.entry = entry_of(created);
		reply_bytes(request, &out, sizeof(out));
	} else {
		reply_bytes(request, &out.open, sizeof(out.open));
	}
}

void reply_poll(fuse_req_t request)
{
	const struct fuse_poll_out out = {.revents = POLLIN | POLLRDNORM | POLLOUT | POLLWRNORM};

	reply_bytes(request, &out, sizeof(out));
}

void reply_xattr(fuse_req_t request, const char *bytes, size_t length, size_t room)
{
	const struct fuse_getxattr_out needed = {.size = (uint32_t)length};

	if (room == 0)
		reply_bytes(request, &needed, sizeof(needed));
	else if (room < length)
		reply_error(request, ERANGE);
	else
		reply_bytes(request, bytes, length);
}

static void on_stored(void *request, int result, const char *cause)
{
	(void)cause;
	request_continue(request);
	reply_error(request, -result);
}

void reply_when_stored(fuse_req_t request, bool durable)
{
	request_store(request, NULL, 0, durable, (struct completion){on_stored, request});
}

size_t directory_entry_write(char *out, size_t room, struct directory_entry entry, uint64_t next)
{
	const size_t name_length = strlen(entry.name);
	const size_t length = FUSE_DIRENT_ALIGN(FUSE_NAME_OFFSET + name_length);
	const struct fuse_dirent head = {entry.number, next, (uint32_t)name_length,
					 (entry.mode & S_IFMT) >> MODE_TO_TYPE_SHIFT};

	if (length > room)
		return 0;
	memset(out, 0, length);
	memcpy(out, &head, FUSE_NAME_OFFSET);
	memcpy(out + FUSE_NAME_OFFSET, entry.name, name_length);
	return length;
}

/* A notification looks like a reply to request 0, with its code in place of the error. */
static void notify(struct fs *fs, enum fuse_notify_code code, const void *payload, size_t size)
{
	queue_message(fs->connection, (struct message_head){.header.error = (int32_t)code}, payload,
		      size);
}

void notify_attributes(struct fs *fs, fuse_ino_t inode)
{
	const struct fuse_notify_inval_inode_out out = {.ino = inode, .off = -1};

	notify(fs, FUSE_NOTIFY_INVAL_INODE, &out, sizeof(out));
}

/* Storing no bytes at an offset extends the file to that offset. */
void notify_size(struct fs *fs, fuse_ino_t inode, uint64_t size)
{
	const struct fuse_notify_store_out out = {.nodeid = inode, .offset = size};

	notify(fs, FUSE_NOTIFY_STORE, &out, sizeof(out));
}

void notify_poll(struct fs *fs, uint64_t poll_id)
{
	const struct fuse_notify_poll_wakeup_out out = {.kh = poll_id};

	notify(fs, FUSE_NOTIFY_POLL, &out, sizeof(out));
}

/* The requests that the last server had received and not answered: the leftovers. */

/* Returns false without memory. */
static bool add_leftover(struct buffer *leftovers, struct raw_request raw)
{
	if (!raw.header)
		return false;
	raw.uid = raw.header->uid;
	if (raw.arrival == 0)
		raw.arrival = clock_read(BASE_MONOTONIC);
	buffer_append(leftovers, &raw, sizeof(raw));
	return !leftovers->failed;
}

/* Makes an array of struct raw_request. They are copies, since a handover commit moves items. */
static bool gather_leftovers(struct buffer *leftovers)
{
	const struct fuse_in_header *inbox = handover_inbox();

	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_REQUEST, &cursor);) {
		struct pending_request saved = {0};

		handover_restore_at(&cursor, &saved.raw.item, &pending_kind);
		if (!add_leftover(leftovers, saved.raw))
			return false;
	}
	/*
	 * Nothing that the request in the inbox did was committed, so it is handled anew. An
	 * interrupt can be left out, since request_probe() has the kernel send it again.
	 */
	if (inbox->len == 0 || inbox->opcode == FUSE_INTERRUPT)
		return true;

	const struct raw_request raw = {malloc(inbox->len), .size = inbox->len};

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
	const int result = header->opcode == FUSE_INIT ? 0 : request_probe(fs, header->unique);

	return result < 0 && result != -EINVAL;
}

/*
 * Parks, refuses or drops a leftover. Returns false for a read that is simply to wait again.
 * `blamed` is the id of the request that the last server was working on when it died, or 0.
 */
static bool dispose_of(struct fs *fs, struct raw_request *raw, uint64_t blamed, struct list *parked)
{
	raw->crashes += raw->header->unique == blamed;
	if (is_answered(fs, raw->header)) {
		handover_forget(&raw->item);
	} else if (raw->crashes >= CRASHES_MAX) {
		if (send_error(fs, raw->header->unique, EIO) == 0)
			log_message(LOG_ERR,
				    "a request of user %lu (operation %lu) keeps ending the "
				    "server, and is refused",
				    (unsigned long)raw->uid, (unsigned long)raw->header->opcode);
		handover_forget(&raw->item);
	} else if (!raw->was_waiting || raw->header->unique == blamed) {
		list_append(parked, &pending_from_raw(raw)->link);
	} else {
		return false;
	}
	return true;
}

int connection_take_over(struct fs *fs, struct list *parked)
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
		leftovers[i].was_waiting = !dispose_of(fs, &leftovers[i], blamed, parked);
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

/* Starting and finishing. */

/* FUSE_INIT is answered by libfuse itself, once this returns. */
void op_init(void *context, struct fuse_conn_info *info)
{
	struct fs *fs = context;
	const struct raw_request *raw = &fs->connection->current;

	info->max_write = REQUEST_DATA_MAX;
	/*
	 * FUSE_RELEASE is a background request, which close(2) does not wait for. This many are
	 * queued ahead of whatever their process does next. The kernel holds further ones back, so
	 * that a user who closes thousands of files does not put them all ahead of another's read.
	 */
	info->max_background = RELEASES_AHEAD_MAX;
	/* Turn off asynchronous direct I/O: each read must be one that a signal can interrupt. */
	info->want &= ~(unsigned int)(FUSE_CAP_ASYNC_DIO | FUSE_CAP_AUTO_INVAL_DATA);
	/* With this the kernel would assume a size of 0 after O_TRUNC; see NODE_FILE_SIZE. */
	info->want &= ~(unsigned int)FUSE_CAP_ATOMIC_O_TRUNC;
	fs->is_initialized = true;
	if (fs->session.init_request.length == 0)
		buffer_append(&fs->session.init_request, raw->header, raw->size);
	handover_touch(&fs->session.item, &session_kind);
}

int connection_init(struct fs *fs, const struct fuse_lowlevel_ops *operations,
		    const char *mount_options, struct reason *reason)
{
	struct fuse_session *libfuse =
		fuse_device_new_session(mount_options, operations, fs, reason);

	if (!libfuse)
		return -EINVAL;
	fs->connection = calloc(1, sizeof(*fs->connection));
	if (!fs->connection)
		return reason_set(reason, ENOMEM, "cannot start: %s", strerror(ENOMEM));
	fs->connection->libfuse = libfuse;
	if (handover_restore(&fs->session.item, &session_kind))
		fs->session.restarts++;
	else
		fs->session.start_time = clock_read(BASE_WALL);
	/* The kernel fixes the timeout at FUSE_INIT, whatever its sysctls say later. */
	if (fs->session.request_timeout == 0)
		fs->session.request_timeout = fuse_device_request_timeout();
	handover_touch(&fs->session.item, &session_kind);
	return 0;
}

int connection_start(struct fs *fs)
{
	const struct buffer *init = &fs->session.init_request;
	char path[DESCRIPTOR_PATH_SIZE];

	/* To libfuse such a mount point means a mount that somebody else has made. */
	snprintf(path, sizeof(path), "/dev/fd/%d", fs->fuse_fd);
	if (fuse_session_mount(fs->connection->libfuse, path) < 0)
		return -EBADF;
	/* Replay FUSE_INIT to set libfuse up. The kernel rejects the duplicate reply. */
	if (init->length > 0)
		connection_handle(fs,
				  (struct raw_request){(void *)init->bytes, .size = init->length});
	handover_restore(&fs->connection->unsent_item, &batch_kind);
	if (fs->connection->unsent.failed)
		return -ENOMEM;
	send_batch(fs, true);
	handover_forget(&fs->connection->unsent_item);
	return 0;
}

void connection_finish(struct fs *fs)
{
	struct connection *connection = fs->connection;

	for (size_t i = 0; i < PENDING_BUCKETS; i++) {
		for (struct pending_request *pending = connection->pending[i], *next; pending;
		     pending = next) {
			next = pending->next;
			pending_detach(pending);
			free(pending);
		}
	}
	fuse_session_destroy(connection->libfuse);
	buffer_finish(&connection->unsent);
	buffer_finish(&fs->session.init_request);
	free(connection);
}
