/* An alarm's fields as text: the columns of `list`, and the extended attributes. */
#ifndef ALARMFS_FS_TREE_FIELDS_H
#define ALARMFS_FS_TREE_FIELDS_H

#include "../context.h"
#include "text/command.h"

enum field {
	FIELD_TYPE,
	FIELD_NAME,
	FIELD_STATE,
	FIELD_DUE,
	FIELD_NEXT,
	FIELD_REPEAT,
	FIELD_WAITERS,
	FIELD_OWNER,
	FIELD_LABEL,
	COLUMN_COUNT, /* of the columns of `list`; the fields below are attributes only */
	FIELD_LINE = COLUMN_COUNT,
	FIELD_LEFT,
	FIELD_WINDOW,
	FIELD_STALE,
	FIELD_HOLD,
	FIELD_LEAD,
	FIELD_RANDOM,
	FIELD_OCCURRENCES, /* count= */
	FIELD_THEN,
	FIELD_COUNT,
};

enum {
	FIELD_SIZE = 2 * COMMAND_LINE_MAX
};

extern const char *const field_names[FIELD_COUNT];

/* Writes one field of the alarm into `text`, and returns its length. */
size_t field_format(char text[FIELD_SIZE], enum field field, const struct alarm *alarm,
		    const struct zone *zone, const struct moment *now);

#endif
