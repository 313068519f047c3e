/* The columns of a record, which its row and its byte form share. For store/record*.c only. */
#ifndef ALARMFS_STATE_RECORD_COLUMNS_H
#define ALARMFS_STATE_RECORD_COLUMNS_H

#include "state/record.h"

/* A column, and the member of struct record that holds it. */
struct column {
	size_t offset;
	size_t size; /* of an integer or a bool; 0 for a text */
	int64_t least;
	int64_t most;
	int64_t usual; /* what NULL stands for, and what takes the least room when encoded */
};

enum {
	FORMAT_1_COLUMNS = 21,
	COLUMN_SET_AT = FORMAT_1_COLUMNS + 1,
	COLUMN_COUNT = 37,
	/* The longest calendar or line. Together with the rest they fit RECORD_ENCODED_MAX. */
	TEXT_MAX = 2 * COMMAND_LINE_MAX,
};

extern const struct column record_columns[];

int64_t column_get_number(const struct record *record, const struct column *column);
/* Returns false, and sets nothing, for a number that is out of the column's range. */
bool column_set_number(struct record *record, const struct column *column, int64_t number);
const char *column_get_text(const struct record *record, const struct column *column);
/* Gives the record its own copy of a text, which may be NULL. Returns 0 or -ENOMEM. */
int column_set_text(struct record *record, const struct column *column, const char *text,
		    size_t length);

/* Whether the columns of a record that was read fit together, and its texts could be an alarm's. */
bool record_is_sound(const struct record *record);

#endif
