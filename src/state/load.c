/* Checks the database for damage, and makes alarms of its rows and of the journal's entries. */
#include "load.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "os/clock.h"

/* Boot ids are random. So one that differs from ours in this few characters is ours, garbled. */
enum {
	BOOT_ID_NEAR_MISS = 4
};

enum boot {
	BOOT_UNKNOWN,
	BOOT_THIS,
	BOOT_EARLIER,
};

struct loader {
	const struct load *load;
	const struct state_directory *directory;
	struct reason *reason;
	bool rescuing;         /* the connection is to what rescue_rows() found */
	struct buffer *strays; /* if set, nothing is loaded; see load_strays() */
	sqlite3 *connection;
	int version;
	enum boot boot; /* the one that wrote the database */
};

static int damaged(const struct loader *loader, const char *cause)
{
	return reason_set(loader->reason, EBADMSG, "%s", cause);
}

static int cannot_read(const struct loader *loader, int error, const char *cause)
{
	return reason_set(loader->reason, error == EBADMSG ? EIO : error,
			  "cannot read %s: %s; mend that, or move the file away",
			  loader->directory->database, cause);
}

/*
 * A file is damaged if it makes no sense, or if the device cannot read a part of it. After any
 * other failure it may well be sound.
 */
static int fail(const struct loader *loader, int code)
{
	const int error = sqlite3_system_errno(loader->connection);

	if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_DONE ||
	    code == SQLITE_TOOBIG)
		return damaged(loader,
			       sqlite3_errstr(code == SQLITE_NOTADB ? code : SQLITE_CORRUPT));
	if (sqlite3_extended_errcode(loader->connection) == SQLITE_IOERR_CORRUPTFS)
		return damaged(loader, "the device cannot read a part of it");
	return cannot_read(loader, EIO, error ? strerror(error) : sqlite3_errstr(code));
}

/* Whether SQLite accepts the statement on a new, empty database. */
static bool is_valid_sql(const char *sql)
{
	sqlite3 *sound = NULL;
	int code = schema_open_in_memory(&sound);

	if (code == SQLITE_OK)
		code = sql_run(sound, "%s", sql);
	sqlite3_close(sound);
	return code == SQLITE_OK;
}

/* SQLITE_ERROR comes from a ruined schema, but also from a mistake in the statement. */
static int fail_in_query(const struct loader *loader, int code, const char *sql)
{
	if (code != SQLITE_ERROR)
		return fail(loader, code);
	if (is_valid_sql(sql))
		return damaged(loader, "its tables are not those of alarmfs");
	return reason_set(
		loader->reason, EIO,
		"cannot read %s: SQLite %s refuses a query (%s); this is a bug in alarmfs",
		loader->directory->database, sqlite3_libversion(),
		sqlite3_errmsg(loader->connection));
}

/* With no locks and no -shm file, this also works in a directory that cannot be written. */
static int open_read_only(struct loader *loader, bool has_wal)
{
	static const char settings_sql[] = "PRAGMA locking_mode = EXCLUSIVE";
	sqlite3_str *uri = sqlite3_str_new(NULL);

	sqlite3_str_appendall(uri, "file:");
	for (const char *at = loader->directory->database; *at; at++)
		sqlite3_str_appendf(uri, strchr("%?#", *at) ? "%%%02x" : "%c", *at);
	if (!has_wal)
		sqlite3_str_appendall(uri, "?immutable=1");

	char *text = sqlite3_str_finish(uri);
	int code = !text ? SQLITE_NOMEM
			 : sqlite3_open_v2(text, &loader->connection,
					   SQLITE_OPEN_READONLY | SQLITE_OPEN_URI |
						   SQLITE_OPEN_NOMUTEX,
					   "unix-none");

	sqlite3_free(text);
	if (code == SQLITE_OK)
		code = sqlite3_db_config(loader->connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1,
					 NULL);
	if (code == SQLITE_OK)
		code = sql_run(loader->connection, settings_sql);
	return code == SQLITE_OK ? 0 : fail_in_query(loader, code, settings_sql);
}

/* Steps to the first row. On success the caller finalizes the statement. */
static int query_row(const struct loader *loader, const char *sql, sqlite3_stmt **row)
{
	int code = sqlite3_prepare_v2(loader->connection, sql, -1, row, NULL);

	if (code == SQLITE_OK)
		code = sqlite3_step(*row);
	if (code == SQLITE_ROW)
		return 0;

	const int result = fail_in_query(loader, code, sql);

	sqlite3_finalize(*row);
	return result;
}

static int query_number(const struct loader *loader, const char *sql, int64_t *number)
{
	sqlite3_stmt *row = NULL;
	const int result = query_row(loader, sql, &row);

	if (result == 0) {
		*number = sqlite3_column_int64(row, 0);
		sqlite3_finalize(row);
	}
	return result;
}

