/* Reading the stored alarms at start, without changing a byte of a file that may be damaged. */
#ifndef ALARMFS_STATE_LOAD_H
#define ALARMFS_STATE_LOAD_H

#include "core/engine.h"
#include "state/journal.h"

struct load {
	const struct state_directory *directory;
	const struct journal *journal;
	const struct entry_index *recent; /* the journal's entries, which replace rows */
	struct engine *engine;
	const struct zone_source *zones;
	struct rtc_claim *claim;
};

/*
 * Fills the engine and the claim. No database is no failure. With -EBADMSG the file is damaged,
 * and what was loaded cannot be trusted; any other failure means that it must be left alone.
 */
int load_alarms(const struct load *load, struct reason *reason);
/* The same from a damaged database: it loads each row that can be found and is sound. */
int load_rescued(const struct load *load, struct reason *reason);
/*
 * Checks the database as load_alarms() does, and appends to `strays` a removal for each row that
 * has no entry in `recent`. It touches no engine, so any thread may call it.
 */
int load_strays(const struct journal *journal, const struct entry_index *recent,
		struct buffer *strays, struct reason *reason);

#endif
