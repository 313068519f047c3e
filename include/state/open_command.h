/*
 * A command that was accepted, but takes effect only when its descriptor is closed, because it had
 * no newline. Until then, whatever is stored for its alarm has the command applied.
 */
#ifndef ALARMFS_STATE_OPEN_COMMAND_H
#define ALARMFS_STATE_OPEN_COMMAND_H

#include "state/draft.h"

enum {
	OPEN_COMMAND_BUCKETS = 256
};

/* All zeroes is one that is not in force. While it is, neither it nor `command` may move. */
struct open_command {
	struct list link;
	const struct alarm *alarm;
	const struct command *command;
	nsec_t written; /* on the alarm's clock */
};

struct open_commands {
	struct list buckets[OPEN_COMMAND_BUCKETS]; /* by the alarm's id */
};

void open_commands_init(struct open_commands *all);
void open_command_begin(struct open_commands *all, struct open_command *open,
			const struct alarm *alarm, const struct command *command, nsec_t written);
/* Harmless for one that is not in force. */
void open_command_end(struct open_command *open);

/* Applies the commands that are open on the draft's alarm, in the order in which they began. */
void open_commands_apply(const struct open_commands *all, struct draft *draft);

#endif
