/* Reading the database and the journal, without changing a byte of a file that may be damaged. */
#ifndef ALARMFS_STATE_LOAD_H
#define ALARMFS_STATE_LOAD_H

#include "journal.h"

struct load {
	struct journal *journal;          /* its directory has the database; it is told of losses */
	const struct entry_index *recent; /* the journal's entries, which replace rows */
	struct engine *engine;
	const struct zone_source *zones;
	struct rtc_claim *claim;
};

/*
 * Fills the engine and the claim. A missing database is no failure. With -EBADMSG the file is
 * damaged, and what was loaded cannot be trusted. After any other failure it must be left alone.
 */
int load_alarms(const struct load *load, struct reason *reason);
/* The same from a damaged database: it loads each row that can be found and is sound. */
int load_rescued(const struct load *load, struct reason *reason);
/*
 * Checks the database as load_alarms() does, and appends to `strays` a removal for each row that
 * has no entry in `recent` and is not spared. It touches no engine, so any thread may call it.
 */
int load_strays(struct journal *journal, const struct entry_index *recent, struct buffer *strays,
		struct reason *reason);

/* From rescue.c, for load.c. */

/*
 * Makes a database in memory of all that looks like a row, sound or not. Its boot id is empty if
 * that was not found. Close `*rescued` even if this fails, which it does with a negative errno.
 */
int rescue_rows(const struct state_directory *directory, sqlite3 **rescued);
/* Returns 1 if SQLite would silently ignore a part of the WAL, 0 if not, or a negative errno. */
int rescue_check_wal(const struct state_directory *directory);

#endif
