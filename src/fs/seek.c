#include "fs/seek.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/handle.h"
#include "fs/node.h"

/* A splice at or beyond the size would find the end of the file without asking us. */
static off_t size_beyond(off_t position)
{
	return (position / NODE_FILE_SIZE + 1) * NODE_FILE_SIZE;
}

/* The few that have read beyond the usual size go first, and those yet to read go last. */
static void enlist(struct handle *handle)
{
	struct seeker *seeker = &handle->seeker;
	struct list *bucket = &handle->fs->seekers[handle->inode % SEEKER_BUCKETS];

	list_remove(&seeker->link);
	if (seeker->end >= NODE_FILE_SIZE)
		list_append(bucket->next, &seeker->link);
	else if (!seeker->has_read)
		list_append(bucket, &seeker->link);
}

void seek_restore(struct handle *handle)
{
	list_init(&handle->seeker.link);
	if (handle->seeker.seeks)
		enlist(handle);
}

void seek_init(struct handle *handle)
{
	handle->seeker.seeks = true;
	seek_restore(handle);
	notify_attributes(handle->fs, handle->inode);
	if (handle->alarm)
		handle->alarm->attributes_cached = false;
}

void seek_finish(struct handle *handle)
{
	if (handle->seeker.seeks)
		list_remove(&handle->seeker.link);
	free(handle->seeker.last);
}

static void remember(struct handle *handle, off_t end, const char *bytes, size_t size)
{
	struct seeker *seeker = &handle->seeker;

	free(seeker->last);
	seeker->last = size ? malloc(size) : NULL;
	seeker->last_length = seeker->last ? size : 0;
	if (seeker->last)
		memcpy(seeker->last, bytes, size);
	seeker->end = end;
	enlist(handle);
}

bool seek_starts_over(struct handle *handle, const struct read *read)
{
	if (!handle->seeker.seeks || read->offset != 0 || handle->seeker.end == 0)
		return false;
	remember(handle, 0, NULL, 0);
	return true;
}

bool seek_is_within_last(const struct handle *handle, off_t offset)
{
	return offset < handle->seeker.end &&
	       handle->seeker.end - offset <= (off_t)handle->seeker.last_length;
}

bool seek_serve(struct handle *handle, const struct read *read)
{
	struct seeker *seeker = &handle->seeker;

	if (!seeker->seeks)
		return false;
	seeker->has_read = true;
	enlist(handle);

	if (read->offset == seeker->end)
		return false;

	const size_t back = (size_t)(seeker->end - read->offset);

	if (seek_is_within_last(handle, read->offset))
		reply_bytes(read->request, seeker->last + (seeker->last_length - back),
			    back < read->size ? back : read->size);
	else
		reply_error(read->request, ESPIPE);
	return true;
}

void seek_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size)
{
	const bool moves = handle->seeker.seeks && size > 0;
	const off_t end = read->offset + (off_t)size;

	if (moves && size_beyond(end) > size_beyond(read->offset))
		notify_size(handle->fs, handle->inode, (uint64_t)size_beyond(end));
	reply_data(read->request, handle->id, bytes, size);
	if (moves)
		remember(handle, end, bytes, size);
}

void seek_take_back(struct handle *handle, size_t size)
{
	if (handle->seeker.seeks)
		remember(handle, handle->seeker.end - (off_t)size, NULL, 0);
}

void seek_describe(const struct fs *fs, struct fuse_entry_out *entry)
{
	list_for_each (link, &fs->seekers[entry->nodeid % SEEKER_BUCKETS]) {
		const struct handle *handle = container_of(link, struct handle, seeker.link);

		if (handle->inode != entry->nodeid)
			continue;
		/* So that a seek to the end reaches op_getattr(). */
		if (!handle->seeker.has_read)
			entry->attr_valid = 0;
		if (entry->attr.size < (uint64_t)size_beyond(handle->seeker.end))
			entry->attr.size = (uint64_t)size_beyond(handle->seeker.end);
		/* The rest have nothing to add, and there may be thousands. */
		if (handle->seeker.end < NODE_FILE_SIZE)
			return;
	}
}
