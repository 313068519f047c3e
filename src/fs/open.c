#include "fs/open.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>

#include "fs/alarm.h"
#include "fs/directory.h"
#include "fs/events.h"
#include "fs/fsync.h"
#include "fs/listing.h"
#include "fs/node.h"
#include "fs/reader.h"
#include "fs/report.h"
#include "fs/request.h"
#include "fs/stream.h"
#include "fs/time_wait.h"
#include "fs/wait.h"

static const struct file_kind *kind_of(fuse_ino_t inode)
{
	switch (inode) {
	case INODE_LIST:
	case INODE_STATS:
		return &listing_kind;
	case INODE_EVENTS:
		return &events_kind;
	case INODE_TIME_CHANGED:
	case INODE_TIME_TICK:
		return &time_wait_kind;
	default:
		if (inode >= INODE_ALARMS)
			return &alarm_kind;
		return S_ISDIR(node_fixed(inode).mode) ? &directory_kind : &report_kind;
	}
}

/* NULL without memory. */
static struct handle *make_handle(struct fs *fs, fuse_ino_t inode, handle_id_t id)
{
	struct handle *handle = calloc(1, kind_of(inode)->size);

	if (!handle)
		return NULL;
	*handle =
		(struct handle){kind_of(inode), fs, .inode = inode, .alarm = node_alarm(fs, inode)};
	list_init(&handle->waits);
	if (handle_register(handle, id))
		return handle;
	free(handle);
	return NULL;
}

static void reply_open(fuse_req_t request, const struct handle *handle,
		       const struct fuse_entry_out *created)
{
	struct {
		struct fuse_entry_out entry;
		struct fuse_open_out open;
	} reply = {.open = {.fh = handle->id, .open_flags = FOPEN_DIRECT_IO | FOPEN_KEEP_CACHE}};
	/* For a process whose id we cannot see, see reader_forget_recipient(). */
	const bool flushes = (handle->kind->flush && handle->writable) ||
			     (handle->kind->rewind && handle->caller.thread == 0);

	/*
	 * A stream has no file position, and so no lock on it: a write need not wait behind a read.
	 */
	if (handle->kind->seeking != SEEKS_FREELY && !handle->seeker.seeks)
		reply.open.open_flags |= FOPEN_STREAM | FOPEN_NONSEEKABLE;
	if (!flushes)
		reply.open.open_flags |= FOPEN_NOFLUSH;
	if (created) {
		reply.entry = *created;
		reply_bytes(request, &reply, sizeof(reply));
	} else {
		reply_bytes(request, &reply.open, sizeof(reply.open));
	}
}

bool handle_open(fuse_req_t request, fuse_ino_t inode, int flags,
		 const struct fuse_entry_out *created)
{
	struct fs *fs = fs_of(request);
	struct account *account = accounts_get(&fs->engine->accounts, fuse_req_ctx(request)->uid);
	struct handle *handle = account ? make_handle(fs, inode, 0) : NULL;

	if (!handle) {
		reply_error(request, ENOMEM);
		return false;
	}
	handle->account = account;
	handle->writable = (flags & O_ACCMODE) != O_RDONLY;
	handle->created = created != NULL;
	caller_init(&handle->caller, request);
	account->open_files++;
	if (handle->kind->seeking == SEEKS_BACK && !handle->writable)
		seek_init(handle);
	if (handle->kind->open)
		handle->kind->open(handle);
	handle_touch(handle);
	reply_open(request, handle, created);
	return true;
}

static int restore_handle(struct fs *fs, struct handover_cursor *cursor)
{
	struct unpack *unpack = &cursor->unpack;
	const handle_id_t id = (handle_id_t)unpack_number(unpack);
	const fuse_ino_t inode = (fuse_ino_t)unpack_number(unpack);
	struct alarm *followed = node_alarm(fs, (fuse_ino_t)unpack_number(unpack));

	if (inode >= INODE_ALARMS && !node_alarm(fs, inode))
		return -EPROTO;

	struct handle *handle = make_handle(fs, inode, id);

	if (!handle)
		return -ENOMEM;
	handle->item = cursor->item;
	if (followed && followed->image)
		handle->alarm = followed;
	handle_unpack(handle, unpack);
	handle->account = accounts_get(&fs->engine->accounts, handle->caller.uid);
	if (!handle->account)
		return -ENOMEM;
	handle->account->open_files++;
	seek_restore(handle);
	if (handle->kind->unpack)
		handle->kind->unpack(handle, unpack);

	const bool polling = handle->polling;

	handle->polling = false;
	wait_set_polling(handle, polling);
	return 0;
}

