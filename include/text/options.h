/* The options other than label=, as a command or the config file gives them. */
#ifndef ALARMFS_TEXT_OPTIONS_H
#define ALARMFS_TEXT_OPTIONS_H

#include "core/command.h"
#include "core/type.h"
#include "text/reason.h"

/* Sets the option `name`, which must not have been set before. Returns 0, -EINVAL or -ERANGE. */
int options_set(struct options *options, const char *name, const char *value,
		struct reason *reason);

/* Refuses, with -EINVAL, an option that means nothing on this type. */
int options_check_type(const struct options *options, enum alarm_type type, struct reason *reason);

#endif
