/* What the handlers that change an alarm's name or owner share: store first, and then change. */
#ifndef ALARMFS_FS_EDIT_H
#define ALARMFS_FS_EDIT_H

#include "fs/context.h"

/*
 * A change that is being stored. The kernel holds off other changes to the alarm meanwhile. But
 * the alarm may fire and remove itself, and a name that was free may be taken.
 */
struct edit {
	fuse_req_t request;
	struct alarm *alarm;
	/* Makes the change and answers. If it no longer can, it changes nothing and fails. */
	int (*make)(struct edit *edit, struct reason *reason);
	struct ownership owner;
	char *new_name;
	struct alarm *replaced; /* what had `new_name` when the rename was committed, or NULL */
	bool may_replace;
};

/* Commits the drafts, and then runs `plan.make`, or refuses the request. Takes over `new_name`. */
void edit_commit(struct edit plan, const struct draft *drafts, size_t count, bool durable);
/* Answers with success, once the timers and the RTC reflect the change. Returns 0. */
int edit_answer(struct edit *edit, struct reason *unused);

/* Refuses a change to something that is not an alarm. */
void edit_refuse_fixed(fuse_req_t request, fuse_ino_t inode, const char *name);
/* Fails with -ENAMETOOLONG or -EINVAL for a name that no alarm may have. */
int edit_check_name(const char *name, struct reason *reason);

#endif