int handles_restore(struct fs *fs)
{
	int result = 0;

	for (struct handover_cursor cursor = {0};
	     result == 0 && handover_next(HANDOVER_HANDLE, &cursor);)
		result = restore_handle(fs, &cursor);
	return result;
}

void handle_close(struct handle *handle)
{
	waits_drop(handle);
	if (handle->kind->release)
		handle->kind->release(handle);
	handle->account->open_files--;
	stream_drop_unread(handle);
	seek_finish(handle);
	caller_finish(&handle->caller);
	handle_unregister(handle);
	free(handle);
}

static int check_fixed(fuse_req_t request, fuse_ino_t inode, int flags, struct reason *reason)
{
	if ((flags & O_ACCMODE) == O_RDONLY)
		return 0;
	if (!(node_fixed(inode).mode & S_IWUSR))
		return reason_set(reason, EACCES, "this file can only be read");
	if (fuse_req_ctx(request)->uid != 0)
		return reason_set(reason, EACCES, "only root may write this file");
	return 0;
}

void op_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	const struct alarm *alarm = node_alarm(fs_of(request), inode);
	struct reason reason;
	int result = 0;

	if (inode >= INODE_ALARMS && (!alarm || !alarm->named)) {
		reply_error(request, ESTALE); /* the kernel then looks the name up again */
		return;
	}
	if (!alarm)
		result = check_fixed(request, inode, file->flags, &reason);
	if (result == 0)
		result = handle_check_limit(request, inode, &reason);
	if (result < 0)
		caller_refuse(request, inode, NULL, result, reason.text);
	else
		handle_open(request, inode, file->flags, NULL);
}

void op_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
	     struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);
	const struct read read = {request,          size,
				  offset,           fuse_req_ctx(request)->pid,
				  file->lock_owner, (file->flags & O_NONBLOCK) != 0};

	(void)inode;
	/* A read with no lock owner comes from the page cache, where a line must never stay. */
	if (file->lock_owner == 0 && handle->kind != &directory_kind) {
		reply_error(request, EINVAL);
		return;
	}
	/* Nothing has changed since the last server found that it must wait. */
	if (handle->fs->request.was_waiting) {
		wait_begin(handle, &read, true);
		return;
	}
	handle_touch(handle);
	/* A read from offset 0, as of a file in sysfs, asks for the next fire and not the last
	 * again. */
	if (handle->kind->rewind && seek_starts_over(handle, &read))
		handle->kind->rewind(handle);
	if (!seek_serve(handle, &read))
		handle->kind->read(handle, &read);
	else if (handle->kind->rewind && seek_is_within_last(handle, offset))
		reader_add_recipient(handle, &read);
	handle->last_reader = read.thread;
}

/*
 * The answer is always "ready". A process asleep in poll(2) or select(2) on a FUSE file would fail
 * a suspend, since the freezer's signal makes it ask again. One in edge-triggered epoll does not:
 * it reads, gets EAGAIN, and sleeps until wait_wake_poller() reports a new edge.
 */
void op_poll(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file,
	     struct fuse_pollhandle *poll)
{
	struct handle *handle = handle_of(request, file);
	const struct fuse_poll_in *arguments = request_arguments(handle->fs);
	const struct fuse_poll_out ready = {.revents = POLLIN | POLLRDNORM | POLLOUT | POLLWRNORM};

	(void)inode;
	/* libfuse's own handle is a pointer, which would mean nothing to the next server. */
	if (poll && handle->poll_id != arguments->kh) {
		handle->poll_id = arguments->kh;
		handle_touch(handle);
	}
	if (poll)
		fuse_pollhandle_destroy(poll);
	reply_bytes(request, &ready, sizeof(ready));
}

void op_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
	      struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);

	(void)inode;
	(void)offset;
	if (handle->fs->stopping)
		reply_error(request, ESHUTDOWN);
	else if (!handle->writable || !handle->kind->write)
		reply_error(request, EBADF);
	else
		handle->kind->write(handle, request, bytes, size);
}

void op_flush(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);

	(void)inode;
	if (handle->kind->flush)
		handle->kind->flush(handle);
	if (handle->kind->rewind)
		reader_forget_recipient(handle, file->lock_owner);
	if (handle->close_waits)
		fsync_await_disk(request, type_table[handle->alarm->type].powers_on);
	else
		reply_error(request, 0);
	handle->close_waits = false;
}

void op_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	(void)inode;
	handle_close(handle_of(request, file));
	reply_error(request, 0);
}
