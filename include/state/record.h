/* An alarm as it is stored: as a row of the database, or as bytes. And the database's schema. */
#ifndef ALARMFS_STATE_RECORD_H
#define ALARMFS_STATE_RECORD_H

#include <sqlite3.h>

#include "state/draft.h"
#include "text/command.h"

/* SQLite's user_version and application_id. */
enum {
	FORMAT_VERSION = 2,
	FORMAT_APPLICATION = 0x616c726d
};

/* Room for any encoded record. A usual one takes about 100 bytes. */
enum {
	RECORD_ENCODED_MAX = 8 * COMMAND_LINE_MAX
};

/* Shares no memory with its alarm, so that another thread may read it. */
struct record {
	alarm_id_t id;
	bool removed;
	enum alarm_type type;
	struct ownership owner;
	struct timing timing; /* with the record's own label, and no calendar or line */
	char *name;
	char *calendar;
	char *line;
	bool lacks_past; /* written in format 1; see correction_infer_past() */
};

/* The SQL that takes a database from format N to N + 1. Format 0 is an empty file. */
extern const char *const record_migrations[FORMAT_VERSION];

/* Works on a database of any format up to the present one, with no migration. */
extern const char record_select_sql[];

/* The caller must call record_finish() after either of these, also if it fails. */
/* -EBADMSG for a row that no alarmfs can have written. */
int record_init_from_row(struct record *record, sqlite3_stmt *select);
/* Takes exactly the bytes of one record. -EBADMSG if they are none, -EPROTO for a later format. */
int record_decode(struct record *record, const uint8_t *bytes, size_t size);
void record_finish(struct record *record);

void record_bind(const struct record *record, sqlite3_stmt *put);

/* Writes a self-contained form that later releases can decode, and returns its length. */
size_t record_encode_draft(const struct draft *draft, uint8_t bytes[RECORD_ENCODED_MAX]);

/*
 * Makes the timing for engine_restore(): parses the calendar, moves the label and the line out of
 * the record, and follows a change of zone. `wall_now` is the wall clock. Fails with -ENOMEM, or
 * with -EBADMSG for a calendar that cannot be read.
 */
int record_take_timing(struct record *record, const struct zone_source *zones, nsec_t wall_now,
		       struct timing *timing);

#endif
