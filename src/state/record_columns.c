#include "state/record_columns.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "text/sanitize.h"

/*
 * Times are nanoseconds on the type's clock, and the greatest integer is "never". A released step
 * is never edited: a change to the format is a further step, and a greater FORMAT_VERSION.
 */
const char *const record_migrations[FORMAT_VERSION] = {
	"CREATE TABLE alarm ("
	" id INTEGER PRIMARY KEY, type INTEGER NOT NULL,"
	" uid INTEGER NOT NULL, gid INTEGER NOT NULL, mode INTEGER NOT NULL,"
	" due INTEGER NOT NULL, snooze INTEGER NOT NULL, period INTEGER NOT NULL,"
	" window_span INTEGER NOT NULL, stale INTEGER NOT NULL,"
	" hold INTEGER NOT NULL, lead INTEGER NOT NULL,"
	" fire_due INTEGER NOT NULL, fire_count INTEGER NOT NULL, missed INTEGER NOT NULL,"
	" anchored INTEGER NOT NULL, anchor INTEGER NOT NULL, anchor_local INTEGER NOT NULL,"
	" name TEXT NOT NULL, calendar TEXT, label TEXT);"
	"CREATE TABLE machine ("
	" boot_id TEXT NOT NULL, rtc_ours INTEGER NOT NULL, rtc_displaced INTEGER NOT NULL);"
	"INSERT INTO machine VALUES ('', 0, 0);",

	/* A row from format 1 has NULL in all of these. */
	"ALTER TABLE alarm ADD COLUMN line TEXT;"
	"ALTER TABLE alarm ADD COLUMN set_at INTEGER;"
	"ALTER TABLE alarm ADD COLUMN start INTEGER;"
	"ALTER TABLE alarm ADD COLUMN start_floats INTEGER;"
	"ALTER TABLE alarm ADD COLUMN is_span INTEGER;"
	"ALTER TABLE alarm ADD COLUMN last_occurrence INTEGER;"
	"ALTER TABLE alarm ADD COLUMN paused_at INTEGER;"
	"ALTER TABLE alarm ADD COLUMN then_flags INTEGER;"
	"ALTER TABLE alarm ADD COLUMN until INTEGER;"
	"ALTER TABLE alarm ADD COLUMN until_local INTEGER;"
	"ALTER TABLE alarm ADD COLUMN until_floats INTEGER;"
	"ALTER TABLE alarm ADD COLUMN count_limit INTEGER;"
	"ALTER TABLE alarm ADD COLUMN consumed INTEGER;"
	"ALTER TABLE alarm ADD COLUMN random_span INTEGER;"
	"ALTER TABLE alarm ADD COLUMN seed INTEGER;"
	"ALTER TABLE alarm ADD COLUMN delay INTEGER;"
	"ALTER TABLE machine ADD COLUMN rtc_at_range INTEGER NOT NULL DEFAULT 0;"
	/* The store's own, and no part of a record. An edit with sqlite3(1) clears it. */
	"ALTER TABLE alarm ADD COLUMN checksum INTEGER;"
	"CREATE TRIGGER edited AFTER UPDATE ON alarm"
	" BEGIN UPDATE alarm SET checksum = NULL WHERE id = NEW.id; END;",
};

#define NUMBER(member, least, most, usual)                                                         \
	{                                                                                          \
		offsetof(struct record, member), sizeof(((struct record *)0)->member), least,      \
			most, usual                                                                \
	}
#define TIME(member, usual) NUMBER(member, INT64_MIN, INT64_MAX, usual)
#define SPAN(member, usual) NUMBER(member, 0, INT64_MAX, usual)
#define FLAG(member) NUMBER(member, 0, 1, 0)
#define TEXT(member)                                                                               \
	{                                                                                          \
		.offset = offsetof(struct record, member)                                          \
	}

