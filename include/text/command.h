/* Parses one written line into a command. */
#ifndef ALARMFS_TEXT_COMMAND_H
#define ALARMFS_TEXT_COMMAND_H

#include <stddef.h>

#include "core/command.h"
#include "core/type.h"
#include "text/reason.h"

enum {
	COMMAND_LINE_MAX = 1024
};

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

#endif
