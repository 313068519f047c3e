#include "fs/lookup.h"

#include <errno.h>
#include <string.h>

#include "fs/handle.h"
#include "fs/node.h"
#include "fs/stat.h"

static fuse_ino_t find_fixed(fuse_ino_t parent, const char *name)
{
	for (fuse_ino_t inode = INODE_ROOT + 1; inode < INODE_ALARMS; inode++)
		if (node_fixed(inode).parent == parent && strcmp(node_fixed(inode).name, name) == 0)
			return inode;
	return 0;
}

/*
 * The kernel refuses a create in a directory that the caller may not write, without asking us. We
 * see only the lookup before it, so the reason for `error` is recorded here.
 */
static void explain_absence(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const struct fs *fs = fs_of(request);
	struct caller caller;
	struct reason reason;

	caller_init(&caller, request);
	caller_learn_groups(&caller);
	if (caller.groups && !caller_may_wake(&caller, fs)) {
		caller_explain_wake(fs, &reason);
		caller_record_refusal(request, parent, name, reason.text);
	}
	caller_finish(&caller);
}

void op_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct fs *fs = fs_of(request);
	const enum alarm_type type = node_directory_type(parent);
	struct alarm *alarm =
		type == TYPE_COUNT ? NULL : table_find(&fs->engine->tables[type], name);
	const fuse_ino_t inode = type == TYPE_COUNT ? find_fixed(parent, name)
				 : alarm            ? node_inode(alarm)
						    : 0;

	if (inode) {
		const struct fuse_entry_out entry = stat_entry(request, inode, false);

		reply_bytes(request, &entry, sizeof(entry));
	} else if (strlen(name) > ALARM_NAME_MAX) {
		caller_refuse(request, parent, "...", -ENAMETOOLONG,
			      "a name has at most 255 bytes");
	} else {
		/* Not for the hidden files that prompts and file managers look for everywhere. */
		if (type != TYPE_COUNT && type_table[type].wakes && name[0] != '.')
			explain_absence(request, parent, name);
		reply_error(request, ENOENT);
	}
}

void op_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	/*
	 * Only lseek(SEEK_END) passes an open file. If that fails, tail and its like read straight
	 * through.
	 */
	if (file && handle_of(request, file)->seeker.seeks) {
		reply_error(request, ESPIPE);
		return;
	}

	const struct alarm *alarm = node_alarm(fs_of(request), inode);

	/*
	 * The kernel still has the name of an alarm that removed itself. This makes it look again.
	 */
	if (inode >= INODE_ALARMS && (!alarm || (alarm->self_removed && !alarm->open_files))) {
		reply_error(request, ESTALE);
		return;
	}

	const struct fuse_entry_out entry = stat_entry(request, inode, false);

	reply_attributes(request, &entry);
}
