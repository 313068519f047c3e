/* Opening, checking and writing the SQLite file, and building a new one. */
#include "database.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
	/* With less free space than this, changes are refused, so that fires can be saved. */
	FREE_MIN = 64 * 1024,
	/* A byte of an entry takes at most this many in the file and its WAL together. */
	DISK_BYTES_A_BYTE = 32,
};

/*
 * With the exclusive lock, the WAL needs no -shm file. Small pages make a transaction, which writes
 * whole pages, cheap. Nothing is read back, so the cache need hold only the upper pages. Freed
 * pages are zeroed, so that a rescue finds no removed alarms in them.
 *
 * A failed fsync(2) leaves pages marked clean that were never written. With `synchronous = FULL`
 * the transaction or the checkpoint then fails, and the next attempt writes every one of them
 * again.
 */
static const char settings_sql[] = "PRAGMA locking_mode = EXCLUSIVE;"
				   "PRAGMA page_size = 1024;"
				   "PRAGMA journal_mode = WAL;"
				   "PRAGMA synchronous = FULL;"
				   "PRAGMA secure_delete = ON;"
				   "PRAGMA temp_store = MEMORY;"
				   "PRAGMA cache_size = 512;"
				   "PRAGMA wal_autocheckpoint = 0;"
				   "PRAGMA journal_size_limit = 1048576;"
				   "SELECT 1 FROM sqlite_master;"; /* which opens the WAL */

/*
 * Each checkpoint truncates the file, mostly to the size that it has. Even so, ext4 rewrites the
 * last block and its list of orphans, which is nearly a third of all that a small flush writes.
 */
static int truncate_if_needed(int fd, off_t size)
{
	struct stat file;

	return fstat(fd, &file) == 0 && file.st_size == size ? 0 : ftruncate(fd, size);
}

/*
 * As root, SQLite gives the WAL to the database's owner each time that it opens it. On a frozen
 * file system that waits, and a new server would deliver no fire meanwhile.
 */
static int chown_if_needed(int fd, uid_t uid, gid_t gid)
{
	struct stat file;

	return fstat(fd, &file) == 0 && file.st_uid == uid && file.st_gid == gid
		       ? 0
		       : fchown(fd, uid, gid);
}

/* An SQLite without xSetSystemCall just makes the calls. Its off_t has 64 bits, as ours does. */
void database_skip_needless_calls(void)
{
	sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);

	if (!vfs || vfs->iVersion < 3 || !vfs->xSetSystemCall)
		return;
	vfs->xSetSystemCall(vfs, "ftruncate", (sqlite3_syscall_ptr)truncate_if_needed);
	vfs->xSetSystemCall(vfs, "fchown", (sqlite3_syscall_ptr)chown_if_needed);
}

static int fail(const struct database *database, int error, const char *cause,
		struct reason *reason)
{
	return reason_set(reason, error == ENOSPC || error == EDQUOT ? ENOSPC : EIO, "%s: %s",
			  database->directory->database, cause);
}

static int fail_with(const struct database *database, int error, struct reason *reason)
{
	return fail(database, error, strerror(error), reason);
}

static int fail_in_sqlite(const struct database *database, sqlite3 *connection, int code,
			  struct reason *reason)
{
	const int error = sqlite3_system_errno(connection);

	if (code == SQLITE_FULL)
		return fail_with(database, ENOSPC, reason);
	if ((code == SQLITE_IOERR || code == SQLITE_CANTOPEN) && error)
		return fail_with(database, error, reason);
	return fail(database, EIO, sqlite3_errstr(code), reason);
}

static int step(sqlite3_stmt *statement)
{
	const int code = sqlite3_step(statement);

	sqlite3_reset(statement);
	return code == SQLITE_DONE ? SQLITE_OK : code;
}

/* Close `*connection` even if this fails. */
static int connect_to(const char *path, sqlite3 **connection)
{
	int code = sqlite3_open_v2(path, connection, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX,
				   NULL);

	if (code == SQLITE_OK && sqlite3_db_readonly(*connection, "main"))
		code = SQLITE_READONLY;
	return code == SQLITE_OK ? sql_run(*connection, settings_sql) : code;
}

/* Records the boot id. If that is new, deletes the alarms that the reboot has discarded. */
static int record_boot(sqlite3 *connection, const char *boot_id)
{
	unsigned int surviving_types = 0;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		surviving_types |= (unsigned int)type_survives_reboot(type) << type;

	int code = sql_run(connection, "UPDATE machine SET boot_id = %Q WHERE boot_id <> %Q",
			   boot_id, boot_id);

	if (code == SQLITE_OK && sqlite3_changes(connection))
		code = sql_run(connection, "DELETE FROM alarm WHERE NOT (%u >> type) & 1",
			       surviving_types);
	return code;
}

