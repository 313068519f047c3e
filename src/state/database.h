/* Writing the SQLite file; load.h reads it. Only one thread at a time may use a database. */
#ifndef ALARMFS_STATE_DATABASE_H
#define ALARMFS_STATE_DATABASE_H

#include <sys/stat.h>

#include "directory.h"
#include "entry.h"

/* All zeroes, with `directory` set, is a database that is not open yet. */
struct database {
	struct state_directory *directory;
	bool damaged;                /* the file is never written, but replaced when it is opened */
	struct buffer rescued;       /* the entries that the replacement starts with */
	char aside[STATE_NAME_SIZE]; /* the suffix that the damaged file was then given */
	sqlite3 *connection;
	int wal_fd;
	struct stat file; /* these two are of what the connection has opened */
	struct stat wal;
	bool wal_is_checkpointed; /* all that the WAL holds is known to be in the file too */
	bool directory_is_flushed;
};

/* Has SQLite leave out system calls that would change nothing. No connection may be in use. */
void database_skip_needless_calls(void);

/* These three fail with -ENOSPC or -EIO. */

/* Opens for writing, unless that is done. It waits for a flush only if it has to make the file. */
int database_open(struct database *database, struct reason *reason);
/*
 * Finds out, without writing, whether a write should be accepted: the database opens, is where
 * the next start will look, and is on a disk that is writable and not full. It waits while the
 * file system is frozen. Success sets `room` to the bytes of entries that are sure to fit.
 */
int database_check(struct database *database, size_t *room, struct reason *reason);
/*
 * Writes the entries in one transaction, which also brings the format up to date and drops the
 * alarms that a reboot has discarded. On success they are on the device, in the file itself and
 * not only in its WAL. A failed transaction may have reached the file all the same.
 */
int database_write(struct database *database, const struct entry_index *index,
		   struct reason *reason);

/* Closes the connection, and drops a planned replacement. The database may be opened again. */
void database_finish(struct database *database);

#endif
