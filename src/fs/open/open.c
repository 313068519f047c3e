/* Opens and closes files, and passes each request on an open file to that file's kind. */
#include <errno.h>

#include "../files/kinds.h"
#include "../handlers.h"
#include "../tree/node.h"
#include "reader.h"
#include "stream.h"
#include "wait.h"

static const struct file_kind *kind_of(fuse_ino_t inode)
{
	switch (inode) {
	case INODE_LIST:
	case INODE_STATS:
		return &listing_kind;
	case INODE_HISTORY:
		return &history_kind;
	case INODE_EVENTS:
		return &events_kind;
	case INODE_TIME_CHANGED:
	case INODE_TIME_TICK:
		return &time_signal_kind;
	default:
		if (node_is_alarm(inode))
			return &alarm_kind;
		return S_ISDIR(node_fixed(inode).mode) ? &directory_kind : &report_kind;
	}
}

static struct open_terms terms_of(const struct handle *handle)
{
	const struct file_kind *kind = handle->kind;

	/*
	 * A FUSE_FLUSH under way can spoil a suspend, so only those files get one that need it: for
	 * their kind's `flush`, or for reader_forget_recipient().
	 */
	return (struct open_terms){
		.handle = handle->id,
		.is_stream = kind->seeking != SEEKS_FREELY && !handle->seeker.seeks,
		.wants_flush = (kind->flush && handle->writable) ||
			       (kind->readers && handle->caller.thread == 0),
	};
}

bool open_file(fuse_req_t request, fuse_ino_t inode, int flags, const struct attributes *created)
{
	struct account *account = account_of(request);
	struct handle *handle =
		account ? handle_new(fs_of(request), kind_of(inode), inode, 0) : NULL;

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
		seeker_begin(handle);
	if (handle->kind->readers)
		list_init(&reader_of(handle)->link);
	if (handle->kind->open)
		handle->kind->open(handle);
	handle_touch(handle);
	reply_open(request, terms_of(handle), created);
	return true;
}

int open_restore_files(struct fs *fs)
{
	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_HANDLE, &cursor);) {
		/* The first two saved fields. The inode says which kind of struct to allocate. */
		struct unpack ahead = cursor.unpack;
		const handle_id_t id = (handle_id_t)unpack_number(&ahead);
		const fuse_ino_t inode = (fuse_ino_t)unpack_number(&ahead);

		if (node_is_alarm(inode) && !node_alarm(fs, inode))
			return -EPROTO;

		struct handle *handle = handle_new(fs, kind_of(inode), inode, id);

		if (!handle)
			return -ENOMEM;
		handover_restore_at(&cursor, &handle->item, &saved_handle);
		handle->account = accounts_get(&fs->engine->accounts, handle->caller.uid);
		if (!handle->account)
			return -ENOMEM;
		handle->account->open_files++;
		if (handle->seeker.seeks)
			seeker_update_bucket(handle);
		if (handle->kind->restored)
			handle->kind->restored(handle);
		if (handle->polling)
			count_waiter(handle, true);
	}
	return 0;
}

void close_file(struct handle *handle)
{
	waits_drop(handle);
	if (handle->kind->release)
		handle->kind->release(handle);
	handle->account->open_files--;
	handle_free(handle);
}

/* The kernel lets root write any file, and the user who has mounted write those of mode 0644. */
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

	if (node_is_alarm(inode) && (!alarm || !alarm->named)) {
		reply_error(request, ESTALE); /* the kernel then looks the name up again */
		return;
	}
	if (!alarm)
		result = check_fixed(request, inode, file->flags, &reason);
	if (result == 0)
		result = limit_check_open_files(request, inode, &reason);
	if (result < 0)
		refuse_request(request, inode, NULL, result, reason.text);
	else
		open_file(request, inode, file->flags, NULL);
}

void op_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
	     struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);
	const struct read read = {
		.request = request,
		.size = size,
		.offset = offset,
		.thread = fuse_req_ctx(request)->pid,
		.owner = file->lock_owner,
		.nonblocking = (file->flags & O_NONBLOCK) != 0,
	};

	(void)inode;
	/* A read with no lock owner is to fill the page cache, where a line must never stay. */
	if (file->lock_owner == 0 && handle->kind != &directory_kind) {
		reply_error(request, EINVAL);
		return;
	}
	/* Nothing has changed since the last server found that the read must wait. */
	if (request_was_waiting(request)) {
		wait_begin(handle, &read, true);
		return;
	}
	handle_touch(handle);
	if (handle->kind->peek && read.nonblocking && (file->flags & O_NOATIME) &&
	    !handle->writable) {
		handle->kind->peek(handle, &read);
		return;
	}
	/* As with a file in sysfs, going back to offset 0 asks for the next line, not the last. */
	if (handle->kind->readers && seeker_starts_over(handle, &read))
		reader_rewind(reader_of(handle));
	if (!seeker_reply_if_moved(handle, &read))
		handle->kind->read(handle, &read);
	else if (handle->kind->readers && seeker_is_within_last(handle, offset))
		reader_replace_recipient(reader_of(handle), &read);
	handle->last_reader = read.thread;
}

/*
 * The answer is always "ready". A process asleep in poll(2) or select(2) on a FUSE file would fail
 * a suspend, since the freezer's signal makes it send another request. A process in edge-triggered
 * epoll does not: it reads, gets EAGAIN, and sleeps until wait_wake_poller() reports a new edge.
 */
void op_poll(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file,
	     struct fuse_pollhandle *poll)
{
	struct handle *handle = handle_of(request, file);

	(void)inode;
	if (poll && handle->poll_id != request_poll_id(request)) {
		handle->poll_id = request_poll_id(request);
		handle_touch(handle);
	}
	if (poll)
		fuse_pollhandle_destroy(poll);
	reply_poll(request);
}

void op_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
	      struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);

	(void)inode;
	(void)offset;
	if (handle->fs->is_stopping)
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
	if (handle->kind->readers)
		reader_forget_recipient(reader_of(handle), file->lock_owner);
	if (handle->close_waits)
		reply_when_stored(request, type_table[handle->alarm->type].powers_on);
	else
		reply_error(request, 0);
	handle->close_waits = false;
}

void op_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	(void)inode;
	close_file(handle_of(request, file));
	reply_error(request, 0);
}
