#include "fs/reply.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/request.h"
#include "os/log.h"

/* What the queue holds ahead of each message's payload. The kernel gets it from `header` on. */
struct queued {
	uint64_t handle;
	struct fuse_out_header header;
};

static void pack_replies(const handover_item_t *item, struct buffer *pack)
{
	const struct fs *fs = const_container_of(item, struct fs, replies_item);

	pack_bytes(pack, fs->replies.bytes, fs->replies.length);
}

static const struct handover_kind replies_kind = {HANDOVER_REPLIES, .pack = pack_replies};

static void queue(struct fs *fs, struct queued head, const void *payload, size_t size)
{
	head.header.len = (uint32_t)(sizeof(head.header) + size);
	buffer_append(&fs->replies, &head, sizeof(head));
	buffer_append(&fs->replies, payload, size);
	if (fs->replies.failed) {
		log_message(LOG_ERR, "out of memory for a reply");
		_exit(EXIT_FAILURE); /* the next server starts from the last commit */
	}
	handover_touch(&fs->replies_item, &replies_kind);
}

void reply_error(fuse_req_t request, int error)
{
	struct fs *fs = fs_of(request);

	queue(fs, (struct queued){.header = {.error = -error, .unique = request_end(request)}},
	      NULL, 0);
}

void reply_data(fuse_req_t request, handle_id_t handle, const void *bytes, size_t size)
{
	struct fs *fs = fs_of(request);

	queue(fs, (struct queued){handle, {.unique = request_end(request)}}, bytes, size);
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

void reply_attributes(fuse_req_t request, const struct fuse_entry_out *entry)
{
	const struct fuse_attr_out out = {.attr_valid = entry->attr_valid, .attr = entry->attr};

	reply_bytes(request, &out, sizeof(out));
}

/* A notification has no request's id, and its code in place of the error. */
static void notify(struct fs *fs, enum fuse_notify_code code, const void *payload, size_t size)
{
	queue(fs, (struct queued){.header.error = (int32_t)code}, payload, size);
}

void notify_attributes(struct fs *fs, fuse_ino_t inode)
{
	const struct fuse_notify_inval_inode_out out = {.ino = inode, .off = -1};

	notify(fs, FUSE_NOTIFY_INVAL_INODE, &out, sizeof(out));
}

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

static void send_batch(struct fs *fs, const uint8_t *at, size_t length,
		       refused_data_handler *refused)
{
	for (struct queued head; length >= sizeof(head);) {
		memcpy(&head, at, sizeof(head));

		const size_t payload = head.header.len - sizeof(head.header);

		if (write(fuse_session_fd(fs->session), at + offsetof(struct queued, header),
			  head.header.len) < 0 &&
		    errno == ENOENT && refused && head.handle && payload > 0)
			refused(fs, (handle_id_t)head.handle, at + sizeof(head), payload);
		at += sizeof(head) + payload;
		length -= sizeof(head) + payload;
	}
}

void replies_send(struct fs *fs, refused_data_handler *refused)
{
	handover_commit();
	send_batch(fs, fs->replies.bytes, fs->replies.length, refused);
	fs->replies.length = 0;
}

void replies_send_again(struct fs *fs)
{
	struct handover_cursor cursor = {0};
	size_t length;

	if (!handover_next(HANDOVER_REPLIES, &cursor))
		return;

	const uint8_t *batch = unpack_bytes(&cursor.unpack, &length);

	send_batch(fs, batch, length, NULL);
	handover_forget(&cursor.item);
}
