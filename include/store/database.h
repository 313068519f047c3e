/* Writing the SQLite file. One thread at a time uses a database. */
#ifndef ALARMFS_STORE_DATABASE_H
#define ALARMFS_STORE_DATABASE_H

#include <limits.h>
#include <sys/types.h>

#include "store/record.h"
#include "text/reason.h"

enum {
	BOOT_ID_SIZE = 40
};

/* The device and inode of a file, which show whether a path still leads to it. */
struct file_identity {
	dev_t device;
	ino_t inode;
};

struct database {
	char path[PATH_MAX];
	char log_path[PATH_MAX]; /* SQLite's write-ahead log */
	int directory_fd;        /* locked, against a second daemon */
	char boot_id[BOOT_ID_SIZE];
	bool untouchable; /* it is damaged and could not be moved aside, so it is never written */
	sqlite3 *connection;
	struct file_identity file; /* these two are what the connection has open */
	struct file_identity log;
	sqlite3_stmt *put;
	sqlite3_stmt *erase;
};

/* Makes and locks the state directory. It opens no file there. */
int database_init(struct database *database, const char *directory, struct reason *reason);
void database_finish(struct database *database);

/*
 * Opens for writing, unless that is done: makes the file, brings its format up to date, and drops
 * the alarms that belong to another boot. These three fail with -ENOSPC or -EIO.
 */
int database_open(struct database *database, struct reason *reason);
/* One transaction, which a crash of the daemon cannot undo. `claim` may be NULL. */
int database_write(struct database *database, const struct record *records, size_t count,
		   const struct rtc_claim *claim, struct reason *reason);
/* Flushes what was written to the device, so that a power cut cannot undo it. */
int database_sync(struct database *database, struct reason *reason);

void database_close(struct database *database);

/* Moves the file and its log to a name that was free, and gives that name. */
int database_move_aside(struct database *database, char aside[PATH_MAX]);

#endif
