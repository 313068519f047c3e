/* Reading directories: the top of the mount, time/, and the directory of each type of alarm. */
#include "../request/queue.h"
#include "../tree/node.h"
#include "kinds.h"

enum {
	ENTRIES_SIZE = 8192,
	DOT_ENTRIES = 2,
	POSITIONS_A_TURN = 1024,
};

/*
 * An empty reply would end the listing. So a read that finds only other users' alarms in its slice
 * of positions is postponed, and goes on where it left off.
 */
struct directory {
	struct handle handle;
	uint64_t postponed_offset; /* of that read */
	uint64_t resume_at;        /* 0 if no read is postponed */
};

/*
 * The entry's name is NULL if the caller sees none there. Positions are the alarms' slots, or the
 * fixed nodes' places, so they stay valid while alarms come and go.
 */
static struct directory_entry entry_at(const struct handle *handle, uint64_t position)
{
	const enum alarm_type type = node_directory_type(handle->inode);

	if (position < DOT_ENTRIES)
		return (struct directory_entry){position ? ".." : ".",
						node_number(position ? INODE_ROOT : handle->inode),
						S_IFDIR};
	if (type == TYPE_COUNT) {
		const struct fixed_node node = node_fixed(node_fixed_at(position));

		return (struct directory_entry){node.parent == handle->inode ? node.name : NULL,
						node_number(node_fixed_at(position)), node.mode};
	}

	const struct alarm *alarm =
		table_at(&handle->fs->engine->tables[type], position - DOT_ENTRIES);

	if (!alarm || !alarm->named || !caller_may_see(&handle->caller, alarm))
		return (struct directory_entry){0};
	return (struct directory_entry){alarm->name, node_number(node_inode(alarm)), S_IFREG};
}

static void read_directory(struct handle *handle, const struct read *read)
{
	struct directory *directory = container_of(handle, struct directory, handle);
	const enum alarm_type type = node_directory_type(handle->inode);
	const uint64_t end = type == TYPE_COUNT
				     ? INODE_ALARMS + 1
				     : DOT_ENTRIES + handle->fs->engine->tables[type].slot_count;
	const size_t size = read->size < ENTRIES_SIZE ? read->size : ENTRIES_SIZE;
	const uint64_t offset = (uint64_t)read->offset;
	const bool resumes = directory->resume_at && directory->postponed_offset == offset;
	const uint64_t start = resumes ? directory->resume_at : offset;
	uint64_t position = start;
	char entries[ENTRIES_SIZE];
	size_t used = 0;

	for (; position < end && position - start < POSITIONS_A_TURN; position++) {
		const struct directory_entry entry = entry_at(handle, position);

		if (!entry.name)
			continue;

		const size_t length =
			directory_entry_write(entries + used, size - used, entry, position + 1);

		if (length == 0)
			break;
		used += length;
	}

	const bool postpones = used == 0 && position - start == POSITIONS_A_TURN;

	directory->postponed_offset = offset;
	directory->resume_at = postpones ? position : 0;
	if (postpones)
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
