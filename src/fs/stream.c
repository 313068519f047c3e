#include "fs/stream.h"

void stream_drop_unread(struct handle *handle)
{
	buffer_finish(&handle->unread);
	handle->unread_at = 0;
}

void stream_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size)
{
	const size_t fits = size < read->size ? size : read->size;

	stream_drop_unread(handle);
	buffer_append(&handle->unread, bytes + fits, size - fits);
	seek_reply(handle, read, bytes, fits);
	handle_touch(handle);
}

bool stream_reply_unread(struct handle *handle, const struct read *read)
{
	const size_t left = handle->unread.length - handle->unread_at;
	const size_t fits = left < read->size ? left : read->size;

	if (left == 0)
		return false;
	seek_reply(handle, read, (const char *)handle->unread.bytes + handle->unread_at, fits);
	handle->unread_at += fits;
	if (fits == left)
		stream_drop_unread(handle);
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
	if (handle->unread.length)
		buffer_append(&unread, handle->unread.bytes + handle->unread_at,
			      handle->unread.length - handle->unread_at);
	stream_drop_unread(handle);
	handle->unread = unread;
	seek_take_back(handle, size);
	handle_touch(handle);
}
