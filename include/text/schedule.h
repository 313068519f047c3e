/* The part of a command that says when it fires: WHEN, `every` or both, and `until`. */
#ifndef ALARMFS_TEXT_SCHEDULE_H
#define ALARMFS_TEXT_SCHEDULE_H

#include "text/command.h"

/*
 * Fills in the command's `when`, `period`, `calendar`, `until`, `catches_up` and `warning` from
 * `text`, which is folded and trimmed, and is cut up on the way. The caller ends with
 * command_finish(), after a failure too.
 */
int schedule_parse(char *text, const struct command_context *context, struct command *command,
		   struct reason *reason);

#endif
