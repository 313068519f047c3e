#include "fs/directory.h"

#include <string.h>

#include "fs/node.h"
#include "fs/request.h"

enum {
	ENTRIES_SIZE = 8192,
	DOT_ENTRIES = 2,
	POSITIONS_A_TURN = 1024,
	MODE_TO_TYPE_SHIFT = 12
};

/* An empty reply would end the listing, so a run of others' alarms is passed over in slices. */
struct directory {
	struct handle handle;
	uint64_t hidden_from; /* the last slice has found no entry from here */
	uint64_t hidden_to;   /* up to here */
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

/* Returns the new length, which is the old one if the entry does not fit. */
static size_t add_entry(char *entries, size_t used, size_t size, struct entry entry, uint64_t next)
{
	const size_t name_length = strlen(entry.name);
	const size_t length = FUSE_DIRENT_ALIGN(FUSE_NAME_OFFSET + name_length);
	const struct fuse_dirent head = {node_number(entry.inode), next, (uint32_t)name_length,
					 (entry.mode & S_IFMT) >> MODE_TO_TYPE_SHIFT};

	if (length > size - used)
		return used;
	memset(entries + used, 0, length);
	memcpy(entries + used, &head, FUSE_NAME_OFFSET);
	memcpy(entries + used + FUSE_NAME_OFFSET, entry.name, name_length);
	return used + length;
}

static void read_directory(struct handle *handle, const struct read *read)
{
	struct directory *directory = container_of(handle, struct directory, handle);
	const enum alarm_type type = node_directory_type(handle->inode);
	const uint64_t end = type == TYPE_COUNT
				     ? INODE_ALARMS
				     : DOT_ENTRIES + handle->fs->engine->tables[type].slot_count;
	const size_t size = read->size < ENTRIES_SIZE ? read->size : ENTRIES_SIZE;
	const uint64_t offset = (uint64_t)read->offset;
	const uint64_t start = directory->hidden_to && directory->hidden_from == offset
				       ? directory->hidden_to
				       : offset;
	uint64_t position = start;
	char entries[ENTRIES_SIZE];
	size_t used = 0;

	for (; position < end && position - start < POSITIONS_A_TURN; position++) {
		const struct entry entry = entry_at(handle, position);
		const size_t before = used;

		if (entry.name &&
		    (used = add_entry(entries, used, size, entry, position + 1)) == before)
			break;
	}

	const bool goes_on = used == 0 && position - start == POSITIONS_A_TURN;

	directory->hidden_from = offset;
	directory->hidden_to = goes_on ? position : 0;
	if (goes_on)
		request_postpone(read->request);
	else
		reply_bytes(read->request, entries, used);
}

static void open_directory(struct handle *handle)
{
	if (node_directory_type(handle->inode) != TYPE_COUNT)
		caller_learn_groups(&handle->caller);
}

const struct file_kind directory_kind = {
	.size = sizeof(struct directory),
	.seeking = SEEKS_FREELY,
	.open = open_directory,
	.read = read_directory,
};
