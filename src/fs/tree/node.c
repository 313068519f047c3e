#include "node.h"

#include <errno.h>

#include "../request/connection.h"

static const struct fixed_node fixed_nodes[INODE_TYPES] = {
	[INODE_ROOT] = {"", 0, S_IFDIR | 0755},
	[INODE_LIST] = {"list", INODE_ROOT, S_IFREG | 0444},
	[INODE_NEXT] = {"next", INODE_ROOT, S_IFREG | 0444},
	[INODE_ERROR] = {"error", INODE_ROOT, S_IFREG | 0444},
	[INODE_STATUS] = {"status", INODE_ROOT, S_IFREG | 0444},
	[INODE_STATS] = {"stats", INODE_ROOT, S_IFREG | 0444},
	[INODE_EVENTS] = {"events", INODE_ROOT, S_IFREG | 0444},
	[INODE_TIME] = {"time", INODE_ROOT, S_IFDIR | 0555},
	[INODE_TIMEZONE] = {"timezone", INODE_ROOT, S_IFREG | 0644},
	[INODE_TIME_CHANGED] = {"time_changed", INODE_ROOT, S_IFREG | 0444},
	[INODE_TIME_TICK] = {"time_tick", INODE_ROOT, S_IFREG | 0444},
	[INODE_POWER] = {"power", INODE_ROOT, S_IFREG | 0644},
};

struct fixed_node node_fixed(fuse_ino_t inode)
{
	if (inode == INODE_HISTORY)
		return (struct fixed_node){"history", INODE_ROOT, S_IFREG | 0444};
	if (inode < INODE_TYPES)
		return fixed_nodes[inode];
	if (inode < INODE_CLOCKS) {
		const struct type_info *type = &type_table[inode - INODE_TYPES];

		return (struct fixed_node){type->name, INODE_ROOT,
					   S_IFDIR | S_ISVTX | (type->wakes ? 0775U : 0777U)};
	}
	return (struct fixed_node){
		type_table[inode - INODE_CLOCKS].name, INODE_TIME,
		S_IFREG | (inode == INODE_CLOCKS + (fuse_ino_t)TYPE_RTC ? 0644U : 0444U)};
}

enum alarm_type node_directory_type(fuse_ino_t inode)
{
	return inode >= INODE_TYPES && inode < INODE_CLOCKS ? (enum alarm_type)(inode - INODE_TYPES)
							    : TYPE_COUNT;
}

fuse_ino_t node_inode(const struct alarm *alarm)
{
	const fuse_ino_t generation = (fuse_ino_t)alarm->generation << 32;

	return generation + INODE_ALARMS + (fuse_ino_t)alarm->slot * TYPE_COUNT + alarm->type;
}

struct alarm *node_alarm(const struct fs *fs, fuse_ino_t inode)
{
	if (!node_is_alarm(inode))
		return NULL;

	const uint32_t index = node_number(inode) - INODE_ALARMS;
	struct alarm *alarm = table_at(&fs->engine->tables[index % TYPE_COUNT], index / TYPE_COUNT);

	return alarm && node_inode(alarm) == inode ? alarm : NULL;
}

bool node_refuse_if_freed(fuse_req_t request, fuse_ino_t inode)
{
	if (!node_is_alarm(inode) || node_alarm(fs_of(request), inode))
		return false;
	reply_error(request, ESTALE);
	return true;
}

struct node_path node_path(const struct fs *fs, fuse_ino_t inode, const char *name)
{
	const struct alarm *alarm = node_alarm(fs, inode);
	const char *directory = "";
	struct node_path path;

	if (alarm) {
		directory = type_table[alarm->type].name;
		name = alarm->name;
	} else if (name) {
		directory = node_fixed(inode).name;
	} else {
		directory =
			node_fixed(inode).parent == INODE_TIME ? node_fixed(INODE_TIME).name : "";
		name = node_fixed(inode).name;
	}
	snprintf(path.text, sizeof(path.text), "%s%s%s", directory, directory[0] ? "/" : "", name);
	return path;
}
