/*
 * Parses the part of a line that says when an alarm fires. when.c lists the forms. Each `text` here
 * has been through unicode_fold() and unicode_trim().
 */
#ifndef ALARMFS_TEXT_WHEN_H
#define ALARMFS_TEXT_WHEN_H

#include "text/command.h"

/*
 * Reads all of `text` as one time. A missing day or year means the next such time, or if `nearest`
 * is set the nearest one, past or not. Returns 0, or -EINVAL or -ERANGE with a reason.
 */
int when_parse(const char *text, const struct command_context *context, bool nearest,
	       struct when *when, struct reason *reason);

/*
 * Reads one time or a series, and fills in the command's `when`, `period`, `calendar`, `until`,
 * `catches_up` and `warning`. Writes NULs into `text`. Returns 0, or -EINVAL, -ERANGE or -ENOMEM
 * with a reason. The caller ends with command_finish(), after a failure too.
 */
int when_parse_schedule(char *text, const struct command_context *context, struct command *command,
			struct reason *reason);

/* Refuses `text`, with -ERANGE, if `span` from now is not before NSEC_LIMIT. */
int when_check_reach(const char *text, nsec_t span, const struct command_context *context,
		     struct reason *reason);

#endif
