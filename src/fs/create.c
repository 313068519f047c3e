#include "fs/create.h"

#include <errno.h>

#include "fs/alarm_policy.h"
#include "fs/edit.h"
#include "fs/node.h"
#include "fs/open.h"
#include "fs/stat.h"
#include "state/image.h"

enum {
	NEW_ALARM_MODE = 0600
};

static int check_create(fuse_req_t request, enum alarm_type type, const char *name,
			struct reason *reason)
{
	struct fs *fs = fs_of(request);

	if (type == TYPE_COUNT)
		return reason_set(reason, EACCES,
				  "alarms go in the directory of a type, such as rtc/");

	int result = edit_check_name(name, reason);

	if (result == 0)
		result = handle_check_limit(request, INODE_ALARMS, reason);
	if (result < 0)
		return result;
	return policy_check_alarm_limit(
		fs, accounts_get(&fs->engine->accounts, fuse_req_ctx(request)->uid), reason);
}

void op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
	       struct fuse_file_info *file)
{
	struct fs *fs = fs_of(request);
	const struct fuse_ctx *caller = fuse_req_ctx(request);
	const enum alarm_type type = node_directory_type(parent);
	struct reason reason;
	const int result = check_create(request, type, name, &reason);

	(void)mode;
	if (result < 0) {
		caller_refuse(request, parent, name, result, reason.text);
		return;
	}
	/*
	 * A withdrawn alarm has got its name back since the lookup. ESTALE has the kernel look
	 * again.
	 */
	if (table_find(&fs->engine->tables[type], name)) {
		reply_error(request, ESTALE);
		return;
	}

	struct alarm *alarm =
		engine_create(fs->engine, type, name,
			      (struct ownership){caller->uid, caller->gid, NEW_ALARM_MODE}, 0);

	if (!alarm) {
		reply_error(request, ENOMEM);
		return;
	}
	alarm->provisional = true;
	image_add(&fs->store->images, alarm);

	const struct fuse_entry_out entry = stat_entry(request, node_inode(alarm), false);

	if (!handle_open(request, entry.nodeid, file->flags, &entry))
		engine_remove(fs->engine, alarm);
}

static void refuse_other(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	caller_refuse(request, parent, name, -EPERM,
		      "there are no links, directories or special files here; write a time to a "
		      "new name");
}

void op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device)
{
	(void)mode;
	(void)device;
	refuse_other(request, parent, name);
}

void op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	(void)mode;
	refuse_other(request, parent, name);
}

void op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	(void)target;
	refuse_other(request, parent, name);
}

void op_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name)
{
	(void)inode;
	refuse_other(request, parent, name);
}