/* In the order of the table and of the encoding. A new format adds to the end, and only there. */
const struct column record_columns[] = {
	NUMBER(id, 1, INT64_MAX / 2 - 1, 0),
	NUMBER(type, 0, TYPE_COUNT - 1, 0),
	NUMBER(owner.uid, 0, UINT32_MAX, 0),
	NUMBER(owner.gid, 0, UINT32_MAX, 0),
	NUMBER(owner.mode, 0, 0777, 0600),
	TIME(timing.due, 0),
	TIME(timing.snooze, NSEC_NEVER),
	SPAN(timing.period, 0),
	SPAN(timing.options.window, 0),
	SPAN(timing.options.stale, NSEC_NEVER),
	SPAN(timing.options.hold, 0),
	SPAN(timing.options.lead, 0),
	TIME(timing.fire.due, 0),
	NUMBER(timing.fire.count, INT64_MIN, INT64_MAX, 0),
	FLAG(timing.missed),
	FLAG(timing.anchored),
	TIME(timing.anchor, 0),
	TIME(timing.local, 0),
	TEXT(name),
	TEXT(calendar),
	TEXT(timing.label),
	/* Format 2. */
	TEXT(line),
	TIME(timing.set_at, 0),
	TIME(timing.start, 0),
	FLAG(timing.start_floats),
	FLAG(timing.is_span),
	TIME(timing.last, NO_OCCURRENCE),
	TIME(timing.paused_at, NSEC_NEVER),
	NUMBER(timing.options.then, 0, THEN_SLEEP | THEN_REMOVE, 0),
	TIME(timing.until, NSEC_NEVER),
	TIME(timing.until_local, NSEC_NEVER),
	FLAG(timing.until_floats),
	NUMBER(timing.options.count, 0, UINT32_MAX, 0),
	NUMBER(timing.consumed, 0, UINT32_MAX, 0),
	SPAN(timing.options.random, 0),
	NUMBER(timing.seed, 0, UINT32_MAX, 0),
	SPAN(timing.delay, 0),
};

_Static_assert(sizeof(record_columns) == COLUMN_COUNT * sizeof(struct column), "count the columns");

const char record_select_sql[] = "SELECT * FROM alarm ORDER BY id";

int64_t column_get_number(const struct record *record, const struct column *column)
{
	const void *member = (const char *)record + column->offset;

	if (column->size == sizeof(bool))
		return *(const bool *)member;
	if (column->size == sizeof(uint32_t))
		return *(const uint32_t *)member;
	return *(const int64_t *)member;
}

bool column_set_number(struct record *record, const struct column *column, int64_t number)
{
	void *member = (char *)record + column->offset;

	if (number < column->least || number > column->most)
		return false;
	if (column->size == sizeof(bool))
		*(bool *)member = number;
	else if (column->size == sizeof(uint32_t))
		*(uint32_t *)member = (uint32_t)number;
	else
		*(int64_t *)member = number;
	return true;
}

const char *column_get_text(const struct record *record, const struct column *column)
{
	return *(char *const *)(const void *)((const char *)record + column->offset);
}

static char **text_member(struct record *record, const struct column *column)
{
	return (char **)(void *)((char *)record + column->offset);
}

int column_set_text(struct record *record, const struct column *column, const char *text,
		    size_t length)
{
	char **member = text_member(record, column);

	*member = text ? strndup(text, length) : NULL;
	return *member || !text ? 0 : -ENOMEM;
}

void record_finish(struct record *record)
{
	for (const struct column *column = record_columns; column < record_columns + COLUMN_COUNT;
	     column++)
		if (!column->size)
			free(*text_member(record, column));
}

static bool is_one_line(const char *text, size_t longest)
{
	return !text || (strlen(text) <= longest && !strchr(text, '\n'));
}

bool record_is_sound(const struct record *record)
{
	const struct timing *timing = &record->timing;
	const char *name = record->name;

	if (timing->options.count &&
	    (timing->consumed > timing->options.count ||
	     (timing->consumed == timing->options.count && timing->due != NSEC_NEVER)))
		return false;
	return is_one_line(timing->label, COMMAND_LINE_MAX) &&
	       is_one_line(record->line, TEXT_MAX) && name && name[0] &&
	       strlen(name) <= ALARM_NAME_MAX && !strchr(name, '/') && !sanitize_has_control(name);
}
