/*
 * The process behind a request, and how a request is refused. The kernel checks modes and sticky
 * directories; these are the rules that it does not know.
 */
#ifndef ALARMFS_FS_CALLER_H
#define ALARMFS_FS_CALLER_H

#include "fs/context.h"

struct caller {
	uid_t uid;
	gid_t gid;
	pid_t thread;  /* 0 if it is outside our pid namespace */
	gid_t *groups; /* the supplementary ones; NULL if they are not known */
	size_t group_count;
};

void caller_init(struct caller *caller, fuse_req_t request);
/* Groups are read from /proc, so only for those who need them. */
void caller_learn_groups(struct caller *caller);
void caller_finish(struct caller *caller);

/* Whether caller_may_see() can depend on the caller's groups. */
bool caller_needs_groups(const struct caller *caller, const struct alarm *alarm);
bool caller_may_see(const struct caller *caller, const struct alarm *alarm);
/* Whether the caller may arm wakeup alarms. */
bool caller_may_wake(const struct caller *caller, const struct fs *fs);
/* Puts the reason for refusing a wakeup alarm in `reason`, and returns -EACCES. */
int caller_explain_wake(const struct fs *fs, struct reason *reason);

bool caller_is_over_memory_limit(const struct account *account);

/*
 * Charges memory to a user, and returns false beyond the limit. A negative `bytes` gives it back.
 */
bool caller_charge_memory(struct account *account, ptrdiff_t bytes);

/* Root has no limits. `what` is in the plural, and `key` is the limit's config key. */
int caller_check_limit(const struct account *account, uint32_t used, uint32_t limit,
		       const char *what, const char *key, struct reason *reason);

/* Keeps the reason for the caller's `error`. The path is as for node_path(). */
void caller_record_refusal(fuse_req_t request, fuse_ino_t inode, const char *name,
			   const char *reason);
/* Keeps the reason for the caller's `error`, and replies with `result`, a negative errno. */
void caller_refuse(fuse_req_t request, fuse_ino_t inode, const char *name, int result,
		   const char *reason);

#endif
