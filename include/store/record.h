/* An alarm as a row of the database, and the database's schema. */
#ifndef ALARMFS_STORE_RECORD_H
#define ALARMFS_STORE_RECORD_H

#include <sqlite3.h>

#include "store/draft.h"

/* SQLite's user_version and application_id. */
enum {
	FORMAT_VERSION = 1,
	FORMAT_APPLICATION = 0x616c726d
};

/* Shares no memory with its alarm, so that another thread may read it. */
struct record {
	alarm_id_t id;
	bool removed;
	enum alarm_type type;
	struct ownership owner;
	struct timing timing; /* with the record's own label, and no calendar */
	char *name;
	char *calendar;
};

/* The SQL that takes a database from format N to N + 1. Format 0 is an empty file. */
extern const char *const record_migrations[FORMAT_VERSION];

extern const char record_put_sql[];
extern const char record_select_sql[];

/* The caller must call record_finish() after either of these, also if it fails. */
int record_init_from_draft(struct record *record, const struct draft *draft);
/* -EBADMSG for a row that no alarmfs can have written. */
int record_init_from_row(struct record *record, sqlite3_stmt *select);
void record_finish(struct record *record);

void record_bind(const struct record *record, sqlite3_stmt *put);

#endif
