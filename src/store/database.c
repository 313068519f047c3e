#include "store/database.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/file.h"

/* A killed daemon keeps its lock until the kernel has taken it apart. */
enum {
	LOCK_TRIES = 200,
	LOCK_PAUSE_USEC = 10000
};
/* Room in a path for ".damaged-EPOCH-wal". */
enum {
	SUFFIX_MAX = 64,
	SQL_SIZE = 160
};

/*
 * The exclusive lock spares every commit its locking calls, and the log its shared index. Small
 * pages make a commit, which logs whole pages, cheap. Nothing is read back, so the cache need hold
 * only the upper pages. The log is flushed by database_sync().
 */
static const char settings_sql[] = "PRAGMA locking_mode = EXCLUSIVE;"
				   "PRAGMA page_size = 1024;"
				   "PRAGMA journal_mode = WAL;"
				   "PRAGMA synchronous = NORMAL;"
				   "PRAGMA temp_store = MEMORY;"
				   "PRAGMA cache_size = 768;"
				   "PRAGMA wal_autocheckpoint = 8192;";

/* database_init() refuses a directory whose files' names would not fit. */
static void add_suffix(char out[PATH_MAX], const char *path, const char *suffix)
{
	if (snprintf(out, PATH_MAX, "%s%s", path, suffix) >= PATH_MAX)
		out[0] = '\0';
}

static int lock_directory(int fd)
{
	for (unsigned int try = 0; flock(fd, LOCK_EX | LOCK_NB) < 0; try++) {
		if (errno != EWOULDBLOCK || try == LOCK_TRIES)
			return -errno;
		usleep(LOCK_PAUSE_USEC);
	}
	return 0;
}

int database_init(struct database *database, const char *directory, struct reason *reason)
{
	int result = strlen(directory) + SUFFIX_MAX < PATH_MAX ? 0 : -ENAMETOOLONG;

	*database = (struct database){.directory_fd = -1};
	add_suffix(database->path, directory, "/alarms.db");
	add_suffix(database->log_path, directory, "/alarms.db-wal");
	if (result == 0)
		result = file_make_directory(directory, 0700);
	if (result == 0) {
		database->directory_fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
		result = database->directory_fd < 0 ? -errno
						    : lock_directory(database->directory_fd);
	}
	if (result == -EWOULDBLOCK)
		return reason_set(
			reason, EBUSY,
			"the state directory %s is in use by another alarmfs; stop that one, "
			"or name another with --state-dir",
			directory);
	if (result < 0)
		return reason_set(
			reason, -result,
			"cannot use the state directory %s: %s; name one that you may write "
			"to with --state-dir",
			directory, strerror(-result));
	result = file_read_line("/proc/sys/kernel/random/boot_id", database->boot_id, BOOT_ID_SIZE);
	if (result < 0)
		return reason_set(reason, -result, "cannot read the boot id: %s; mount /proc",
				  strerror(-result));
	return 0;
}

void database_close(struct database *database)
{
	sqlite3_finalize(database->put);
	sqlite3_finalize(database->erase);
	sqlite3_close(database->connection);
	database->put = NULL;
	database->erase = NULL;
	database->connection = NULL;
}

void database_finish(struct database *database)
{
	database_close(database);
	if (database->directory_fd >= 0)
		close(database->directory_fd);
}

static int fail(const struct database *database, int error, const char *cause,
		struct reason *reason)
{
	return reason_set(reason, error == ENOSPC || error == EDQUOT ? ENOSPC : EIO, "%s: %s",
			  database->path, cause);
}

static int fail_in_sqlite(const struct database *database, int code, struct reason *reason)
{
	const int error = sqlite3_system_errno(database->connection);

	if (code == SQLITE_FULL)
		return fail(database, ENOSPC, strerror(ENOSPC), reason);
	if ((code == SQLITE_IOERR || code == SQLITE_CANTOPEN) && error)
		return fail(database, error, strerror(error), reason);
	return fail(database, EIO, sqlite3_errstr(code), reason);
}

static int run(const struct database *database, const char *sql)
{
	return sqlite3_exec(database->connection, sql, NULL, NULL, NULL);
}

