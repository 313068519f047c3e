#include "fs/handle.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/node.h"

/* A user who is at the limit of open files must still be able to open `error`, and learn that. */
enum {
	ERROR_SPARE = 16
};
enum {
	FIRST_CAPACITY = 64
};

int handle_check_limit(fuse_req_t request, fuse_ino_t inode, struct reason *reason)
{
	struct fs *fs = fs_of(request);
	const struct account *account =
		accounts_get(&fs->engine->accounts, fuse_req_ctx(request)->uid);

	if (!account)
		return reason_set(reason, ENOMEM, "the daemon is out of memory");
	if (inode == INODE_ERROR &&
	    account->open_files < (uint64_t)fs->config->max_open_files + ERROR_SPARE)
		return 0;
	return caller_check_limit(account, account->open_files, fs->config->max_open_files,
				  "open files", "max_open_files", reason);
}

static bool make_room(struct fs *fs, size_t id)
{
	const size_t capacity = 2 * id + FIRST_CAPACITY;

	if (id < fs->handle_capacity)
		return true;

	struct handle **handles = reallocarray(fs->handles, capacity, sizeof(void *));

	if (!handles)
		return false;
	memset(handles + fs->handle_capacity, 0, (capacity - fs->handle_capacity) * sizeof(void *));
	fs->handles = handles;
	fs->handle_capacity = capacity;
	return true;
}

bool handle_register(struct handle *handle, handle_id_t id)
{
	struct fs *fs = handle->fs;

	while (id == 0 && (fs->first_free_handle == 0 || handle_find(fs, fs->first_free_handle)))
		fs->first_free_handle++;
	handle->id = id ? id : (handle_id_t)fs->first_free_handle;
	if (!make_room(fs, handle->id))
		return false;
	fs->handles[handle->id] = handle;
	fs->handle_count++;
	return true;
}

void handle_unregister(struct handle *handle)
{
	struct fs *fs = handle->fs;

	handover_forget(&handle->item);
	fs->handles[handle->id] = NULL;
	fs->handle_count--;
	if (handle->id < fs->first_free_handle)
		fs->first_free_handle = handle->id;
}

struct handle *handle_find(const struct fs *fs, uint64_t id)
{
	return id < fs->handle_capacity ? fs->handles[id] : NULL;
}

struct handle *handle_of(fuse_req_t request, const struct fuse_file_info *file)
{
	return handle_find(fs_of(request), file->fh);
}

static void pack_handle(const handover_item_t *item, struct buffer *pack)
{
	const struct handle *handle = const_container_of(item, struct handle, item);
	const struct caller *caller = &handle->caller;
	const struct seeker *seeker = &handle->seeker;

	pack_number(pack, handle->id);
	pack_number(pack, (int64_t)handle->inode);
	pack_number(pack, handle->alarm ? (int64_t)node_inode(handle->alarm) : 0);
	pack_number(pack, caller->uid);
	pack_number(pack, caller->gid);
	pack_number(pack, caller->thread);
	pack_bytes(pack, caller->groups, caller->group_count * sizeof(gid_t));
	pack_number(pack, handle->writable);
	pack_number(pack, handle->has_written);
	pack_number(pack, handle->created);
	pack_number(pack, handle->last_reader);
	pack_number(pack, (int64_t)handle->poll_id);
	pack_number(pack, handle->polling);
	pack_bytes(pack, handle->unread.length ? handle->unread.bytes + handle->unread_at : NULL,
		   handle->unread.length - handle->unread_at);
	pack_number(pack, seeker->seeks);
	pack_number(pack, seeker->has_read);
	pack_number(pack, seeker->end);
	pack_bytes(pack, seeker->last, seeker->last_length);
	if (handle->kind->pack)
		handle->kind->pack(handle, pack);
}

void handle_touch(struct handle *handle)
{
	static const struct handover_kind kind = {HANDOVER_HANDLE, .pack = pack_handle};

	handover_touch(&handle->item, &kind);
}

void handle_unpack(struct handle *handle, struct unpack *unpack)
{
	struct caller *caller = &handle->caller;
	struct seeker *seeker = &handle->seeker;
	size_t length;

	caller->uid = (uid_t)unpack_number(unpack);
	caller->gid = (gid_t)unpack_number(unpack);
	caller->thread = (pid_t)unpack_number(unpack);
	caller->groups = unpack_copy(unpack, &length);
	caller->group_count = length / sizeof(gid_t);
	handle->writable = unpack_number(unpack);
	handle->has_written = unpack_number(unpack);
	handle->created = unpack_number(unpack);
	handle->last_reader = (pid_t)unpack_number(unpack);
	handle->poll_id = (uint64_t)unpack_number(unpack);
	handle->polling = unpack_number(unpack);

	const void *unread = unpack_bytes(unpack, &length);

	buffer_append(&handle->unread, unread, length);
	seeker->seeks = unpack_number(unpack);
	seeker->has_read = unpack_number(unpack);
	seeker->end = unpack_number(unpack);
	seeker->last = unpack_copy(unpack, &seeker->last_length);
}

int handle_check_blank(const struct handle *handle, const char *bytes, size_t size,
		       struct reason *reason)
{
	if (handle->has_written || memchr(bytes, '#', size))
		return 0;
	return reason_set(reason, EINVAL, "the line is empty (is a variable unset?)%s",
			  handle->alarm ? "; write a time such as +5m, or cancel" : "");
}
