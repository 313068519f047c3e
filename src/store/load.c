#include "store/load.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"
#include "text/calendar/calendar.h"

struct loader {
	struct database *database;
	struct engine *engine;
	const struct zone_source *zones;
	struct reason *reason;
	sqlite3 *connection;
	nsec_t now;
	bool same_boot;
};

static int damaged(const struct loader *loader, const char *cause)
{
	return reason_set(loader->reason, EBADMSG, "%s", cause);
}

/* Only a file that was read and made no sense is damaged; one that cannot be read may be sound. */
static int fail(const struct loader *loader, int code)
{
	const int error = sqlite3_system_errno(loader->connection);

	if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_DONE ||
	    code == SQLITE_TOOBIG)
		return damaged(loader,
			       sqlite3_errstr(code == SQLITE_NOTADB ? code : SQLITE_CORRUPT));
	return reason_set(loader->reason, EIO,
			  "cannot read %s: %s; mend that, or move the file away",
			  loader->database->path, error ? strerror(error) : sqlite3_errstr(code));
}

/* With no locks and no shared index, this works in a directory that cannot be written, too. */
static int open_read_only(struct loader *loader)
{
	sqlite3_str *uri = sqlite3_str_new(NULL);

	sqlite3_str_appendall(uri, "file:");
	for (const char *at = loader->database->path; *at; at++)
		sqlite3_str_appendf(uri, strchr("%?#", *at) ? "%%%02x" : "%c", *at);
	if (access(loader->database->log_path, F_OK) < 0)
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
	/* writable_schema writes nothing here; it lets the head of a cut file be read. */
	if (code == SQLITE_OK)
		code = sqlite3_exec(loader->connection,
				    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA writable_schema = ON",
				    NULL, NULL, NULL);
	return code == SQLITE_OK ? 0 : fail(loader, code);
}

/* Whether SQLite accepts the statement for a sound database of the current format. */
static bool is_valid_sql(const char *sql)
{
	sqlite3 *sound = NULL;
	int code = sqlite3_open(":memory:", &sound);

	for (int version = 0; version < FORMAT_VERSION && code == SQLITE_OK; version++)
		code = sqlite3_exec(sound, record_migrations[version], NULL, NULL, NULL);
	if (code == SQLITE_OK)
		code = sqlite3_exec(sound, sql, NULL, NULL, NULL);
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
		loader->database->path, sqlite3_libversion(), sqlite3_errmsg(loader->connection));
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

/* Returns the format's version. */
static int check_format(const struct loader *loader)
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
				  loader->database->path, (int)version, FORMAT_VERSION);
	if (version < 1 || application != FORMAT_APPLICATION)
		return damaged(loader, "it is not a database of alarms");
	return (int)version;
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

static int read_boot_and_claim(struct loader *loader, struct rtc_claim *claim)
{
	sqlite3_stmt *row = NULL;
	const int result =
		query_row(loader, "SELECT boot_id, rtc_ours, rtc_displaced FROM machine", &row);

	if (result < 0)
		return result;

	const char *boot_id = (const char *)sqlite3_column_text(row, 0);

	loader->same_boot = boot_id && strcmp(boot_id, loader->database->boot_id) == 0;
	*claim = (struct rtc_claim){sqlite3_column_int64(row, 1), sqlite3_column_int64(row, 2)};
	sqlite3_finalize(row);
	return 0;
}

static const struct zone *find_or_local(void *context, const char *name)
{
	const struct zone_source *zones = ((const struct loader *)context)->zones;
	const struct zone *zone = zones->find(zones->context, name);

	return zone ? zone : zones->local;
}

/* A zone that has left the zone database must not take its alarms with it. */
static int read_calendar(struct loader *loader, const struct record *record,
			 struct calendar **calendar)
{
	const struct zone_source lenient = {loader->zones->local, find_or_local, loader};
	struct reason why;
	int result = calendar_parse(record->calendar, loader->zones, calendar, &why);