static int step(sqlite3_stmt *statement)
{
	const int code = sqlite3_step(statement);

	sqlite3_reset(statement);
	return code == SQLITE_DONE ? SQLITE_OK : code;
}

static int end_transaction(const struct database *database, int code)
{
	if (code == SQLITE_OK)
		code = run(database, "COMMIT");
	if (code != SQLITE_OK && !sqlite3_get_autocommit(database->connection))
		run(database, "ROLLBACK");
	return code;
}

static int migrate(const struct database *database)
{
	sqlite3_stmt *query = NULL;
	int code =
		sqlite3_prepare_v2(database->connection, "PRAGMA user_version", -1, &query, NULL);
	int version = FORMAT_VERSION;
	char sql[SQL_SIZE];

	if (code == SQLITE_OK && sqlite3_step(query) == SQLITE_ROW)
		version = sqlite3_column_int(query, 0);
	if (code == SQLITE_OK)
		code = sqlite3_finalize(query);
	for (; version >= 0 && version < FORMAT_VERSION && code == SQLITE_OK; version++) {
		snprintf(sql, sizeof(sql),
			 "BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d",
			 FORMAT_APPLICATION, version + 1);
		code = run(database, sql);
		code = end_transaction(database, code == SQLITE_OK
							 ? run(database, record_migrations[version])
							 : code);
	}
	return code;
}

static int connect_to(struct database *database, const char *path)
{
	int code = sqlite3_open_v2(path, &database->connection,
				   SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL);

	if (code == SQLITE_OK && sqlite3_db_readonly(database->connection, "main"))
		code = SQLITE_READONLY;
	if (code == SQLITE_OK)
		code = run(database, settings_sql);
	return code == SQLITE_OK ? migrate(database) : code;
}

/* Builds the database under another name and renames it, so an empty one is always damage. */
static int create(struct database *database, struct reason *reason)
{
	char draft[PATH_MAX];

	add_suffix(draft, database->path, ".new-wal");
	unlink(draft);
	add_suffix(draft, database->path, ".new");

	const int fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);

	if (fd < 0)
		return fail(database, errno, strerror(errno), reason);
	close(fd);

	int code = connect_to(database, draft);

	if (code == SQLITE_OK)
		code = sqlite3_wal_checkpoint(database->connection, NULL);

	const int result = code == SQLITE_OK ? 0 : fail_in_sqlite(database, code, reason);

	database_close(database);
	if (result == 0 && (rename(draft, database->path) < 0 || fsync(database->directory_fd) < 0))
		return fail(database, errno, strerror(errno), reason);
	return result;
}

static int run_with_boot_id(const struct database *database, const char *sql)
{
	sqlite3_stmt *statement = NULL;
	int code = sqlite3_prepare_v2(database->connection, sql, -1, &statement, NULL);

	if (code == SQLITE_OK) {
		sqlite3_bind_text(statement, 1, database->boot_id, -1, SQLITE_STATIC);
		code = step(statement);
	}
	sqlite3_finalize(statement);
	return code;
}

static int enter_boot(const struct database *database)
{
	unsigned int lasting_types = 0;
	char sql[SQL_SIZE];
	int code = run(database, "BEGIN");

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		lasting_types |= (unsigned int)(type_table[type].base == BASE_WALL) << type;
	snprintf(sql, sizeof(sql),
		 "DELETE FROM alarm WHERE (SELECT boot_id FROM machine) <> ? AND NOT (%u >> type) "
		 "& 1",
		 lasting_types);
	if (code == SQLITE_OK)
		code = run_with_boot_id(database, sql);
	if (code == SQLITE_OK)
		code = run_with_boot_id(database,
					"UPDATE machine SET boot_id = ?1 WHERE boot_id <> ?1");
	return end_transaction(database, code);
}

/* Gives all zeroes if it fails. */
static int identify(const char *path, struct file_identity *identity)
{
	struct stat status;
	const int result = stat(path, &status) < 0 ? -errno : 0;

	*identity = result < 0 ? (struct file_identity){0}
			       : (struct file_identity){status.st_dev, status.st_ino};
	return result;
}

