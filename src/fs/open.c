#include "fs/open.h"

#include <errno.h>
#include <stdlib.h>

#include "files/alarm.h"
#include "files/directory.h"
#include "files/events.h"
#include "files/listing.h"
#include "files/report.h"
#include "files/time_wait.h"
#include "fuse/node.h"
#include "fuse/wait.h"
#include "fuse/wire.h"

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

bool handle_open(fuse_req_t request, fuse_ino_t inode, int flags,
		 const struct fuse_entry_param *created)
{
	struct fs *fs = fs_of(request);
	const struct file_kind *kind = kind_of(inode);
	struct account *account = accounts_get(&fs->engine->accounts, fuse_req_ctx(request)->uid);
	struct handle *handle = account ? calloc(1, kind->size) : NULL;

	if (!handle) {
		fuse_reply_err(request, ENOMEM);
		return false;
	}
	*handle = (struct handle){kind,
				  fs,
				  inode,
				  node_alarm(fs, inode),
				  .account = account,
				  .writable = (flags & O_ACCMODE) != O_RDONLY,
				  .created = created != NULL};
	caller_init(&handle->caller, request);
	list_init(&handle->waits);
	list_append(&fs->handles, &handle->link);
	account->open_files++;
	if (handle->alarm)
		handle->alarm->references++;
	if (kind->seeking == SEEKS_BACK && !handle->writable)
		seek_init(handle);
	if (kind->open)
		kind->open(handle, request);

	const struct wire_open open = {(uintptr_t)handle,
				       kind->seeking != SEEKS_FREELY && !handle->seeker.seeks,
				       kind->flush && handle->writable};

	if (wire_reply_open(request, open, created) == 0)
		return true;
	handle_close(handle);
	return false;
}

void handle_close(struct handle *handle)
{
	/*
	 * The kernel releases a file only after its reads, so the guard has answered any that are
	 * left.
	 */
	for (struct wait *wait; (wait = wait_first(handle));)
		wait_forget(wait);
	if (handle->kind->release)
		handle->kind->release(handle);
	if (handle->alarm)
		engine_release(handle->fs->engine, handle->alarm, 1);
	handle->account->open_files--;
	list_remove(&handle->link);
	seek_finish(handle);
	caller_finish(&handle->caller);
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
		fuse_reply_err(request, ESTALE); /* the kernel then looks the name up again */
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
	struct handle *handle = handle_of(file);
	const struct read read = {request, size, offset, fuse_req_ctx(request)->pid,
				  (file->flags & O_NONBLOCK) != 0};

	(void)inode;
	/* A read with no lock owner comes from the page cache, where a line must never stay. */
	if (file->lock_owner == 0 && handle->kind != &directory_kind) {
		fuse_reply_err(request, EINVAL);
		return;
	}
	if (!seek_serve(handle, &read))
		handle->kind->read(handle, &read);
	handle->last_reader = read.thread;
}

void op_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
	      struct fuse_file_info *file)
{
	struct handle *handle = handle_of(file);

	(void)inode;
	(void)offset;
	if (handle->fs->stopping)
		fuse_reply_err(request, ESHUTDOWN);
	else if (!handle->writable || !handle->kind->write)
		fuse_reply_err(request, EBADF);
	else
		handle->kind->write(handle, request, bytes, size);
}

void op_flush(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	struct handle *handle = handle_of(file);

	(void)inode;
	if (handle->kind->flush)
		handle->kind->flush(handle);
	fuse_reply_err(request, 0);
}

void op_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	(void)inode;
	fuse_reply_err(request, 0);
	handle_close(handle_of(file));
}
