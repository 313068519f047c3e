/* The WHEN of a command: a timestamp, a relative time, or a date and time. */
#ifndef ALARMFS_TEXT_TIME_WHEN_H
#define ALARMFS_TEXT_TIME_WHEN_H

#include "text/command.h"

/* Reads the whole of `text`, which is folded and trimmed. Returns 0, -EINVAL or -ERANGE. */
int when_parse(const char *text, const struct command_context *context, struct when *when,
	       struct reason *reason);

/* Refuses, with -ERANGE, a span that ends beyond NSEC_LIMIT if it starts now. */
int when_check_reach(const char *text, nsec_t span, const struct command_context *context,
		     struct reason *reason);

#endif
