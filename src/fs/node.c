#include "fs/node.h"

#include "fs/handle.h"
#include "os/clock.h"

/* Each request under way can spoil a suspend, so the kernel keeps what it can until it is told. */
#define KEEP_SECONDS 1e9

enum {
	BLOCK_SIZE = 512
};

static const struct fixed_node fixed_nodes[INODE_TYPES] = {
	[INODE_ROOT] = {"", 0, S_IFDIR | 0755, NULL},
	[INODE_LIST] = {"list", INODE_ROOT, S_IFREG | 0444, &listing_kind},
	[INODE_NEXT] = {"next", INODE_ROOT, S_IFREG | 0444, &report_kind},
	[INODE_ERROR] = {"error", INODE_ROOT, S_IFREG | 0444, &report_kind},
	[INODE_STATUS] = {"status", INODE_ROOT, S_IFREG | 0444, &report_kind},
	[INODE_STATS] = {"stats", INODE_ROOT, S_IFREG | 0444, &listing_kind},
	[INODE_EVENTS] = {"events", INODE_ROOT, S_IFREG | 0444, &events_kind},
	[INODE_TIME] = {"time", INODE_ROOT, S_IFDIR | 0555, NULL},
	[INODE_TIMEZONE] = {"timezone", INODE_ROOT, S_IFREG | 0644, &report_kind},
	[INODE_TIME_CHANGED] = {"time_changed", INODE_ROOT, S_IFREG | 0444, &signal_kind},
	[INODE_TIME_TICK] = {"time_tick", INODE_ROOT, S_IFREG | 0444, &signal_kind},
	[INODE_POWER] = {"power", INODE_ROOT, S_IFREG | 0644, &report_kind},
};

struct fixed_node node_fixed(fuse_ino_t inode)
{
	if (inode < INODE_TYPES)
		return fixed_nodes[inode];
	if (inode < INODE_CLOCKS) {
		const struct type_info *type = &type_table[inode - INODE_TYPES];

		return (struct fixed_node){type->name, INODE_ROOT,
					   S_IFDIR | S_ISVTX | (type->wakes ? 0775U : 0777U), NULL};
	}
	return (struct fixed_node){type_table[inode - INODE_CLOCKS].name, INODE_TIME,
				   S_IFREG | (inode == INODE_CLOCKS + TYPE_RTC ? 0644U : 0444U),
				   &report_kind};
}

fuse_ino_t node_inode(const struct alarm *alarm)
{
	return INODE_ALARMS + (fuse_ino_t)alarm->slot * TYPE_COUNT + alarm->type;
}

struct alarm *node_alarm(const struct fs *fs, fuse_ino_t inode)
{
	if (inode < INODE_ALARMS)
		return NULL;
	inode -= INODE_ALARMS;
	return table_at(&fs->engine->tables[inode % TYPE_COUNT], inode / TYPE_COUNT);
}

enum alarm_type node_directory_type(fuse_ino_t inode)
{
	return inode >= INODE_TYPES && inode < INODE_CLOCKS ? (enum alarm_type)(inode - INODE_TYPES)
							    : TYPE_COUNT;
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
		directory = inode >= INODE_CLOCKS ? node_fixed(INODE_TIME).name : "";
		name = node_fixed(inode).name;
	}
	snprintf(path.text, sizeof(path.text), "%s%s%s", directory, directory[0] ? "/" : "", name);
	return path;
}

static void describe_alarm(struct fs *fs, struct alarm *alarm, struct fuse_entry_param *entry)
{
	const struct moment now = clock_moment();
	const enum time_base base = type_table[alarm->type].base;

	engine_refresh(fs->engine, alarm, now.on[base]);

	const nsec_t due = moment_convert(&now, timing_shown_due(&alarm->timing), base, BASE_WALL);

	entry->attr.st_mode = S_IFREG | alarm->owner.mode;
	entry->attr.st_nlink = alarm->named;
	entry->attr.st_uid = alarm->owner.uid;
	entry->attr.st_gid = alarm->owner.gid;
	entry->attr.st_mtim = clock_timespec(due == NSEC_NEVER ? 0 : due);
	/* Its name may have to go, and telling the kernel that could deadlock on the directory. */
	if (alarm->provisional)
		entry->entry_timeout = 0;
	/* Nobody will be there to see it change. */
	if (alarm->queued[QUEUE_CHORE].place)
		entry->attr_timeout = 0;
}

static void describe_fixed(const struct fs *fs, fuse_ino_t inode, struct stat *attributes)
{
	const enum alarm_type type = node_directory_type(inode);

	attributes->st_mode = node_fixed(inode).mode;
	attributes->st_nlink = S_ISDIR(attributes->st_mode) ? 2 : 1;
	if (inode == INODE_ROOT)
		attributes->st_nlink += TYPE_COUNT + 1;
	attributes->st_uid = fs->uid;
	attributes->st_gid = fs->gid;
	attributes->st_mtim = attributes->st_ctim;
	if (type == TYPE_COUNT || !type_table[type].wakes)
		return;
	if (fs->has_wake_group)
		attributes->st_gid = fs->wake_gid;
	else
		attributes->st_mode &= ~(mode_t)S_IWGRP;
}

struct fuse_entry_param node_entry(struct fs *fs, fuse_ino_t inode)
{
	struct alarm *alarm = node_alarm(fs, inode);
	struct fuse_entry_param entry = {
		.ino = inode,
		.attr.st_ino = inode,
		.attr.st_atim = clock_timespec(fs->start_time),
		.attr.st_ctim = clock_timespec(fs->start_time),
		.attr_timeout = KEEP_SECONDS,
		.entry_timeout = KEEP_SECONDS,
	};

	if (alarm)
		describe_alarm(fs, alarm, &entry);
	else
		describe_fixed(fs, inode, &entry.attr);
	if (S_ISREG(entry.attr.st_mode)) {
		entry.attr.st_size = NODE_FILE_SIZE;
		seek_describe(fs, &entry);
		entry.attr.st_blocks = entry.attr.st_size / BLOCK_SIZE;
	}
	if (alarm && entry.attr_timeout > 0)
		alarm->attributes_cached = true;
	return entry;
}

void node_invalidate(const struct fs *fs, struct alarm *alarm)
{
	if (alarm->attributes_cached)
		fuse_lowlevel_notify_inval_inode(fs->session, node_inode(alarm), -1, 0);
	alarm->attributes_cached = false;
}
