#include "fuse/stat.h"

#include "fuse/handle.h"
#include "fuse/node.h"
#include "os/clock.h"

/* Each request under way can spoil a suspend, so the kernel keeps what it can until it is told. */
#define KEEP_SECONDS 1e9

enum {
	STAT_BLOCK_SIZE = 512
};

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
	/*
	 * A refused write removes a new file again. Invalidating its name then could deadlock on
	 * the directory, so the kernel may not cache the name.
	 */
	if (alarm->provisional)
		entry->entry_timeout = 0;
	/*
	 * A deferred change is made only when somebody looks, so nothing would invalidate cached
	 * attributes in time.
	 */
	if (alarm->queued[QUEUE_DEFERRED].place)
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

struct fuse_entry_param stat_entry(struct fs *fs, fuse_ino_t inode)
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
		entry.attr.st_blocks = entry.attr.st_size / STAT_BLOCK_SIZE;
	}
	if (alarm && entry.attr_timeout > 0)
		alarm->attributes_cached = true;
	return entry;
}

void stat_invalidate(const struct fs *fs, struct alarm *alarm)
{
	if (alarm->attributes_cached)
		fuse_lowlevel_notify_inval_inode(fs->session, node_inode(alarm), -1, 0);
	alarm->attributes_cached = false;
}

void stat_invalidate_times(const struct fs *fs)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct table *table = &fs->engine->tables[type];

		for (size_t slot = 0;
		     type_table[type].base != BASE_WALL && slot < table->slot_count; slot++)
			if (table->slots[slot])
				stat_invalidate(fs, table->slots[slot]);
	}
}
