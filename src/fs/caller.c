#include "fs/caller.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/node.h"
#include "fs/reply.h"
#include "os/process.h"
#include "state/image.h"
#include "text/sanitize.h"

/* What one user's unread listings and events may take up. */
enum {
	CHARGED_MEMORY_MAX = 32 * 1024 * 1024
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
	       (fs->has_wake_group && is_in_group(caller, fs->wake_gid));
}

int caller_explain_wake(const struct fs *fs, struct reason *reason)
{
	return reason_set(reason, EACCES,
			  "only root and the group %s may set alarms that wake the machine; join "
			  "that group and log in again, or use rtc/ or elapsed_realtime/",
			  fs->config->wake_group);
}

bool caller_is_over_memory_limit(const struct account *account)
{
	return account->uid != 0 && account->buffered > CHARGED_MEMORY_MAX;
}

bool caller_charge_memory(struct account *account, ptrdiff_t bytes)
{
	if (bytes > 0 && account->uid != 0 &&
	    account->buffered + (size_t)bytes > CHARGED_MEMORY_MAX)
		return false;
	account->buffered += (size_t)bytes;
	return true;
}

int caller_check_limit(const struct account *account, uint32_t used, uint32_t limit,
		       const char *what, const char *key, struct reason *reason)
{
	if (account->uid == 0 || used < limit)
		return 0;
	return reason_set(reason, EDQUOT,
			  "you have reached your limit of %lu %s; give some up, or have %s raised",
			  (unsigned long)limit, what, key);
}

void caller_record_refusal(fuse_req_t request, fuse_ino_t inode, const char *name,
			   const char *reason)
{
	struct fs *fs = fs_of(request);
	struct account *account = accounts_get(&fs->engine->accounts, fuse_req_ctx(request)->uid);
	char *line = NULL;

	if (!account || asprintf(&line, "%s: %s", node_path(fs, inode, name).text, reason) < 0)
		return;
	sanitize_text(line);
	free(account->refusal);
	account->refusal = line;
	image_touch_account(account);
}

void caller_refuse(fuse_req_t request, fuse_ino_t inode, const char *name, int result,
		   const char *reason)
{
	caller_record_refusal(request, inode, name, reason);
	reply_error(request, -result);
}
