#include "fs/fsync.h"

#include "files/alarm_write.h"
#include "fs/edit.h"
#include "fuse/request.h"

static void on_flushed(void *request, int result, const char *cause)
{
	(void)cause;
	reply_error(request, -result);
}

void op_fsync(fuse_req_t request, fuse_ino_t inode, int data_only, struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);
	struct fs *fs = fs_of(request);

	(void)data_only;
	(void)inode;
	/* On a directory it stands for the removals and renames so far. */
	if (!handle->alarm) {
		request_keep(request);
		store_commit(fs->store, NULL, 0, true, (struct completion){on_flushed, request});
		return;
	}
	alarm_file_end_line(handle);
	handle_touch(handle);

	const struct draft draft = draft_of(handle->alarm);

	edit_commit((struct edit){request, handle->alarm, .make = edit_answer}, &draft, 1, true);
}
