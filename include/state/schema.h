/* Bringing a database to the present format, and the checksum that ends each row. */
#ifndef ALARMFS_STATE_SCHEMA_H
#define ALARMFS_STATE_SCHEMA_H

#include "state/record.h"

enum row_soundness {
	ROW_UNCHECKED, /* from format 1, or edited or copied with sqlite3(1) */
	ROW_SOUND,
	ROW_DAMAGED,
};

/* These return SQLite's codes. */

/* Runs the migrations that the database lacks, within the caller's transaction. */
int schema_migrate(sqlite3 *connection);
/* An empty database of the present format. Close `*connection` even if this fails. */
int schema_open_in_memory(sqlite3 **connection);
/* The number of columns in a row, checksum included. */
int schema_count_columns(sqlite3 *connection, int *count);
/* The statement for record_bind(). It adds the checksum. `boot_id` must outlive the connection. */
int schema_prepare_put(sqlite3 *connection, char *boot_id, sqlite3_stmt **put);

/* These take the current row of record_select_sql. */
bool schema_has_checksum(sqlite3_stmt *row);
enum row_soundness schema_check_row(sqlite3_stmt *row);
/* A hint for when the database's own boot id is lost. It is wrong for one boot in 65,536. */
bool schema_row_is_from(sqlite3_stmt *row, const char *boot_id);

#endif