static int write_claim(sqlite3 *connection, struct rtc_claim claim)
{
	return sql_run(
		connection,
		"UPDATE machine SET rtc_ours = %lld, rtc_displaced = %lld, rtc_at_range = %d",
		(long long)claim.ours, (long long)claim.displaced, claim.at_range);
}

static int write_alarm(const struct store_entry *entry, sqlite3_stmt *put, sqlite3_stmt *erase)
{
	struct record record;
	const int result = entry_decode(entry, &record);
	/* An entry that cannot be decoded must not keep the others from being stored. */
	int code = result == -ENOMEM ? SQLITE_NOMEM : SQLITE_OK;

	if (result == 0 && record.removed) {
		sqlite3_bind_int64(erase, 1, record.id);
		code = step(erase);
	} else if (result == 0) {
		record_bind(&record, put);
		code = step(put);
	}
	record_finish(&record);
	return code;
}

static int write_entries(sqlite3 *connection, char *boot_id, const struct entry_index *index)
{
	sqlite3_stmt *put = NULL;
	sqlite3_stmt *erase = NULL;
	int code = schema_prepare_put(connection, boot_id, &put);

	if (code == SQLITE_OK)
		code = sqlite3_prepare_v2(connection, "DELETE FROM alarm WHERE id = ?", -1, &erase,
					  NULL);
	for (size_t i = 0; i < index->count && code == SQLITE_OK; i++) {
		const struct store_entry *entry = index->entries[i];

		code = entry->id == ENTRY_CLAIM ? write_claim(connection, entry_claim(entry))
						: write_alarm(entry, put, erase);
	}
	sqlite3_finalize(put);
	sqlite3_finalize(erase);
	return code;
}

/*
 * Runs the transaction, and at once checkpoints the WAL into the file. SQLite takes a damaged frame
 * for the end of the WAL, and says nothing. That is harmless while the WAL holds one transaction
 * that the file has too. But if it held several, reading only the first would undo the later ones.
 * So a WAL that may not have been checkpointed before the transaction is truncated after it.
 */
static int transact(const struct database *database, sqlite3 *connection, bool wal_is_checkpointed,
		    const struct entry_index *index, struct reason *reason)
{
	char *boot_id = database->directory->boot_id;
	int code = sql_run(connection, "BEGIN IMMEDIATE");

	if (code == SQLITE_OK)
		code = schema_migrate(connection);
	if (code == SQLITE_OK)
		code = record_boot(connection, boot_id);
	if (code == SQLITE_OK)
		code = write_entries(connection, boot_id, index);
	if (code == SQLITE_OK)
		code = sql_run(connection, "COMMIT");
	if (code == SQLITE_OK)
		code = sqlite3_wal_checkpoint_v2(connection, NULL,
						 wal_is_checkpointed ? SQLITE_CHECKPOINT_PASSIVE
								     : SQLITE_CHECKPOINT_TRUNCATE,
						 NULL, NULL);

	const int result =
		code == SQLITE_OK ? 0 : fail_in_sqlite(database, connection, code, reason);

	if (!sqlite3_get_autocommit(connection))
		sql_run(connection, "ROLLBACK");
	return result;
}

static void remove_new(const struct database *database)
{
	unlinkat(database->directory->fd, DATABASE_NAME NEW_SUFFIX WAL_SUFFIX, 0);
	unlinkat(database->directory->fd, DATABASE_NAME NEW_SUFFIX "-journal", 0);
	unlinkat(database->directory->fd, DATABASE_NAME NEW_SUFFIX, 0);
}

