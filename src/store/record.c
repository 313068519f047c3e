#include "store/record.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "text/command.h"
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
};

/* In the table's order. */
enum column {
	COLUMN_ID,
	COLUMN_TYPE,
	COLUMN_UID,
	COLUMN_GID,
	COLUMN_MODE,
	COLUMN_DUE,
	COLUMN_SNOOZE,
	COLUMN_PERIOD,
	COLUMN_WINDOW,
	COLUMN_STALE,
	COLUMN_HOLD,
	COLUMN_LEAD,
	COLUMN_FIRE_DUE,
	COLUMN_FIRE_COUNT,
	COLUMN_MISSED,
	COLUMN_ANCHORED,
	COLUMN_ANCHOR,
	COLUMN_LOCAL,
	COLUMN_NAME,
	COLUMN_CALENDAR,
	COLUMN_LABEL,
	NUMBER_COLUMNS = COLUMN_NAME,
};

const char record_put_sql[] =
	"INSERT OR REPLACE INTO alarm VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)";
const char record_select_sql[] = "SELECT * FROM alarm ORDER BY id";

static bool copy_text(char **copy, const char *text)
{
	*copy = text ? strdup(text) : NULL;
	return *copy || !text;
}

static int copy_texts(struct record *record, const char *name, const char *calendar,
		      const char *label)
{
	record->timing.calendar = NULL;
	record->timing.label = NULL;
	return copy_text(&record->name, name) && copy_text(&record->calendar, calendar) &&
			       copy_text(&record->timing.label, label)
		       ? 0
		       : -ENOMEM;
}

int record_init_from_draft(struct record *record, const struct draft *draft)
{
	const struct calendar *calendar = draft->timing.calendar;

	*record = (struct record){
		.id = draft->alarm->id,
		.removed = draft->removed,
		.type = draft->alarm->type,
		.owner = draft->owner,
		.timing = draft->timing,
	};
	return copy_texts(record, draft->name, calendar ? calendar_text(calendar) : NULL,
			  draft->timing.label);
}

void record_finish(struct record *record)
{
	free(record->name);
	free(record->calendar);
	free(record->timing.label);
}

void record_bind(const struct record *record, sqlite3_stmt *put)
{
	const struct timing *timing = &record->timing;
	const int64_t numbers[NUMBER_COLUMNS] = {
		[COLUMN_ID] = record->id,
		[COLUMN_TYPE] = record->type,
		[COLUMN_UID] = record->owner.uid,
		[COLUMN_GID] = record->owner.gid,
		[COLUMN_MODE] = record->owner.mode,
		[COLUMN_DUE] = timing->due,
		[COLUMN_SNOOZE] = timing->snooze,
		[COLUMN_PERIOD] = timing->period,
		[COLUMN_WINDOW] = timing->options.window,
		[COLUMN_STALE] = timing->options.stale,
		[COLUMN_HOLD] = timing->options.hold,
		[COLUMN_LEAD] = timing->options.lead,
		[COLUMN_FIRE_DUE] = timing->fire.due,
		[COLUMN_FIRE_COUNT] = (int64_t)timing->fire.count,
		[COLUMN_MISSED] = timing->missed,
		[COLUMN_ANCHORED] = timing->anchored,
		[COLUMN_ANCHOR] = timing->anchor,
		[COLUMN_LOCAL] = timing->local,
	};

	for (int column = 0; column < NUMBER_COLUMNS; column++)
		sqlite3_bind_int64(put, column + 1, numbers[column]);
	sqlite3_bind_text(put, COLUMN_NAME + 1, record->name, -1, SQLITE_STATIC);
	sqlite3_bind_text(put, COLUMN_CALENDAR + 1, record->calendar, -1, SQLITE_STATIC);
	sqlite3_bind_text(put, COLUMN_LABEL + 1, timing->label, -1, SQLITE_STATIC);
}

static bool numbers_are_sound(const int64_t numbers[NUMBER_COLUMNS])
{
	for (int column = COLUMN_PERIOD; column <= COLUMN_LEAD; column++)
		if (numbers[column] < 0)
			return false;
	return numbers[COLUMN_ID] > 0 && numbers[COLUMN_ID] < INT64_MAX / 2 &&
	       (uint64_t)numbers[COLUMN_TYPE] < TYPE_COUNT &&
	       (uint64_t)numbers[COLUMN_UID] <= UINT32_MAX &&
	       (uint64_t)numbers[COLUMN_GID] <= UINT32_MAX &&
	       (uint64_t)numbers[COLUMN_MODE] <= 0777;
}

static bool texts_are_sound(const char *name, const char *label)
{
	if (label && (strlen(label) > COMMAND_LINE_MAX || strchr(label, '\n')))
		return false;
	return name && name[0] && strlen(name) <= ALARM_NAME_MAX && !strchr(name, '/') &&
	       !sanitize_has_control(name);
}

int record_init_from_row(struct record *record, sqlite3_stmt *select)
{
	const char *name = (const char *)sqlite3_column_text(select, COLUMN_NAME);
	const char *label = (const char *)sqlite3_column_text(select, COLUMN_LABEL);
	int64_t numbers[NUMBER_COLUMNS];

	*record = (struct record){0};
	for (int column = 0; column < NUMBER_COLUMNS; column++) {
		if (sqlite3_column_type(select, column) != SQLITE_INTEGER)
			return -EBADMSG;
		numbers[column] = sqlite3_column_int64(select, column);
	}
	if (!numbers_are_sound(numbers) || !texts_are_sound(name, label))
		return -EBADMSG;
	record->id = numbers[COLUMN_ID];
	record->type = (enum alarm_type)numbers[COLUMN_TYPE];
	record->owner = (struct ownership){(uid_t)numbers[COLUMN_UID], (gid_t)numbers[COLUMN_GID],
					   (mode_t)numbers[COLUMN_MODE]};
	record->timing = (struct timing){
		.due = numbers[COLUMN_DUE],
		.snooze = numbers[COLUMN_SNOOZE],
		.period = numbers[COLUMN_PERIOD],
		.options.window = numbers[COLUMN_WINDOW],
		.options.stale = numbers[COLUMN_STALE],
		.options.hold = numbers[COLUMN_HOLD],
		.options.lead = numbers[COLUMN_LEAD],
		.fire = {numbers[COLUMN_FIRE_DUE], (uint64_t)numbers[COLUMN_FIRE_COUNT]},
		.missed = numbers[COLUMN_MISSED] != 0,
		.anchored = numbers[COLUMN_ANCHORED] != 0,
		.anchor = numbers[COLUMN_ANCHOR],
		.local = numbers[COLUMN_LOCAL],
	};
	return copy_texts(record, name, (const char *)sqlite3_column_text(select, COLUMN_CALENDAR),
			  label);
}
