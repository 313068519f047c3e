/* Parses one written line into a command. command.c lists the forms. */
#ifndef ALARMFS_TEXT_COMMAND_H
#define ALARMFS_TEXT_COMMAND_H

#include <stddef.h>

#include "core/command.h"
#include "core/type.h"
#include "text/reason.h"

enum {
	COMMAND_LINE_MAX = 1024
};

/* What the meaning of a line depends on. */
struct command_context {
	enum alarm_type type;
	nsec_t now; /* on the type's clock */
	const struct zone_source *zones;
};

/*
 * `line` is `length` raw bytes without the newline. Returns 0, or -EINVAL, -ERANGE, -EMSGSIZE or
 * -ENOMEM with a reason. On success the caller ends with command_finish().
 */
int command_parse(const char *line, size_t length, const struct command_context *context,
		  struct command *command, struct reason *reason);

/*
 * The same for an alarm that was last set by `line_in_force`, which may be NULL. `ensure` of that
 * line is never refused: if its date has passed or its zone is gone, the command is VERB_KEEP.
 */
int command_parse_for(const char *line_in_force, const char *line, size_t length,
		      const struct command_context *context, struct command *command,
		      struct reason *reason);

/*
 * Reads a line that sets the wall clock, and so holds only a time. A day or a year that is left out
 * means the nearest such time, and not the next as for an alarm.
 */
int command_parse_clock(const char *line, const struct command_context *context, nsec_t *instant,
			struct reason *reason);

/*
 * Sets the option `name`, as a line or the config file gives it. `label` is not such an option.
 * Returns 0, or -EINVAL or -ERANGE with a reason, also if the option has been set before.
 */
int command_parse_option(struct options *options, const char *name, const char *value,
			 struct reason *reason);

#endif
