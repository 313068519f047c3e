/* The state directory: its lock, the names of its files, and the renaming of a new database. */
#ifndef ALARMFS_STATE_DIRECTORY_H
#define ALARMFS_STATE_DIRECTORY_H

#include <limits.h>
#include <stdbool.h>

#include "text/reason.h"

#define DATABASE_NAME "alarms.db"
/* SQLite's write-ahead log. */
#define WAL_SUFFIX "-wal"
/* A symbolic link to our journal. SQLite reserves the suffix "-journal" for its own. */
#define JOURNAL_LINK_NAME DATABASE_NAME "-recent"
/* A database or a link that is being made, and will be renamed. */
#define NEW_SUFFIX ".new"

enum {
	BOOT_ID_SIZE = 40,
	STATE_NAME_SIZE = 64 /* room for the name of any file in the directory */
};

struct state_directory {
	int fd; /* with a flock(2), against a second daemon */
	char path[PATH_MAX];
	char database[PATH_MAX]; /* the paths of the files in it */
	char wal[PATH_MAX];
	char new_database[PATH_MAX];
	char boot_id[BOOT_ID_SIZE];
};

/*
 * Works out the paths, and takes the locked descriptor if the supervisor keeps one. It does not
 * touch the disk. Call state_directory_finish() afterwards even if this fails.
 */
int state_directory_init(struct state_directory *directory, const char *path,
			 struct reason *reason);
/* Makes, opens and locks the directory at the path, unless that is the one that is open. */
int state_directory_open(struct state_directory *directory, struct reason *reason);
void state_directory_finish(struct state_directory *directory);

/* Takes an exclusive flock(2). It waits up to 2 s, for a killed daemon to let go of it. */
int flock_patiently(int fd);

/*
 * Gives the database that was built as `new_database` its proper name. If it `replaces` a damaged
 * one, that is moved aside with its WAL, and `aside` is set to the suffix that it was given.
 */
int state_directory_install(const struct state_directory *directory, bool replaces,
			    char aside[STATE_NAME_SIZE]);
/* Completes a replacement, if one was cut short. Call it before the database is read. */
int state_directory_resume_install(const struct state_directory *directory,
				   char aside[STATE_NAME_SIZE]);

#endif