/* SQLite would go on writing to a file that the next start cannot find. */
static int check_in_place(const char *path, struct file_identity opened, struct reason *reason)
{
	struct file_identity present;
	const int result = identify(path, &present);

	/* The daemon may have given up the capability that let it through to the file. */
	if (result < 0 && result != -ENOENT && result != -ENOTDIR)
		return 0;
	if (present.device == opened.device && present.inode == opened.inode)
		return 0;
	return reason_set(
		reason, EIO,
		"%s was removed or replaced while in use; put it back, or restart alarmfs", path);
}

int database_open(struct database *database, struct reason *reason)
{
	int result = 0;

	if (database->connection)
		return 0;
	if (database->untouchable)
		return fail(database, EIO, "it is damaged, and could not be moved aside", reason);
	if (access(database->path, F_OK) < 0 && errno == ENOENT)
		result = create(database, reason);
	if (result < 0)
		return result;

	int code = connect_to(database, database->path);

	if (code == SQLITE_OK)
		code = enter_boot(database);
	if (code == SQLITE_OK)
		code = sqlite3_prepare_v2(database->connection, record_put_sql, -1, &database->put,
					  NULL);
	if (code == SQLITE_OK)
		code = sqlite3_prepare_v2(database->connection, "DELETE FROM alarm WHERE id = ?",
					  -1, &database->erase, NULL);
	if (code != SQLITE_OK) {
		result = fail_in_sqlite(database, code, reason);
		database_close(database);
	}
	identify(database->path, &database->file);
	identify(database->log_path, &database->log);
	return result;
}

static int write_record(const struct database *database, const struct record *record)
{
	if (record->removed) {
		sqlite3_bind_int64(database->erase, 1, record->id);
		return step(database->erase);
	}
	record_bind(record, database->put);
	return step(database->put);
}

static int write_claim(const struct database *database, const struct rtc_claim *claim)
{
	char sql[SQL_SIZE];

	snprintf(sql, sizeof(sql),
		 "UPDATE machine SET rtc_ours = %" PRId64 ", rtc_displaced = %" PRId64, claim->ours,
		 claim->displaced);
	return run(database, sql);
}

int database_write(struct database *database, const struct record *records, size_t count,
		   const struct rtc_claim *claim, struct reason *reason)
{
	const bool several = count + (claim != NULL) > 1;
	int result = database_open(database, reason);

	if (result == 0)
		result = check_in_place(database->path, database->file, reason);
	if (result == 0)
		result = check_in_place(database->log_path, database->log, reason);
	if (result < 0)
		return result;

	int code = several ? run(database, "BEGIN") : SQLITE_OK;

	for (size_t i = 0; i < count && code == SQLITE_OK; i++)
		code = write_record(database, &records[i]);
	if (claim && code == SQLITE_OK)
		code = write_claim(database, claim);
	if (several)
		code = end_transaction(database, code);
	return code == SQLITE_OK ? 0 : fail_in_sqlite(database, code, reason);
}

int database_sync(struct database *database, struct reason *reason)
{
	sqlite3_file *log = NULL;

	if (database->connection)
		sqlite3_file_control(database->connection, "main", SQLITE_FCNTL_JOURNAL_POINTER,
				     &log);
	if (log && log->pMethods && log->pMethods->xSync(log, SQLITE_SYNC_NORMAL) != SQLITE_OK)
		return fail(database, errno, strerror(errno), reason);
	return 0;
}

int database_move_aside(struct database *database, char aside[PATH_MAX])
{
	char log_aside[PATH_MAX];
	char suffix[SUFFIX_MAX];
	int64_t stamp = clock_read(BASE_WALL) / NSEC_PER_SEC;

	do {
		snprintf(suffix, sizeof(suffix), ".damaged-%" PRId64, stamp++);
		add_suffix(aside, database->path, suffix);
		add_suffix(log_aside, aside, "-wal");
	} while (access(aside, F_OK) == 0 || access(log_aside, F_OK) == 0);
	if ((rename(database->path, aside) < 0 && errno != ENOENT) ||
	    (rename(database->log_path, log_aside) < 0 && errno != ENOENT)) {
		database->untouchable = true;
		return -errno;
	}
	return 0;
}
