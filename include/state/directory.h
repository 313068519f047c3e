/* The state directory: its lock, the names of its files, and the replacing of a damaged one. */
#ifndef ALARMFS_STATE_DIRECTORY_H
#define ALARMFS_STATE_DIRECTORY_H

#include <limits.h>
#include <stdbool.h>

#include "text/reason.h"

#define DATABASE_NAME "alarms.db"
#define LOG_SUFFIX "-wal"
/* A symbolic link to the journal. SQLite has a claim on the suffix "-journal". */
#define JOURNAL_LINK_NAME DATABASE_NAME "-recent"
/* A database that is being built. */
#define NEW_SUFFIX ".new"

enum {
	BOOT_ID_SIZE = 40,
	STATE_NAME_SIZE = 64 /* room for the name of any file in the directory */
};

struct state_directory {
	int fd; /* locked, against a second daemon */
	char path[PATH_MAX];
	char database[PATH_MAX]; /* the path of the database */
	char log[PATH_MAX];      /* and of SQLite's write-ahead log */
	char boot_id[BOOT_ID_SIZE];
};

/*
 * Works out the names, and takes over the lock that the last server had. It does not touch the
 * disk. Call state_directory_finish() afterwards even if this fails.
 */
int state_directory_init(struct state_directory *directory, const char *path,
			 struct reason *reason);
/* Makes, opens and locks whatever directory is at the path now, unless that is done. */
int state_directory_open(struct state_directory *directory, struct reason *reason);
void state_directory_finish(struct state_directory *directory);

/* Takes an exclusive flock(2), and waits a little for a killed daemon to let go of it. */
int state_directory_lock(int fd);

/* The database's path with a suffix of less than STATE_NAME_SIZE. */
void state_directory_path(const struct state_directory *directory, const char *suffix,
			  char path[PATH_MAX]);

/*
 * Gives the database that was built under NEW_SUFFIX its proper name. If it `replaces` a damaged
 * one, that is moved aside with its log, and `aside` is set to the suffix that it was given.
 */
int state_directory_install(const struct state_directory *directory, bool replaces,
			    char aside[STATE_NAME_SIZE]);
/* Completes a replacement that was cut short. Returns 1 if there was one, and 0 if not. */
int state_directory_resume_install(const struct state_directory *directory,
				   char aside[STATE_NAME_SIZE]);

#endif