static int build_new(const struct database *database, struct reason *reason)
{
	const int fd = openat(database->directory->fd, DATABASE_NAME NEW_SUFFIX,
			      O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	struct entry_index index;
	sqlite3 *connection = NULL;

	if (fd < 0)
		return fail_with(database, errno, reason);
	close(fd);

	const int code = entry_index_init(&index, &database->rescued) < 0
				 ? SQLITE_NOMEM
				 : connect_to(database->directory->new_database, &connection);
	const int result = code == SQLITE_OK ? transact(database, connection, true, &index, reason)
					     : fail_in_sqlite(database, connection, code, reason);

	sqlite3_close(connection);
	entry_index_finish(&index);
	return result;
}

/*
 * Builds the database under another name and renames it. So an empty one is always damage, and a
 * damaged one stays in place, to be rescued again, until its alarms are safe in the new one.
 */
static int create(struct database *database, struct reason *reason)
{
	remove_new(database);

	int result = build_new(database, reason);

	if (result == 0) {
		result = state_directory_install(database->directory, database->damaged,
						 database->aside);
		if (result < 0)
			result = fail_with(database, -result, reason);
	}
	remove_new(database);
	if (result == 0) {
		database->damaged = false;
		buffer_finish(&database->rescued);
	}
	return result;
}

/* Opens the WAL for check_disk(), and notes which files the connection has. */
static int open_wal(struct database *database)
{
	database->wal_fd = open(database->directory->wal, O_WRONLY | O_CLOEXEC);
	if (database->wal_fd < 0)
		return -errno;
	if (stat(database->directory->database, &database->file) < 0 ||
	    fstat(database->wal_fd, &database->wal) < 0) {
		const int result = -errno;

		close(database->wal_fd);
		return result;
	}
	database->wal_is_checkpointed = database->wal.st_size == 0;
	return 0;
}

int database_open(struct database *database, struct reason *reason)
{
	sqlite3 *connection = NULL;
	struct stat status;
	int result = 0;

	if (database->connection)
		return 0;
	if (database->damaged ||
	    (stat(database->directory->database, &status) < 0 && errno == ENOENT))
		result = create(database, reason);
	if (result < 0)
		return result;

	const int code = connect_to(database->directory->database, &connection);

	if (code != SQLITE_OK)
		result = fail_in_sqlite(database, connection, code, reason);
	else if ((result = open_wal(database)) < 0)
		result = fail_with(database, -result, reason);
	if (result < 0)
		sqlite3_close(connection);
	else
		database->connection = connection;
	return result;
}

/* SQLite would go on writing to a file that the next start cannot find. */
static int check_in_place(const char *path, const struct stat *opened, struct reason *reason)
{
	struct stat status;

	if (stat(path, &status) < 0) {
		/* The daemon may have given up the capability that let it through to the file. */
		if (errno != ENOENT && errno != ENOTDIR)
			return 0;
	} else if (status.st_dev == opened->st_dev && status.st_ino == opened->st_ino) {
		return 0;
	}
	return reason_set(
		reason, EIO,
		"%s was removed or replaced while in use; put it back, or restart alarmfs", path);
}

static int check_disk(const struct database *database, size_t *room, struct reason *reason)
{
	struct statvfs disk;

	/* A write of no bytes dirties nothing, but waits and fails as a real one would. */
	if (write(database->wal_fd, "", 0) < 0 || fstatvfs(database->wal_fd, &disk) < 0)
		return fail_with(database, errno, reason);
	if (disk.f_flag & ST_RDONLY)
		return fail_with(database, EROFS, reason);
	/* Some file systems, such as ramfs, have no size. */
	if (disk.f_blocks == 0) {
		*room = SIZE_MAX;
		return 0;
	}
	if ((uint64_t)disk.f_bfree * disk.f_frsize < FREE_MIN)
		return fail_with(database, ENOSPC, reason);

	/* Root may be able to use more than this, but only a real write can show that. */
	const uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;
	const uint64_t fits = available < FREE_MIN ? 0 : (available - FREE_MIN) / DISK_BYTES_A_BYTE;

	*room = fits < SIZE_MAX ? (size_t)fits : SIZE_MAX;
	return 0;
}

int database_check(struct database *database, size_t *room, struct reason *reason)
{
	int result = database_open(database, reason);

	if (result == 0)
		result = check_in_place(database->directory->database, &database->file, reason);
	if (result == 0)
		result = check_in_place(database->directory->wal, &database->wal, reason);
	return result == 0 ? check_disk(database, room, reason) : result;
}

int database_write(struct database *database, const struct entry_index *index,
		   struct reason *reason)
{
	int result = database_open(database, reason);

	if (result < 0)
		return result;
	/* The names of the file and its WAL may be new. SQLite ignores a failure to flush them. */
	if (index->count && !database->directory_is_flushed) {
		if (fsync(database->directory->fd) < 0)
			return fail_with(database, errno, reason);
		database->directory_is_flushed = true;
	}
	result = transact(database, database->connection, database->wal_is_checkpointed, index,
			  reason);
	database->wal_is_checkpointed = result == 0;
	return result;
}

void database_finish(struct database *database)
{
	if (database->connection)
		close(database->wal_fd);
	sqlite3_close(database->connection);
	database->connection = NULL;
	database->damaged = false;
	buffer_finish(&database->rescued);
}
