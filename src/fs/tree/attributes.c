/* Looking up a name, and stat(2). Neither waits, or collects a fire. */
#include "attributes.h"

#include <errno.h>
#include <string.h>

#include "../handlers.h"
#include "../open/stream.h"
#include "node.h"
#include "os/clock.h"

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
 * kernel's cache, so a private time must not be cached. A writer's truncate is the exception: at
 * the write that follows, the kernel drops the times and keeps the mode, which is all that the next
 * open asks for.
 */
static void describe_alarm(fuse_req_t request, struct alarm *alarm, bool before_write,
			   struct attributes *attributes)
{
	const struct moment now = clock_moment();
	const enum time_base base = type_table[alarm->type].base;

	engine_refresh(fs_of(request)->engine, alarm, now.on[base]);

	const nsec_t due = moment_convert(&now, timing_shown_due(&alarm->timing), base, BASE_WALL);

	if (due != NSEC_NEVER && !(alarm->owner.mode & S_IROTH) && !before_write)
		attributes->may_cache = false;
	if (due != NSEC_NEVER && may_see(request, alarm))
		attributes->mtime = clock_file_time(due);
	attributes->owner = alarm->owner;
	attributes->owner.mode |= S_IFREG;
	attributes->links = alarm->named;
	/*
	 * A refused write removes a new file again, and so does then=remove. Invalidating the name
	 * at that point could deadlock on the directory's lock, so the kernel may not cache it.
	 */
	if (alarm->provisional || alarm->timing.options.then & THEN_REMOVE)
		attributes->may_cache_name = false;
	/* A deferred update is made only when somebody looks, which is too late to invalidate. */
	if (alarm->queued[QUEUE_DEFERRED].place || !alarm->named)
		attributes->may_cache = false;
}

static void describe_fixed(const struct fs *fs, struct attributes *attributes)
{
	const enum alarm_type type = node_directory_type(attributes->inode);

	attributes->owner =
		(struct ownership){fs->uid, fs->gid, node_fixed(attributes->inode).mode};
	attributes->links = S_ISDIR(attributes->owner.mode) ? 2 : 1;
	if (attributes->inode == INODE_ROOT)
		attributes->links += TYPE_COUNT + 1;
	attributes->mtime = attributes->ctime;
	if (type == TYPE_COUNT || !type_table[type].wakes)
		return;
	/* The kernel then lets only the wake group create wakeup alarms. */
	if (fs->wake_group.exists)
		attributes->owner.gid = fs->wake_group.gid;
	else
		attributes->owner.mode &= ~(mode_t)S_IWGRP;
}

struct attributes attributes_of(fuse_req_t request, fuse_ino_t inode, bool before_write)
{
	const struct fs *fs = fs_of(request);
	struct alarm *alarm = node_alarm(fs, inode);
	struct attributes attributes = {
		.inode = inode,
		.ctime = fs->session.start_time,
		.may_cache = true,
		.may_cache_name = true,
	};

	if (alarm)
		describe_alarm(request, alarm, before_write, &attributes);
	else
		describe_fixed(fs, &attributes);
	if (S_ISREG(attributes.owner.mode)) {
		attributes.size = NODE_FILE_SIZE;
		seekers_adjust_attributes(fs, &attributes);
	}
	if (alarm && attributes.may_cache)
		alarm->attributes_cached = true;
	return attributes;
}

void attributes_invalidate(struct fs *fs, struct alarm *alarm)
{
	if (alarm->attributes_cached)
		notify_attributes(fs, node_inode(alarm));
	alarm->attributes_cached = false;
}

void attributes_invalidate_boot_clocks(struct fs *fs)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct table *table = &fs->engine->tables[type];

		for (size_t slot = 0;
		     type_table[type].base != BASE_WALL && slot < table->slot_count; slot++)
			if (table->slots[slot])
				attributes_invalidate(fs, table->slots[slot]);
	}
}

/* The inode that has the name, or 0. */
static fuse_ino_t find_inode(const struct fs *fs, fuse_ino_t parent, const char *name)
{
	const enum alarm_type type = node_directory_type(parent);

	if (type != TYPE_COUNT) {
		const struct alarm *alarm = table_find(&fs->engine->tables[type], name);

		return alarm ? node_inode(alarm) : 0;
	}
	for (uint64_t place = INODE_ROOT + 1; place <= INODE_ALARMS; place++) {
		const struct fixed_node node = node_fixed(node_fixed_at(place));

		if (node.parent == parent && strcmp(node.name, name) == 0)
			return node_fixed_at(place);
	}
	return 0;
}

/*
 * The kernel refuses a create in a directory that the caller may not write, without asking the
 * server. Only the lookup before the create arrives, so the reason for `error` is recorded then.
 */
static void explain_coming_refusal(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const struct fs *fs = fs_of(request);
	struct caller caller;
	struct reason reason;

	caller_init(&caller, request);
	caller_learn_groups(&caller);
	if (caller.groups && !caller_may_wake(&caller, fs)) {
		explain_may_not_wake(fs, &reason);
		record_refusal(request, parent, name, reason.text);
	}
	caller_finish(&caller);
}

void op_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const enum alarm_type type = node_directory_type(parent);
	const fuse_ino_t inode = find_inode(fs_of(request), parent, name);

	if (inode) {
		reply_lookup(request, attributes_of(request, inode, false));
	} else if (strlen(name) > ALARM_NAME_MAX) {
		refuse_request(request, parent, "...", -ENAMETOOLONG,
			       "a name has at most 255 bytes");
	} else {
		/* Not for the hidden files that prompts and file managers look for everywhere. */
		if (type != TYPE_COUNT && type_table[type].wakes && name[0] != '.')
			explain_coming_refusal(request, parent, name);
		reply_error(request, ENOENT);
	}
}

void op_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	const struct alarm *alarm = node_alarm(fs_of(request), inode);

	/* Only lseek(SEEK_END) passes `file`. If that fails, tail(1) reads straight through. */
	if (file && handle_of(request, file)->seeker.seeks)
		reply_error(request, ESPIPE);
	/* The kernel still has the name of an alarm that removed itself, and must look again. */
	else if (alarm && alarm->self_removed && !alarm->open_files)
		reply_error(request, ESTALE);
	else if (!node_refuse_if_freed(request, inode))
		reply_attributes(request, attributes_of(request, inode, false));
}
