#include "files/directory.h"

#include "fuse/node.h"

enum {
	ENTRIES_SIZE = 8192,
	DOT_ENTRIES = 2
};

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
