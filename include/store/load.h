/* Reading the stored alarms at start, without changing a byte of a file that may be damaged. */
#ifndef ALARMFS_STORE_LOAD_H
#define ALARMFS_STORE_LOAD_H

#include "core/engine.h"
#include "store/database.h"

/*
 * Fills the engine and `claim`. No database is no failure. With -EBADMSG the file is damaged, and
 * what could be read of it is loaded; any other failure means that it must be left alone.
 */
int load_alarms(struct database *database, struct engine *engine, const struct zone_source *zones,
		struct rtc_claim *claim, struct reason *reason);

#endif