static int check_format(struct loader *loader)
{
	int64_t version = 0;
	int64_t application = 0;
	int result = query_number(loader, "PRAGMA user_version", &version);

	if (result == 0)
		result = query_number(loader, "PRAGMA application_id", &application);
	if (result < 0)
		return result;
	if (version > FORMAT_VERSION)
		return reason_set(loader->reason, EPROTO,
				  "%s is in format %d, from a newer alarmfs, and this one reads up "
				  "to format %d; upgrade alarmfs, or name another --state-dir",
				  loader->directory->database, (int)version, FORMAT_VERSION);
	if (version < 1 || application != FORMAT_APPLICATION)
		return damaged(loader, "it is not a database of alarms");
	loader->version = (int)version;
	return 0;
}

static int check_soundness(const struct loader *loader, off_t size)
{
	int64_t page_size = 1;
	int64_t sound = 0;
	int result = query_number(loader, "PRAGMA page_size", &page_size);

	if (result == 0 && size % page_size != 0)
		return damaged(loader, "it is cut short");
	if (result == 0)
		result = query_number(loader, "SELECT quick_check = 'ok' FROM pragma_quick_check",
				      &sound);
	return result == 0 && !sound ? damaged(loader, "its pages do not fit together") : result;
}

static size_t count_differences(const char *first, const char *second)
{
	size_t count = 0;

	for (; *first && *second; first++, second++)
		count += *first != *second;
	return count + strlen(first) + strlen(second);
}

static int read_boot_and_claim(struct loader *loader)
{
	sqlite3_stmt *row = NULL;
	const int result = query_row(
		loader,
		loader->version == 1
			? "SELECT boot_id, rtc_ours, rtc_displaced, 0 FROM machine"
			: "SELECT boot_id, rtc_ours, rtc_displaced, rtc_at_range FROM machine",
		&row);

	if (result < 0)
		return result;

	const char *stored = (const char *)sqlite3_column_text(row, 0);
	const char *present = loader->directory->boot_id;
	const size_t differences = count_differences(stored ? stored : "", present);

	if (differences == 0)
		loader->boot = BOOT_THIS;
	else if (differences > BOOT_ID_NEAR_MISS && stored && strlen(stored) == strlen(present))
		loader->boot = BOOT_EARLIER;
	*loader->load->claim = (struct rtc_claim){.ours = sqlite3_column_int64(row, 1),
						  .displaced = sqlite3_column_int64(row, 2),
						  .at_range = sqlite3_column_int(row, 3) != 0};
	sqlite3_finalize(row);
	if (differences > 0 && differences <= BOOT_ID_NEAR_MISS && !loader->rescuing)
		return damaged(loader, "its boot id is garbled");
	return 0;
}

/* Fails with -ENOMEM, or with -EBADMSG for a calendar that cannot be read. */
static int restore(const struct loader *loader, struct record *record)
{
	struct engine *engine = loader->load->engine;
	struct timing timing;
	const int result =
		record_take_timing(record, loader->load->zones, clock_read(BASE_WALL), &timing);

	if (result < 0)
		return result;

	struct alarm *alarm = table_find(&engine->tables[record->type], record->name);

	/* Two records share a name if the earlier one was spared, or its removal was not stored. */
	if (alarm)
		engine_remove(engine, alarm);
	alarm = engine_create(engine, record->type, record->name, record->owner, record->id);
	if (!alarm) {
		calendar_free(timing.calendar);
		free(timing.label);
		free(timing.line);
		return -ENOMEM;
	}
	engine_restore(engine, alarm, &timing);
	return 0;
}

/*
 * For a record with a right checksum. If `result` says that it is not understood, it is still as
 * alarmfs wrote it, so the database is not damaged: only that alarm is reported as lost. The
 * record stays stored, if it `is_latest` for its id.
 */
static int pass_over(const struct loader *loader, const struct record *record, bool is_latest,
		     int result)
{
	if (result != -EBADMSG)
		return result;
	journal_report_loss(loader->load->journal,
			    "the stored alarm %s/%s is not understood, and is not set; this is a "
			    "bug in alarmfs",
			    type_table[record->type].name, record->name ? record->name : "");
	return is_latest ? journal_spare(loader->load->journal, record->id) : 0;
}

/* A record that is not loaded may stay stored, so no new alarm may get its id. */
static void reserve_id(const struct loader *loader, alarm_id_t id)
{
	if (id > loader->load->engine->last_id)
		loader->load->engine->last_id = id;
}

/* Whether neither the journal nor a reboot has made the row out of date. */
static bool is_current(const struct loader *loader, const struct record *record, sqlite3_stmt *row)
{
	if (entry_index_has(loader->load->recent, record->id))
		return false;
	if (type_survives_reboot(record->type) || loader->boot == BOOT_THIS)
		return true;
	return loader->rescuing && loader->boot == BOOT_UNKNOWN &&
	       row_is_from_boot(row, loader->directory->boot_id);
}

