/*
 * The process behind a request: what it may see and use, and how it is told of a refusal. The
 * kernel checks modes and sticky directories. These are the rules that the kernel does not know.
 */
#ifndef ALARMFS_FS_USER_CALLER_H
#define ALARMFS_FS_USER_CALLER_H

#include "../context.h"

struct caller {
	uid_t uid;
	gid_t gid;
	pid_t thread;  /* 0 if it is outside our pid namespace */
	gid_t *groups; /* the supplementary ones; NULL if they are not known */
	size_t group_count;
};

extern const struct saved_field caller_fields[];

void caller_init(struct caller *caller, fuse_req_t request);
/* Reads `groups` from /proc. That is slow, so it is done only where they are needed. */
void caller_learn_groups(struct caller *caller);
void caller_finish(struct caller *caller);

/* Whether caller_may_see() can depend on the caller's groups. */
bool caller_needs_groups(const struct caller *caller, const struct alarm *alarm);
/* Whether the alarm's mode lets the caller read it. Listings and events show only such alarms. */
bool caller_may_see(const struct caller *caller, const struct alarm *alarm);
/* Whether the caller may arm wakeup alarms. */
bool caller_may_wake(const struct caller *caller, const struct fs *fs);
/* Puts the reason for refusing a wakeup alarm in `reason`, and returns -EACCES. */
int explain_may_not_wake(const struct fs *fs, struct reason *reason);

/* Each returns 0 if the user may have one more, else -EDQUOT with a reason. Root has no limits. */
int limit_check_alarms(const struct fs *fs, const struct account *account, struct reason *reason);
int limit_check_waiting_reads(const struct fs *fs, const struct account *account,
			      struct reason *reason);
/* `inode` is the file to be opened. Can also fail with -ENOMEM. */
int limit_check_open_files(fuse_req_t request, fuse_ino_t inode, struct reason *reason);

/* Whether `account->buffered`, what the user's unread listings and events take, is too much. */
bool limit_memory_is_exceeded(const struct account *account);

/* Sets what the user's `error` file shows. `inode` and `name` are as for node_path(). */
void record_refusal(fuse_req_t request, fuse_ino_t inode, const char *name, const char *reason);
/* The same, and replies with `result`, a negative errno. */
void refuse_request(fuse_req_t request, fuse_ino_t inode, const char *name, int result,
		    const char *reason);

#endif
