#include "fuse/seek.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fuse/handle.h"
#include "fuse/node.h"

/* A splice at or beyond the size would find the end of the file without asking us. */
static off_t size_beyond(off_t position)
{
	return (position / NODE_FILE_SIZE + 1) * NODE_FILE_SIZE;
}

static void enlist(struct handle *handle)
{
	struct seeker *seeker = &handle->seeker;

	list_remove(&seeker->link);
	if (!seeker->has_read || seeker->end >= NODE_FILE_SIZE)
		list_append(&handle->fs->seekers, &seeker->link);
}

void seek_init(struct handle *handle)
{
	handle->seeker.seeks = true;
	list_init(&handle->seeker.link);
	enlist(handle);
	fuse_lowlevel_notify_inval_inode(handle->fs->session, handle->inode, -1, 0);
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

bool seek_serve(struct handle *handle, const struct read *read)
{
	struct seeker *seeker = &handle->seeker;

	if (!seeker->seeks)
		return false;
	seeker->has_read = true;
	enlist(handle);
	/*
	 * A read from offset 0, as of a file in sysfs, asks for the next fire and not the last
	 * again.
	 */
	if (read->offset == 0 && seeker->end > 0 && handle->kind->rewind) {
		handle->kind->rewind(handle);
		remember(handle, 0, NULL, 0);
	}

	/* An offset that lies ahead wraps round to more than any length. */
	const uint64_t back = (uint64_t)seeker->end - (uint64_t)read->offset;

	if (back > seeker->last_length)
		fuse_reply_err(read->request, ESPIPE);
	else if (back > 0)
		fuse_reply_buf(read->request, seeker->last + (seeker->last_length - back),
			       back < read->size ? (size_t)back : read->size);
	return back > 0;
}

bool seek_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size)
{
	const bool moves = handle->seeker.seeks && size > 0;
	const off_t end = read->offset + (off_t)size;
	struct fuse_bufvec nothing = FUSE_BUFVEC_INIT(0);

	if (moves && size_beyond(end) > size_beyond(read->offset))
		fuse_lowlevel_notify_store(handle->fs->session, handle->inode, size_beyond(end),
					   &nothing, 0);
	if (fuse_reply_buf(read->request, bytes, size) < 0)
		return false;
	if (moves)
		remember(handle, end, bytes, size);
	return true;
}

void seek_describe(const struct fs *fs, struct fuse_entry_param *entry)
{
	list_for_each (link, &fs->seekers) {
		const struct handle *handle = container_of(link, struct handle, seeker.link);

		if (handle->inode != entry->ino)
			continue;
		/* So that a seek to the end reaches op_getattr(). */
		if (!handle->seeker.has_read)
			entry->attr_timeout = 0;
		if (entry->attr.st_size < size_beyond(handle->seeker.end))
			entry->attr.st_size = size_beyond(handle->seeker.end);
	}
}
