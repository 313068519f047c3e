#include "fuse/handle.h"

#include <errno.h>
#include <string.h>

#include "fuse/node.h"

/* What one user's unread listings and events may take up. */
enum {
	CHARGED_MEMORY_MAX = 32 * 1024 * 1024
};
/* A user who is at the limit of open files must still be able to open `error`, and learn that. */
enum {
	ERROR_SPARE = 16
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

struct handle *handle_of(const struct fuse_file_info *file)
{
	return (struct handle *)(uintptr_t)file->fh; /* NOLINT(performance-no-int-to-ptr) */
}

int handle_check_blank(const struct handle *handle, const char *bytes, size_t size,
		       struct reason *reason)
{
	if (handle->has_written || memchr(bytes, '#', size))
		return 0;
	return reason_set(reason, EINVAL, "the line is empty (is a variable unset?)%s",
			  handle->alarm ? "; write a time such as +5m, or cancel" : "");
}

bool handle_charge_memory(struct handle *handle, ptrdiff_t bytes)
{
	struct account *account = handle->account;

	if (bytes > 0 && account->uid != 0 &&
	    account->buffered + (size_t)bytes > CHARGED_MEMORY_MAX)
		return false;
	account->buffered += (size_t)bytes;
	return true;
}
