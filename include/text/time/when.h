/* The WHEN of a command: a timestamp, a relative time, or a date and time. */
#ifndef ALARMFS_TEXT_TIME_WHEN_H
#define ALARMFS_TEXT_TIME_WHEN_H

#include "text/command.h"
#include "text/time/walltime.h"

/* Reads the whole of `text`, which is folded and trimmed. Returns 0, -EINVAL or -ERANGE. */
int when_parse(const char *text, const struct command_context *context, struct when *when,
	       struct reason *reason);

/* when_parse() for setting the clock: what is left out means the nearest such time, past or not. */
int when_parse_nearest(const char *text, const struct command_context *context, nsec_t *instant,
		       struct reason *reason);

/* How the start or the end of a series is read. struct walltime_context describes the fields. */
struct when_use {
	enum bare_day bare_day;
	const struct zone *day_zone;
	nsec_t after;
};

/*
 * when_parse() for the bounds of a series. `warning` is filled in if the text may not mean what its
 * writer thinks, and is else left alone.
 */
int when_parse_bound(const char *text, const struct command_context *context, struct when_use use,
		     struct walltime *time, struct reason *warning, struct reason *reason);

/* Refuses, with -ERANGE, a span that ends beyond NSEC_LIMIT if it starts now. */
int when_check_reach(const char *text, nsec_t span, const struct command_context *context,
		     struct reason *reason);

#endif