	if (result == -EINVAL) {
		log_message(LOG_WARNING, "%s/%s: %s; trying the local zone",
			    type_table[record->type].name, record->name, why.text);
		result = calendar_parse(record->calendar, &lenient, calendar, &why);
	}
	return result == 0 || result == -ENOMEM ? result : -EBADMSG;
}

static int restore(struct loader *loader, struct record *record)
{
	struct timing timing = record->timing;
	struct alarm *alarm = table_find(&loader->engine->tables[record->type], record->name);

	if (!loader->same_boot && type_table[record->type].base != BASE_WALL)
		return 0;

	const int result = record->calendar ? read_calendar(loader, record, &timing.calendar) : 0;

	if (result < 0)
		return result;
	/* Two rows share a name only if the older one's removal could not be stored. */
	if (alarm)
		engine_remove(loader->engine, alarm);
	alarm = engine_create(loader->engine, record->type, record->name, record->owner,
			      record->id);
	if (!alarm) {
		calendar_free(timing.calendar);
		return -ENOMEM;
	}
	record->timing.label = NULL;
	timing_rezone(&timing, loader->zones->local, loader->now);
	engine_restore(loader->engine, alarm, &timing);
	return 0;
}

static int read_alarms(struct loader *loader)
{
	sqlite3_stmt *select = NULL;
	int code = sqlite3_prepare_v2(loader->connection, record_select_sql, -1, &select, NULL);
	int result = 0;

	while (select && (code = sqlite3_step(select)) == SQLITE_ROW) {
		struct record record;
		int outcome = record_init_from_row(&record, select);

		/*
		 * Also for a row that is passed over: it may still be there when its id is drawn.
		 */
		if (record.id > loader->engine->last_id)
			loader->engine->last_id = record.id;
		if (outcome == 0)
			outcome = restore(loader, &record);
		record_finish(&record);
		if (outcome == -ENOMEM) {
			code = SQLITE_NOMEM;
			break;
		}
		if (outcome < 0)
			result = damaged(loader, "a row makes no sense as an alarm");
	}
	if (code != SQLITE_DONE)
		result = fail_in_query(loader, code, record_select_sql);
	sqlite3_finalize(select);
	return result;
}

/* Of two outcomes, the one that weighs more: a failure to read, then damage, then success. */
static int worse(int first, int second)
{
	return first < 0 && (second == 0 || second == -EBADMSG) ? first : second;
}

static int open_current(struct loader *loader)
{
	int result = open_read_only(loader);

	if (result == 0)
		result = check_format(loader);
	if (result < 0 || result == FORMAT_VERSION)
		return result < 0 ? result : 0;
	sqlite3_close(loader->connection);
	loader->connection = NULL;
	result = database_open(loader->database, loader->reason); /* which migrates it */
	database_close(loader->database);
	return result < 0 ? result : open_read_only(loader);
}

int load_alarms(struct database *database, struct engine *engine, const struct zone_source *zones,
		struct rtc_claim *claim, struct reason *reason)
{
	struct loader loader = {database, engine, zones, reason, .now = clock_read(BASE_WALL)};
	struct stat file;

	if (stat(database->path, &file) < 0) {
		if (errno != ENOENT)
			return reason_set(reason, errno, "cannot read %s: %s", database->path,
					  strerror(errno));
		return access(database->log_path, F_OK) < 0
			       ? 0
			       : damaged(&loader, "only its log is left");
	}
	/* SQLite would take it for a new database, and delete its log. */
	if (file.st_size <= 1)
		return damaged(&loader, "it is empty");

	int result = open_current(&loader);

	if (result == 0) {
		result = read_boot_and_claim(&loader, claim);
		result = worse(result, read_alarms(&loader));
	}
	if (result == 0)
		result = check_soundness(&loader, file.st_size);
	sqlite3_close(loader.connection);
	return result;
}
