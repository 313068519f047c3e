/*
 * Getting the rows out of a damaged database. SQL finds a row only through the schema and the
 * pages above it, so this reads every page by itself instead.
 */
#ifndef ALARMFS_STATE_RESCUE_H
#define ALARMFS_STATE_RESCUE_H

#include <sqlite3.h>

#include "state/directory.h"

/*
 * Makes a database in memory of all that looks like a row, sound or not. Its boot id is empty if
 * that was not found. Close `*rescued` even if this fails, which it does with a negative errno.
 */
int rescue_rows(const struct state_directory *directory, sqlite3 **rescued);

/* Returns 1 if SQLite would silently ignore a part of the log, 0 if not, or a negative errno. */
int rescue_check_log(const struct state_directory *directory);

#endif
