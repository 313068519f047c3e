/* The shape of the tree: its fixed files and directories, and the inode numbers of all. */
#ifndef ALARMFS_FS_TREE_NODE_H
#define ALARMFS_FS_TREE_NODE_H

#include "../context.h"

/* The inode numbers of the fixed nodes, which are all that is not an alarm. */
enum fixed_inode {
	INODE_ROOT = FUSE_ROOT_ID,
	INODE_LIST,
	INODE_NEXT,
	INODE_ERROR,
	INODE_STATUS,
	INODE_STATS,
	INODE_EVENTS,
	INODE_TIME,
	INODE_TIMEZONE,
	INODE_TIME_CHANGED,
	INODE_TIME_TICK,
	INODE_POWER,
	INODE_TYPES,                             /* a directory for each type */
	INODE_CLOCKS = INODE_TYPES + TYPE_COUNT, /* a file in time/ for each type */
	INODE_ALARMS = INODE_CLOCKS + TYPE_COUNT,
	/*
	 * The kernel keeps the numbers above across an upgrade, so this one is beyond all alarms'.
	 */
	INODE_HISTORY = INT32_MAX,
};

static inline bool node_is_alarm(fuse_ino_t inode)
{
	return inode >= INODE_ALARMS && inode != INODE_HISTORY;
}

/* The fixed nodes by a place from INODE_ROOT up to and with INODE_ALARMS, for going through all. */
static inline fuse_ino_t node_fixed_at(uint64_t place)
{
	return place == INODE_ALARMS ? INODE_HISTORY : place;
}

/*
 * From Linux 6.5, splice(2) and sendfile(2) into a pipe go through the page cache even for direct
 * I/O. On an empty file they find the end without asking the server: a read that succeeds with no
 * fire. So every file claims a size, as in sysfs. The kernel then asks, op_read() refuses, and the
 * client falls back on read(2).
 */
enum {
	NODE_FILE_SIZE = 4096
};

struct fixed_node {
	const char *name;
	fuse_ino_t parent;
	mode_t mode;
};

struct node_path {
	char text[ALARM_NAME_MAX + 64];
};

/* `inode` is no alarm's. */
struct fixed_node node_fixed(fuse_ino_t inode);
/* The type whose directory this is, or TYPE_COUNT. */
enum alarm_type node_directory_type(fuse_ino_t inode);

/*
 * The node id by which the kernel names the alarm. The low half is made from its slot, and the high
 * half is its generation, which tells it from other alarms that have had the slot. So an alarm can
 * be freed while the kernel still has its inode, which any user can pin with O_PATH.
 */
fuse_ino_t node_inode(const struct alarm *alarm);
/* The inode number that stat(2) shows: the low half, which suits programs with a 32-bit ino_t. */
static inline uint32_t node_number(fuse_ino_t inode)
{
	return (uint32_t)inode;
}
/* NULL for a fixed node, or an alarm that has been freed. */
struct alarm *node_alarm(const struct fs *fs, fuse_ino_t inode);
/*
 * If the inode's alarm has been freed, replies ESTALE and returns true. On ESTALE the kernel looks
 * the name up again.
 */
bool node_refuse_if_freed(fuse_req_t request, fuse_ino_t inode);

/* The path from the mount point to the inode, or, unless `name` is NULL, to that entry of it. */
struct node_path node_path(const struct fs *fs, fuse_ino_t inode, const char *name);

#endif
