#include "fs/stat.h"

#include "fs/handle.h"
#include "fs/node.h"
#include "os/clock.h"

enum {
	/* Each request under way can spoil a suspend, so the kernel keeps what it can until it is
	 * told. */
	KEEP_SECONDS = 1000000000,
	STAT_BLOCK_SIZE = 512
};

static uint64_t seconds_of(nsec_t time)
{
	return (uint64_t)nsec_floor(time, NSEC_PER_SEC);
}

static uint32_t nanoseconds_of(nsec_t time)
{
	return (uint32_t)(time - nsec_floor(time, NSEC_PER_SEC) * NSEC_PER_SEC);
}

static bool may_see(fuse_req_t request, const struct alarm *alarm)
{
	struct caller caller;

	caller_init(&caller, request);
	if (caller_needs_groups(&caller, alarm))
		caller_learn_groups(&caller);

	const bool sees = caller_may_see(&caller, alarm);

	caller_finish(&caller);
	return sees;
}

/*
 * The mtime is the due time, which is only for those who may read the alarm. All users share the
 * kernel's cache, so a private time stays out of it. A writer's truncate is the exception: the
 * write that follows has the kernel drop the times and keep the mode, which is all that the next
 * open asks for.
 */
static void describe_due(fuse_req_t request, const struct alarm *alarm, nsec_t due,
			 bool before_write, struct fuse_entry_out *entry)
{
	if (due == NSEC_NEVER)
		return;
	if (!(alarm->owner.mode & S_IROTH) && !before_write)
		entry->attr_valid = 0;
	if (!may_see(request, alarm))
		return;
	entry->attr.mtime = seconds_of(clock_file_time(due));
	entry->attr.mtimensec = nanoseconds_of(clock_file_time(due));
}

static void describe_alarm(fuse_req_t request, struct alarm *alarm, bool before_write,
			   struct fuse_entry_out *entry)
{
	const struct moment now = clock_moment();
	const enum time_base base = type_table[alarm->type].base;

	engine_refresh(fs_of(request)->engine, alarm, now.on[base]);
	describe_due(request, alarm,
		     moment_convert(&now, timing_shown_due(&alarm->timing), base, BASE_WALL),
		     before_write, entry);
	entry->attr.mode = S_IFREG | alarm->owner.mode;
	entry->attr.nlink = alarm->named;
	entry->attr.uid = alarm->owner.uid;
	entry->attr.gid = alarm->owner.gid;
	/*
	 * A refused write removes a new file again, and so does then=remove. Invalidating the name
	 * at that point could deadlock on the directory, so the kernel may not cache it.
	 */
	if (alarm->provisional || alarm->timing.options.then & THEN_REMOVE)
		entry->entry_valid = 0;
	/* Nothing would invalidate these in time: a deferred change is made only when somebody
	 * looks. */
	if (alarm->queued[QUEUE_DEFERRED].place || !alarm->named)
		entry->attr_valid = 0;
}

static void describe_fixed(const struct fs *fs, fuse_ino_t inode, struct fuse_attr *attributes)
{
	const enum alarm_type type = node_directory_type(inode);

	attributes->mode = node_fixed(inode).mode;
	attributes->nlink = S_ISDIR(attributes->mode) ? 2 : 1;
	if (inode == INODE_ROOT)
		attributes->nlink += TYPE_COUNT + 1;
	attributes->uid = fs->uid;
	attributes->gid = fs->gid;
	attributes->mtime = attributes->ctime;
	attributes->mtimensec = attributes->ctimensec;
	if (type == TYPE_COUNT || !type_table[type].wakes)
		return;
	if (fs->has_wake_group)
		attributes->gid = fs->wake_gid;
	else
		attributes->mode &= ~(uint32_t)S_IWGRP;
}

struct fuse_entry_out stat_entry(fuse_req_t request, fuse_ino_t inode, bool before_write)
{
	const struct fs *fs = fs_of(request);
	struct alarm *alarm = node_alarm(fs, inode);
	struct fuse_entry_out entry = {
		.nodeid = inode,
		.attr.ino = node_number(inode),
		.attr.atime = seconds_of(fs->start_time),
		.attr.atimensec = nanoseconds_of(fs->start_time),
		.attr.ctime = seconds_of(fs->start_time),
		.attr.ctimensec = nanoseconds_of(fs->start_time),
		.attr_valid = KEEP_SECONDS,
		.entry_valid = KEEP_SECONDS,
	};

	if (alarm)
		describe_alarm(request, alarm, before_write, &entry);
	else
		describe_fixed(fs, inode, &entry.attr);
	if (S_ISREG(entry.attr.mode)) {
		entry.attr.size = NODE_FILE_SIZE;
		seek_describe(fs, &entry);
		entry.attr.blocks = entry.attr.size / STAT_BLOCK_SIZE;
	}
	if (alarm && entry.attr_valid > 0)
		alarm->attributes_cached = true;
	return entry;
}

void stat_invalidate(struct fs *fs, struct alarm *alarm)
{
	if (alarm->attributes_cached)
		notify_attributes(fs, node_inode(alarm));
	alarm->attributes_cached = false;
}

void stat_invalidate_times(struct fs *fs)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct table *table = &fs->engine->tables[type];

		for (size_t slot = 0;
		     type_table[type].base != BASE_WALL && slot < table->slot_count; slot++)
			if (table->slots[slot])
				stat_invalidate(fs, table->slots[slot]);
	}
}
