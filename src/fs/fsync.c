#include "fs/fsync.h"

#include "fs/alarm_write.h"
#include "fs/edit.h"
#include "fs/request.h"

static void on_flushed(void *request, int result, const char *cause)
{
	(void)cause;
	request_take_up(request);
	reply_error(request, -result);
}

void fsync_await_disk(fuse_req_t request, bool durable)
{
	request_commit(request, NULL, 0, durable, (struct completion){on_flushed, request});
}

void op_fsync(fuse_req_t request, fuse_ino_t inode, int data_only, struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);

	(void)data_only;
	(void)inode;
	/* On a directory it stands for the removals and renames so far. */
	if (!handle->alarm) {
		fsync_await_disk(request, true);
		return;
	}
	alarm_file_end_line(handle);
	handle_touch(handle);

	const struct draft draft = draft_of(handle->alarm);

	edit_commit((struct edit){request, handle->alarm, .make = edit_answer}, &draft, 1, true);
}
