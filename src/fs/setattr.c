#include "fs/setattr.h"

#include <errno.h>

#include "fs/edit.h"
#include "fs/node.h"
#include "fs/request.h"
#include "fs/stat.h"

static void answer_with_attributes(fuse_req_t request, fuse_ino_t inode, bool before_write)
{
	const struct fuse_entry_out entry = stat_entry(request, inode, before_write);

	reply_attributes(request, &entry);
}

static int make_ownership(struct edit *edit, struct reason *unused)
{
	(void)unused;
	engine_set_owner(fs_of(edit->request)->engine, edit->alarm, edit->owner);
	answer_with_attributes(edit->request, node_inode(edit->alarm), false);
	return 0;
}

/*
 * The kernel has checked the permissions. Sizes and times are computed, so setting them does
 * nothing.
 */
void op_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int which,
		struct fuse_file_info *file)
{
	struct fs *fs = fs_of(request);
	struct alarm *alarm = node_alarm(fs, inode);
	/* The layout of `struct stat` depends on how libfuse was built. */
	const struct fuse_setattr_in *arguments = request_arguments(fs);
	const bool shares = which & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID);
	const bool touches_new = alarm && alarm->provisional && !(which & FUSE_SET_ATTR_SIZE);

	(void)attributes;
	(void)file;
	if (inode >= INODE_ALARMS && !alarm) {
		reply_error(request, ESTALE); /* the kernel then looks the name up again */
		return;
	}
	if (shares && !alarm) {
		edit_refuse_fixed(request, inode, NULL);
		return;
	}
	if (!alarm || (!shares && !touches_new)) {
		answer_with_attributes(request, inode, which & FUSE_SET_ATTR_SIZE);
		return;
	}

	struct draft draft = draft_of(alarm);

	if (which & FUSE_SET_ATTR_MODE)
		draft.owner.mode = arguments->mode & 0777;
	if (which & FUSE_SET_ATTR_UID)
		draft.owner.uid = arguments->uid;
	if (which & FUSE_SET_ATTR_GID)
		draft.owner.gid = arguments->gid;
	if (accounts_get(&fs->engine->accounts, draft.owner.uid))
		edit_commit((struct edit){request, alarm, make_ownership, .owner = draft.owner},
			    &draft, 1, false);
	else
		reply_error(request, ENOMEM);
}