static int read_row(const struct loader *loader, sqlite3_stmt *row)
{
	const enum row_soundness soundness = loader->version > 1 ? row_check(row) : ROW_UNCHECKED;
	struct record record;

	if (soundness == ROW_DAMAGED)
		return -EBADMSG;
	if (loader->strays) {
		const alarm_id_t id = sqlite3_column_int64(row, 0);

		if (id != ENTRY_CLAIM && !entry_index_has(loader->load->recent, id) &&
		    !journal_is_spared(loader->load->journal, id))
			entry_add_removal(loader->strays, id);
		return 0;
	}

	int result = record_init_from_row(&record, row);

	reserve_id(loader, record.id);
	if (result == 0 && is_current(loader, &record, row))
		result = restore(loader, &record);
	if (soundness == ROW_SOUND)
		result = pass_over(loader, &record,
				   !entry_index_has(loader->load->recent, record.id), result);
	record_finish(&record);
	return result;
}

static int read_rows(const struct loader *loader)
{
	sqlite3_stmt *select = NULL;
	int code = sqlite3_prepare_v2(loader->connection, record_select_sql, -1, &select, NULL);
	int result = 0;

	if (code != SQLITE_OK)
		return fail_in_query(loader, code, record_select_sql);
	if (row_has_checksum(select) != (loader->version > 1))
		result = -EBADMSG;
	while (result == 0 && (code = sqlite3_step(select)) == SQLITE_ROW) {
		result = read_row(loader, select);
		if (result == -EBADMSG && loader->rescuing)
			result = 0;
	}
	if (result == -EBADMSG)
		result = damaged(loader, "a row is not as it was written");
	else if (result < 0)
		result = cannot_read(loader, -result, strerror(-result));
	else if (code != SQLITE_DONE)
		result = fail_in_query(loader, code, record_select_sql);
	sqlite3_finalize(select);
	return result;
}

static int read_entry(const struct loader *loader, const struct store_entry *entry)
{
	struct record record;

	if (entry->id == ENTRY_CLAIM) {
		*loader->load->claim = entry_claim(entry);
		return 0;
	}

	int result = entry_decode(entry, &record);

	reserve_id(loader, entry->id);
	if (result == 0 && !record.removed)
		result = restore(loader, &record);
	record.id = entry->id; /* in case the decoding failed before it */
	result = pass_over(loader, &record, true, result);
	record_finish(&record);
	return result;
}

static int read_journal(const struct loader *loader)
{
	const struct entry_index *recent = loader->load->recent;
	int result = 0;

	for (size_t i = 0; i < recent->count && result == 0; i++)
		result = read_entry(loader, recent->entries[i]);
	if (result == -EPROTO)
		return journal_refuse_newer(loader->load->journal, loader->reason);
	return result < 0 ? cannot_read(loader, -result, strerror(-result)) : 0;
}

/* Only format 1 kept more than one transaction in the WAL. */
static int check_wal(const struct loader *loader)
{
	const int result = loader->version == 1 ? rescue_check_wal(loader->directory) : 0;

	if (result < 0)
		return cannot_read(loader, -result, strerror(-result));
	return result ? damaged(loader, "its log is broken in the middle") : 0;
}

static int read_database(struct loader *loader)
{
	const struct state_directory *directory = loader->directory;
	struct stat file;
	const bool has_wal = stat(directory->wal, &file) == 0;

	if (!has_wal && errno != ENOENT)
		return cannot_read(loader, errno, strerror(errno));
	if (stat(directory->database, &file) < 0) {
		if (errno != ENOENT)
			return cannot_read(loader, errno, strerror(errno));
		if (!has_wal && loader->load->journal->follows_crash)
			journal_report_loss(loader->load->journal,
					    "%s is gone, and with it all but the latest changes",
					    directory->database);
		return has_wal ? damaged(loader, "only its log is left") : 0;
	}
	/* SQLite would take it for a new database, and delete its WAL. */
	if (file.st_size <= 1)
		return damaged(loader, "it is empty");

	int result = open_read_only(loader, has_wal);

	if (result == 0)
		result = check_format(loader);
	if (result == 0)
		result = check_wal(loader);
	if (result == 0)
		result = check_soundness(loader, file.st_size);
	if (result == 0)
		result = read_boot_and_claim(loader);
	if (result == 0)
		result = read_rows(loader);
	sqlite3_close(loader->connection);
	return result;
}

int load_alarms(const struct load *load, struct reason *reason)
{
	struct loader loader = {load, load->journal->directory, .reason = reason};
	const int result = read_database(&loader);

	return result == 0 ? read_journal(&loader) : result;
}

int load_strays(struct journal *journal, const struct entry_index *recent, struct buffer *strays,
		struct reason *reason)
{
	struct rtc_claim unused;
	const struct load load = {journal, recent, .claim = &unused};

	return read_database(&(struct loader){&load, journal->directory, reason, .strays = strays});
}

int load_rescued(const struct load *load, struct reason *reason)
{
	struct loader loader = {load, load->journal->directory, reason, .rescuing = true,
				.version = FORMAT_VERSION};
	int result = rescue_rows(loader.directory, &loader.connection);

	if (result < 0)
		result = cannot_read(&loader, -result, strerror(-result));
	if (result == 0)
		result = read_boot_and_claim(&loader);
	if (result == 0)
		result = read_rows(&loader);
	sqlite3_close(loader.connection);
	return result == 0 ? read_journal(&loader) : result;
}
