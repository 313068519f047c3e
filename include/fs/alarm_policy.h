/* What the config adds to a command, and what it forbids. */
#ifndef ALARMFS_FS_ALARM_POLICY_H
#define ALARMFS_FS_ALARM_POLICY_H

#include "fs/handle.h"

/*
 * Fills in the defaults, checks the command against the limits, and tries it on `timing`, a copy of
 * the alarm's. `may_arm` is false for a user who may not set alarms of this type.
 */
int policy_try(const struct handle *handle, bool may_arm, struct command *command,
	       struct timing *timing, nsec_t now, struct reason *reason);

/* Returns 0 if the user may have one more alarm, else -EDQUOT with a reason. */
int policy_check_alarm_limit(const struct fs *fs, const struct account *account,
			     struct reason *reason);

#endif
