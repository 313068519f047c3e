/* Writing the SQLite file. One thread at a time uses a database. */
#ifndef ALARMFS_STATE_DATABASE_H
#define ALARMFS_STATE_DATABASE_H

#include <sqlite3.h>
#include <sys/types.h>

#include "state/directory.h"
#include "state/entry.h"

/* The device and inode of a file, which show whether a path still leads to it. */
struct file_identity {
	dev_t device;
	ino_t inode;
};

/* All zeroes, with `directory` set, is a database that is not open yet. */
struct database {
	struct state_directory *directory;
	bool damaged;                /* the file is never written, but replaced when it is opened */
	struct buffer rescued;       /* the entries that the replacement starts with */
	char aside[STATE_NAME_SIZE]; /* the suffix that the damaged file was then given */
	sqlite3 *connection;
	int log_fd;
	struct file_identity file; /* these two are what the connection has open */
	struct file_identity log;
	bool log_is_spent; /* all that the log holds is in the file too */
	bool directory_is_flushed;
};

/* These three fail with -ENOSPC or -EIO. */

/* Opens for writing, unless that is done. It waits for a flush only if it has to make the file. */
int database_open(struct database *database, struct reason *reason);
/*
 * Finds out, without writing, whether a write should be accepted: the database opens, is where
 * the next start will look, and is on a disk that is writable and not full. It waits while the
 * file system is frozen. `room` is set to the bytes of entries that are sure to fit.
 */
int database_check(struct database *database, size_t *room, struct reason *reason);
/*
 * Writes the entries in one transaction, which also brings the format up to date and drops the
 * alarms of an earlier boot. On success they are on the device, in the file itself and not only in
 * its log. A failed transaction may have reached the file all the same.
 */
int database_write(struct database *database, const struct entry_index *index,
		   struct reason *reason);

void database_finish(struct database *database);

#endif
