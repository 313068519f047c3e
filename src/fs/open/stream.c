#include "stream.h"

#include <errno.h>
#include <string.h>

#include "../tree/node.h"

/*
 * `fs->seekers` has the seekers that affect their file's attributes, by inode. In a bucket, the few
 * that have read beyond NODE_FILE_SIZE come first, and those that have yet to read come last.
 */
void seeker_update_bucket(struct handle *handle)
{
	struct seeker *seeker = &handle->seeker;
	struct list *bucket = &handle->fs->seekers[handle->inode % SEEKER_BUCKETS];

	list_remove(&seeker->link);
	if (seeker->end >= NODE_FILE_SIZE)
		list_append(bucket->next, &seeker->link);
	else if (!seeker->has_read)
		list_append(bucket, &seeker->link);
}

/* The size must stay beyond every position, or a splice finds the end; see NODE_FILE_SIZE. */
static uint64_t size_beyond(off_t position)
{
	return (uint64_t)(position / NODE_FILE_SIZE + 1) * NODE_FILE_SIZE;
}

void seekers_adjust_attributes(const struct fs *fs, struct attributes *attributes)
{
	list_for_each (link, &fs->seekers[attributes->inode % SEEKER_BUCKETS]) {
		const struct handle *handle = container_of(link, struct handle, seeker.link);

		if (handle->inode != attributes->inode)
			continue;
		/* So that a seek to the end reaches op_getattr(), which refuses it. */
		if (!handle->seeker.has_read)
			attributes->may_cache = false;
		if (attributes->size < size_beyond(handle->seeker.end))
			attributes->size = size_beyond(handle->seeker.end);
		/* The rest have nothing to add, and there may be thousands. */
		if (handle->seeker.end < NODE_FILE_SIZE)
			return;
	}
}

void seeker_begin(struct handle *handle)
{
	handle->seeker.seeks = true;
	seeker_update_bucket(handle);
	notify_attributes(handle->fs, handle->inode);
	if (handle->alarm)
		handle->alarm->attributes_cached = false;
}

static void set_last_reply(struct handle *handle, off_t end, const char *bytes, size_t size)
{
	struct seeker *seeker = &handle->seeker;

	buffer_finish(&seeker->last);
	buffer_append(&seeker->last, bytes, size);
	seeker->end = end;
	seeker_update_bucket(handle);
}

bool seeker_starts_over(struct handle *handle, const struct read *read)
{
	if (!handle->seeker.seeks || read->offset != 0 || handle->seeker.end == 0)
		return false;
	set_last_reply(handle, 0, NULL, 0);
	return true;
}

bool seeker_is_within_last(const struct handle *handle, off_t offset)
{
	return offset < handle->seeker.end &&
	       handle->seeker.end - offset <= (off_t)handle->seeker.last.length;
}

bool seeker_reply_if_moved(struct handle *handle, const struct read *read)
{
	struct seeker *seeker = &handle->seeker;

	if (!seeker->seeks)
		return false;
	seeker->has_read = true;
	seeker_update_bucket(handle);
	if (read->offset == seeker->end)
		return false;

	const size_t back = (size_t)(seeker->end - read->offset);

	if (seeker_is_within_last(handle, read->offset))
		reply_bytes(read->request, seeker->last.bytes + (seeker->last.length - back),
			    back < read->size ? back : read->size);
	else
		reply_error(read->request, ESPIPE);
	return true;
}

/* Answers a read with the stream's next bytes, all of which fit. */
static void reply_next(struct handle *handle, const struct read *read, const void *bytes,
		       size_t size)
{
	const bool moves = handle->seeker.seeks && size > 0;
	const off_t end = read->offset + (off_t)size;

	if (moves && size_beyond(end) > size_beyond(read->offset))
		notify_size(handle->fs, handle->inode, size_beyond(end));
	reply_data(read->request, handle->id, bytes, size);
	if (moves)
		set_last_reply(handle, end, bytes, size);
}

void stream_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size)
{
	const size_t fits = size < read->size ? size : read->size;

	buffer_finish(&handle->unread);
	buffer_append(&handle->unread, bytes + fits, size - fits);
	handle_touch(handle);
	reply_next(handle, read, bytes, fits);
}

bool stream_reply_unread(struct handle *handle, const struct read *read)
{
	struct buffer *unread = &handle->unread;
	const size_t fits = unread->length < read->size ? unread->length : read->size;

	if (unread->length == 0)
		return false;
	reply_next(handle, read, unread->bytes, fits);
	unread->length -= fits;
	memmove(unread->bytes, unread->bytes + fits, unread->length);
	if (unread->length == 0)
		buffer_finish(unread);
	handle_touch(handle);
	return true;
}

void stream_take_back(struct fs *fs, handle_id_t id, const void *bytes, size_t size)
{
	struct handle *handle = handle_find(fs, id);
	struct buffer unread = {0};

	if (!handle)
		return;
	buffer_append(&unread, bytes, size);
	buffer_append(&unread, handle->unread.bytes, handle->unread.length);
	buffer_finish(&handle->unread);
	handle->unread = unread;
	if (handle->seeker.seeks)
		set_last_reply(handle, handle->seeker.end - (off_t)size, NULL, 0);
	handle_touch(handle);
}
