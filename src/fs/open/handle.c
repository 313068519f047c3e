/* The table of open files, and how each is saved for the next server. */
#include "handle.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "../tree/node.h"

enum {
	FIRST_CAPACITY = 64
};

struct handles {
	struct handle **by_id; /* NULL where a number is free */
	size_t capacity;
	handle_id_t first_free; /* no lower number is free */
};

int handles_init(struct fs *fs)
{
	fs->handles = malloc(sizeof(*fs->handles));
	if (!fs->handles)
		return -ENOMEM;
	*fs->handles = (struct handles){.first_free = 1};
	return 0;
}

void handles_finish(struct fs *fs)
{
	free(fs->handles->by_id);
	free(fs->handles);
}

static bool make_room(struct handles *handles, size_t id)
{
	const size_t capacity = 2 * id + FIRST_CAPACITY;

	if (id < handles->capacity)
		return true;

	struct handle **by_id = reallocarray(handles->by_id, capacity, sizeof(void *));

	if (!by_id)
		return false;
	memset(by_id + handles->capacity, 0, (capacity - handles->capacity) * sizeof(void *));
	handles->by_id = by_id;
	handles->capacity = capacity;
	return true;
}

struct handle *handle_new(struct fs *fs, const struct file_kind *kind, fuse_ino_t inode,
			  handle_id_t id)
{
	while (id == 0 && handle_find(fs, fs->handles->first_free))
		fs->handles->first_free++;
	if (id == 0)
		id = fs->handles->first_free;

	struct handle *handle = make_room(fs->handles, id) ? calloc(1, kind->size) : NULL;

	if (!handle)
		return NULL;
	*handle = (struct handle){kind, fs, id, inode, .alarm = node_alarm(fs, inode)};
	list_init(&handle->waits);
	list_init(&handle->seeker.link);
	fs->handles->by_id[id] = handle;
	return handle;
}

void handle_free(struct handle *handle)
{
	struct handles *handles = handle->fs->handles;

	handles->by_id[handle->id] = NULL;
	if (handle->id < handles->first_free)
		handles->first_free = handle->id;
	handover_forget(&handle->item);
	list_remove(&handle->seeker.link);
	buffer_finish(&handle->seeker.last);
	buffer_finish(&handle->unread);
	caller_finish(&handle->caller);
	free(handle);
}

struct handle *handle_find(const struct fs *fs, uint64_t id)
{
	return id < fs->handles->capacity ? fs->handles->by_id[id] : NULL;
}

struct handle *handle_of(fuse_req_t request, const struct fuse_file_info *file)
{
	return handle_find(fs_of(request), file->fh);
}

struct handle *handle_next(const struct fs *fs, handle_id_t *id)
{
	while (++*id < fs->handles->capacity)
		if (fs->handles->by_id[*id])
			return fs->handles->by_id[*id];
	return NULL;
}

static void pack_alarm(const void *object, struct buffer *out)
{
	const struct handle *handle = object;

	pack_number(out, handle->alarm ? (int64_t)node_inode(handle->alarm) : 0);
}

static void unpack_alarm(void *object, struct unpack *in)
{
	struct handle *handle = object;
	struct alarm *alarm = node_alarm(handle->fs, (fuse_ino_t)unpack_number(in));

	if (alarm && alarm->image)
		handle->alarm = alarm;
}

static void pack_kind(const void *object, struct buffer *out)
{
	const struct handle *handle = object;

	if (handle->kind->fields)
		pack_fields(out, handle->kind->fields, handle);
}

static void unpack_kind(void *object, struct unpack *in)
{
	struct handle *handle = object;

	if (handle->kind->fields)
		unpack_fields(in, handle->kind->fields, handle);
}

static const struct saved_field handle_fields[] = {
	SAVED(struct handle, id),
	SAVED(struct handle, inode),
	SAVED_CUSTOM(pack_alarm, unpack_alarm),
	SAVED_STRUCT(struct handle, caller, caller_fields),
	SAVED(struct handle, writable),
	SAVED(struct handle, has_written),
	SAVED(struct handle, created),
	SAVED(struct handle, last_reader),
	SAVED(struct handle, poll_id),
	SAVED(struct handle, polling),
	SAVED(struct handle, unread),
	SAVED(struct handle, seeker.seeks),
	SAVED(struct handle, seeker.has_read),
	SAVED(struct handle, seeker.end),
	SAVED(struct handle, seeker.last),
	SAVED_CUSTOM(pack_kind, unpack_kind),
	SAVED_END,
};

const struct handover_kind saved_handle = {HANDOVER_HANDLE, offsetof(struct handle, item),
					   .fields = handle_fields};

void handle_touch(struct handle *handle)
{
	handover_touch(&handle->item, &saved_handle);
}

int handle_check_blank(const struct handle *handle, const char *bytes, size_t size,
		       struct reason *reason)
{
	if (handle->has_written || memchr(bytes, '#', size))
		return 0;
	return reason_set(reason, EINVAL, "the line is empty (is a variable unset?)%s",
			  handle->alarm ? "; write a time such as +5m, or cancel" : "");
}
