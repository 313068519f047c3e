#include "fs/tree.h"

#include <errno.h>
#include <string.h>

#include "fs/handle.h"
#include "fs/node.h"

enum {
	ENTRIES_SIZE = 8192,
	DOT_ENTRIES = 2
};

static fuse_ino_t find_fixed(fuse_ino_t parent, const char *name)
{
	for (fuse_ino_t inode = INODE_ROOT + 1; inode < INODE_ALARMS; inode++)
		if (node_fixed(inode).parent == parent && strcmp(node_fixed(inode).name, name) == 0)
			return inode;
	return 0;
}

/*
 * The kernel itself turns away one who may not make this name; we see only that it is looked for.
 */
static void explain_absence(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const struct fs *fs = fs_of(request);
	struct caller caller;
	struct reason reason;

	caller_init(&caller, request);
	caller_learn_groups(&caller, request);
	if (caller.groups && !caller_may_wake(&caller, fs)) {
		caller_explain_wake(fs, &reason);
		caller_note(request, parent, name, reason.text);
	}
	caller_finish(&caller);
}

void tree_op_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct fs *fs = fs_of(request);
	const enum alarm_type type = node_directory_type(parent);
	struct alarm *alarm =
		type == TYPE_COUNT ? NULL : table_find(&fs->engine->tables[type], name);
	const fuse_ino_t inode = type == TYPE_COUNT ? find_fixed(parent, name)
				 : alarm            ? node_inode(alarm)
						    : 0;

	if (inode) {
		const struct fuse_entry_param entry = node_entry(fs, inode);

		if (fuse_reply_entry(request, &entry) == 0 && alarm)
			alarm->references++;
	} else if (strlen(name) > ALARM_NAME_MAX) {
		caller_refuse(request, parent, "...", -ENAMETOOLONG,
			      "a name has at most 255 bytes");
	} else {
		/* Not for the hidden files that prompts and file managers look for everywhere. */
		if (type != TYPE_COUNT && type_table[type].wakes && name[0] != '.')
			explain_absence(request, parent, name);
		fuse_reply_err(request, ENOENT);
	}
}

void tree_op_forget(fuse_req_t request, fuse_ino_t inode, uint64_t lookups)
{
	struct alarm *alarm = node_alarm(fs_of(request), inode);

	if (alarm)
		engine_release(fs_of(request)->engine, alarm, lookups);
	fuse_reply_none(request);
}

void tree_op_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	/*
	 * Only a seek to the end names its file. Refused, tail and its like read straight through.
	 */
	if (file && handle_of(file)->seeker.seeks) {
		fuse_reply_err(request, ESPIPE);
		return;
	}

	const struct fuse_entry_param entry = node_entry(fs_of(request), inode);

	fuse_reply_attr(request, &entry.attr, entry.attr_timeout);
}

void tree_invalidate_times(const struct fs *fs)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct table *table = &fs->engine->tables[type];

		for (size_t slot = 0;
		     type_table[type].base != BASE_WALL && slot < table->slot_count; slot++)
			if (table->slots[slot])
				node_invalidate(fs, table->slots[slot]);
	}
}

struct entry {
	const char *name; /* NULL if there is none at this position */
	fuse_ino_t inode;
	mode_t mode;
};

/* Positions are slots, or inode numbers, so they hold while alarms come and go. */
static struct entry entry_at(const struct handle *handle, uint64_t position)
{
	const enum alarm_type type = node_directory_type(handle->inode);

	if (position < DOT_ENTRIES)
		return (struct entry){position ? ".." : ".", position ? INODE_ROOT : handle->inode,
				      S_IFDIR};
	if (type == TYPE_COUNT) {
		const struct fixed_node node = node_fixed(position);

		return (struct entry){node.parent == handle->inode ? node.name : NULL, position,
				      node.mode};
	}

	const struct alarm *alarm =
		table_at(&handle->fs->engine->tables[type], position - DOT_ENTRIES);

	if (!alarm || !alarm->named || !caller_may_see(&handle->caller, alarm))
		return (struct entry){0};
	return (struct entry){alarm->name, node_inode(alarm), S_IFREG};
}

static void read_directory(struct handle *handle, const struct read *read)
{
	const enum alarm_type type = node_directory_type(handle->inode);
	const uint64_t end = type == TYPE_COUNT
				     ? INODE_ALARMS
				     : DOT_ENTRIES + handle->fs->engine->tables[type].slot_count;
	const size_t size = read->size < ENTRIES_SIZE ? read->size : ENTRIES_SIZE;
	char entries[ENTRIES_SIZE];
	size_t used = 0;

	for (uint64_t position = (uint64_t)read->offset; position < end; position++) {
		const struct entry entry = entry_at(handle, position);

		if (!entry.name)
			continue;

		const struct stat attributes = {.st_ino = entry.inode, .st_mode = entry.mode};
		const size_t length =
			fuse_add_direntry(read->request, entries + used, size - used, entry.name,
					  &attributes, (off_t)position + 1);

		if (length > size - used)
			break;
		used += length;
	}
	fuse_reply_buf(read->request, entries, used);
}

static void open_directory(struct handle *handle, fuse_req_t request)
{
	if (node_directory_type(handle->inode) != TYPE_COUNT)
		caller_learn_groups(&handle->caller, request);
}

const struct file_kind directory_kind = {
	.size = sizeof(struct handle),
	.seeking = SEEKS_FREELY,
	.open = open_directory,
	.read = read_directory,
};
