/*
 * An alarm as it is stored. A record has two forms, which share one table of columns: a row of the
 * database, and a run of bytes for the journal and the images. The database's schema is here too.
 */
#ifndef ALARMFS_STATE_RECORD_H
#define ALARMFS_STATE_RECORD_H

#include <sqlite3.h>

#include "state/store.h"

enum {
	FORMAT_VERSION = 2,              /* SQLite's user_version */
	FORMAT_APPLICATION = 0x616c726d, /* and its application_id */
	/* Room for any record as bytes. A usual one takes about 100. */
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
	bool is_format_1; /* and so it lacks the later columns; see correction_infer_past() */
};

/* What a row's checksum says of it. */
enum row_soundness {
	ROW_UNCHECKED, /* it is from format 1, or was edited or copied with sqlite3(1) */
	ROW_SOUND,
	ROW_DAMAGED,
};

/* Alarms on the other clocks are discarded by a reboot. */
static inline bool type_survives_reboot(enum alarm_type type)
{
	return type_table[type].base == BASE_WALL;
}

/* Adds bytes to a 32-bit FNV-1a hash, which changes whenever any one byte does. */
uint32_t checksum_add(uint32_t sum, const void *bytes, size_t length);
#define CHECKSUM_START UINT32_C(2166136261)

/*
 * Makes the timing for engine_restore(): parses the calendar, moves the label and the line out of
 * the record, and follows a change of zone. Fails with -ENOMEM, or with -EBADMSG for a calendar
 * that cannot be read.
 */
int record_take_timing(struct record *record, const struct zone_source *zones, nsec_t wall_now,
		       struct timing *timing);
/* Must follow record_decode() and record_init_from_row(), even if they fail. */
void record_finish(struct record *record);

/* Writes the draft's record as bytes that later releases can decode, and returns their number. */
size_t record_encode_draft(const struct draft *draft, uint8_t bytes[RECORD_ENCODED_MAX]);
/* Fails with -EBADMSG unless the bytes are exactly one record, and -EPROTO for a later format. */
int record_decode(struct record *record, const uint8_t *bytes, size_t size);

/* Selects every row, from a database of any format up to the present one. */
extern const char record_select_sql[];

/* These take the current row of record_select_sql. */
bool row_has_checksum(sqlite3_stmt *row);
enum row_soundness row_check(sqlite3_stmt *row);
/* A hint for when the database's own boot id is lost. It is wrong for one boot in 65,536. */
bool row_is_from_boot(sqlite3_stmt *row, const char *boot_id);
/* Fails with -EBADMSG for a row that no alarmfs can have written. */
int record_init_from_row(struct record *record, sqlite3_stmt *row);

/* Binds the record to a statement from schema_prepare_put(). */
void record_bind(const struct record *record, sqlite3_stmt *put);

/* The SQL that takes a database from format N to N + 1. Format 0 is an empty file. */
extern const char *const schema_migrations[FORMAT_VERSION];

/* The rest return SQLite's codes. */

/* Runs SQL, with the conversions of sqlite3_mprintf(). */
int sql_run(sqlite3 *connection, const char *format, ...);
/* Runs the migrations that the database lacks, within the caller's transaction. */
int schema_migrate(sqlite3 *connection);
/* Makes an empty database of the present format. Close `*connection` even if this fails. */
int schema_open_in_memory(sqlite3 **connection);
/*
 * Prepares the statement that inserts or replaces a row, with a parameter for each column. The
 * checksum is computed, with `boot_id`, which must outlive the connection. If that is NULL, the
 * checksum is one more parameter.
 */
int schema_prepare_put(sqlite3 *connection, char *boot_id, sqlite3_stmt **put);

#endif
