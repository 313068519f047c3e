#include "caller.h"

#include <errno.h>
#include <stdlib.h>

#include "../request/connection.h"
#include "../tree/node.h"
#include "os/process.h"
#include "text/sanitize.h"

enum {
	/* What one user's unread listings and events may take up. */
	CHARGED_MEMORY_MAX = 32 * 1024 * 1024,
	/* A user at the limit of open files must still be able to open `error`, and learn that. */
	ERROR_FILES_SPARE = 16,
};

static void pack_groups(const void *object, struct buffer *out)
{
	const struct caller *caller = object;

	pack_bytes(out, caller->groups, caller->group_count * sizeof(gid_t));
}

static void unpack_groups(void *object, struct unpack *in)
{
	struct caller *caller = object;
	size_t size;

	caller->groups = unpack_copy(in, &size);
	caller->group_count = size / sizeof(gid_t);
}

const struct saved_field caller_fields[] = {
	SAVED(struct caller, uid),
	SAVED(struct caller, gid),
	SAVED(struct caller, thread),
	SAVED_CUSTOM(pack_groups, unpack_groups),
	SAVED_END,
};

void caller_init(struct caller *caller, fuse_req_t request)
{
	const struct fuse_ctx *context = fuse_req_ctx(request);

	*caller = (struct caller){.uid = context->uid, .gid = context->gid, .thread = context->pid};
}

void caller_learn_groups(struct caller *caller)
{
	if (caller->uid != 0 && !caller->groups)
		caller->groups = process_groups(caller->thread, caller->uid, &caller->group_count);
}

void caller_finish(struct caller *caller)
{
	free(caller->groups);
}

static bool is_in_group(const struct caller *caller, gid_t group)
{
	for (size_t i = 0; i < caller->group_count; i++)
		if (caller->groups[i] == group)
			return true;
	return caller->gid == group;
}

bool caller_needs_groups(const struct caller *caller, const struct alarm *alarm)
{
	return caller->uid != alarm->owner.uid && alarm->owner.mode & (S_IRGRP | S_IROTH);
}

bool caller_may_see(const struct caller *caller, const struct alarm *alarm)
{
	if (caller->uid == 0 || caller->uid == alarm->owner.uid)
		return true;
	return alarm->owner.mode & (is_in_group(caller, alarm->owner.gid) ? S_IRGRP : S_IROTH);
}

bool caller_may_wake(const struct caller *caller, const struct fs *fs)
{
	return caller->uid == 0 || caller->uid == fs->uid ||
	       (fs->wake_group.exists && is_in_group(caller, fs->wake_group.gid));
}

int explain_may_not_wake(const struct fs *fs, struct reason *reason)
{
	return reason_set(reason, EACCES,
			  "only root and the group %s may set alarms that wake the machine; join "
			  "that group and log in again, or use rtc/ or elapsed_realtime/",
			  fs->config->wake_group);
}

/* `what` is in the plural, and `key` is the limit's config key. */
static int check_limit(const struct account *account, uint32_t used, uint32_t limit,
		       const char *what, const char *key, struct reason *reason)
{
	if (account->uid == 0 || used < limit)
		return 0;
	return reason_set(reason, EDQUOT,
			  "you have reached your limit of %lu %s; give some up, or have %s raised",
			  (unsigned long)limit, what, key);
}

int limit_check_alarms(const struct fs *fs, const struct account *account, struct reason *reason)
{
	return check_limit(account, account->alarms, fs->config->max_alarms, "alarms", "max_alarms",
			   reason);
}

int limit_check_waiting_reads(const struct fs *fs, const struct account *account,
			      struct reason *reason)
{
	return check_limit(account, account->waiting_reads, fs->config->max_waiting_reads,
			   "waiting reads", "max_waiting_reads", reason);
}

int limit_check_open_files(fuse_req_t request, fuse_ino_t inode, struct reason *reason)
{
	const struct account *account = account_of(request);
	const uint32_t limit = fs_of(request)->config->max_open_files;

	if (!account)
		return reason_set(reason, ENOMEM, "the daemon is out of memory");
	if (inode == INODE_ERROR && account->open_files < (uint64_t)limit + ERROR_FILES_SPARE)
		return 0;
	return check_limit(account, account->open_files, limit, "open files", "max_open_files",
			   reason);
}

bool limit_memory_is_exceeded(const struct account *account)
{
	return account->uid != 0 && account->buffered > CHARGED_MEMORY_MAX;
}

void record_refusal(fuse_req_t request, fuse_ino_t inode, const char *name, const char *reason)
{
	const struct node_path path = node_path(fs_of(request), inode, name);
	struct account *account = account_of(request);
	char *line = NULL;

	if (!account || asprintf(&line, "%s: %s", path.text, reason) < 0)
		return;
	sanitize_text(line);
	free(account->refusal);
	account->refusal = line;
	store_touch_account(account);
}

void refuse_request(fuse_req_t request, fuse_ino_t inode, const char *name, int result,
		    const char *reason)
{
	record_refusal(request, inode, name, reason);
	reply_error(request, -result);
}
