#include "state/schema.h"

#include <stdio.h>
#include <string.h>

#include "state/checksum.h"

/*
 * From the top, a row's checksum holds the low bits of its id, a hash of the id of the boot that
 * wrote it, and a hash of its other columns. The id shows when the checksum came with a copy of
 * an earlier row.
 */
enum {
	CONTENT_BITS = 24,
	BOOT_BITS = 16,
	ID_BITS = 23,
	SQL_SIZE = 128
};

int schema_migrate(sqlite3 *connection)
{
	sqlite3_stmt *query = NULL;
	int code = sqlite3_prepare_v2(connection, "PRAGMA user_version", -1, &query, NULL);
	int version = FORMAT_VERSION;
	char sql[SQL_SIZE];

	if (code == SQLITE_OK && sqlite3_step(query) == SQLITE_ROW)
		version = sqlite3_column_int(query, 0);
	if (code == SQLITE_OK)
		code = sqlite3_finalize(query);
	for (; version >= 0 && version < FORMAT_VERSION && code == SQLITE_OK; version++) {
		snprintf(sql, sizeof(sql), "PRAGMA application_id = %d; PRAGMA user_version = %d",
			 FORMAT_APPLICATION, version + 1);
		code = sqlite3_exec(connection, sql, NULL, NULL, NULL);
		if (code == SQLITE_OK)
			code = sqlite3_exec(connection, record_migrations[version], NULL, NULL,
					    NULL);
	}
	return code;
}

int schema_open_in_memory(sqlite3 **connection)
{
	const int code = sqlite3_open(":memory:", connection);

	return code == SQLITE_OK ? schema_migrate(*connection) : code;
}

int schema_count_columns(sqlite3 *connection, int *count)
{
	sqlite3_stmt *select = NULL;
	const int code = sqlite3_prepare_v2(connection, record_select_sql, -1, &select, NULL);

	*count = sqlite3_column_count(select);
	sqlite3_finalize(select);
	return code;
}

static uint64_t low_bits(uint64_t number, unsigned int count)
{
	return number & ((UINT64_C(1) << count) - 1);
}

static uint64_t fold(uint32_t sum, unsigned int bits)
{
	return low_bits(sum ^ sum >> bits, bits);
}

static uint64_t hash_boot(const char *boot_id)
{
	return fold(checksum_add(CHECKSUM_START, boot_id, strlen(boot_id)), BOOT_BITS);
}

/* The same on every CPU. Most numbers are 0, and cost one step. */
static uint32_t add_value(uint32_t sum, sqlite3_value *value)
{
	const int type = sqlite3_value_type(value);

	sum = checksum_add_byte(sum, (uint8_t)type);
	if (type == SQLITE_INTEGER) {
		for (uint64_t rest = (uint64_t)sqlite3_value_int64(value); rest; rest >>= 8)
			sum = checksum_add_byte(sum, (uint8_t)rest);
	} else if (type == SQLITE_TEXT) {
		const unsigned char *text = sqlite3_value_text(value);

		sum = checksum_add(sum, text, text ? (size_t)sqlite3_value_bytes(value) : 0);
	}
	return sum;
}

/* The SQL function row_checksum(ID, COLUMN...). */
static void row_checksum(sqlite3_context *context, int count, sqlite3_value **values)
{
	const uint64_t id = low_bits((uint64_t)sqlite3_value_int64(values[0]), ID_BITS);
	const uint64_t boot = hash_boot(sqlite3_user_data(context));
	uint32_t sum = CHECKSUM_START;

	for (int i = 1; i < count; i++)
		sum = add_value(sum, values[i]);
	sqlite3_result_int64(context, (int64_t)((id << BOOT_BITS | boot) << CONTENT_BITS |
						fold(sum, CONTENT_BITS)));
}

static void append_parameters(sqlite3_str *sql, int count)
{
	for (int i = 1; i <= count; i++)
		sqlite3_str_appendf(sql, "%s?%d", i > 1 ? "," : "", i);
}

int schema_prepare_put(sqlite3 *connection, char *boot_id, sqlite3_stmt **put)
{
	int columns = 0;
	int code = schema_count_columns(connection, &columns);

	if (code == SQLITE_OK)
		code = sqlite3_create_function(connection, "row_checksum", -1, SQLITE_UTF8, boot_id,
					       row_checksum, NULL, NULL);
	if (code != SQLITE_OK)
		return code;

	sqlite3_str *sql = sqlite3_str_new(NULL);

	sqlite3_str_appendall(sql, "INSERT OR REPLACE INTO alarm VALUES (");
	append_parameters(sql, columns - 1);
	sqlite3_str_appendall(sql, ", row_checksum(");
	append_parameters(sql, columns - 1);
	sqlite3_str_appendall(sql, "))");

	char *text = sqlite3_str_finish(sql);

	code = text ? sqlite3_prepare_v2(connection, text, -1, put, NULL) : SQLITE_NOMEM;
	sqlite3_free(text);
	return code;
}

bool schema_has_checksum(sqlite3_stmt *row)
{
	const char *name = sqlite3_column_name(row, sqlite3_column_count(row) - 1);

	return name && strcmp(name, "checksum") == 0;
}

static uint64_t checksum_of(sqlite3_stmt *row)
{
	return (uint64_t)sqlite3_column_int64(row, sqlite3_column_count(row) - 1);
}

enum row_soundness schema_check_row(sqlite3_stmt *row)
{
	const int last = sqlite3_column_count(row) - 1;

	if (sqlite3_column_type(row, last) == SQLITE_NULL)
		return ROW_UNCHECKED;

	const uint64_t checksum = checksum_of(row);
	const uint64_t id = (uint64_t)sqlite3_column_int64(row, 0);
	const uint64_t made_for = checksum >> (BOOT_BITS + CONTENT_BITS);
	uint32_t sum = CHECKSUM_START;

	if (made_for != low_bits(id, ID_BITS))
		return made_for > 0 && made_for < id ? ROW_UNCHECKED : ROW_DAMAGED;
	for (int i = 1; i < last; i++)
		sum = add_value(sum, sqlite3_column_value(row, i));
	return low_bits(checksum, CONTENT_BITS) == fold(sum, CONTENT_BITS) ? ROW_SOUND
									   : ROW_DAMAGED;
}

bool schema_row_is_from(sqlite3_stmt *row, const char *boot_id)
{
	const uint64_t checksum = checksum_of(row);

	return checksum && low_bits(checksum >> CONTENT_BITS, BOOT_BITS) == hash_boot(boot_id);
}
