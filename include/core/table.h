/*
 * Hash tables: of the alarms of one type, by slot and by name, and of the accounts, by user. No
 * operation on alarms takes longer as they grow in number.
 */
#ifndef ALARMFS_CORE_TABLE_H
#define ALARMFS_CORE_TABLE_H

#include "core/alarm.h"

/* All zeroes, with any seed, is an empty table. */
struct table {
	struct alarm **slots;
	slot_t *free_slots;
	size_t slot_count; /* slots ever used */
	size_t free_count;
	size_t capacity;
	/* Linear hashing: one bucket is split for each new slot, so there is never a rehash. */
	struct alarm **buckets;
	size_t named_count;
	uint64_t seed;
};

void table_finish(struct table *table);

/* Gives the alarm a slot. */
int table_add(struct table *table, struct alarm *alarm);
void table_remove(struct table *table, const struct alarm *alarm);
/* NULL for a slot that is free or out of range. */
struct alarm *table_at(const struct table *table, uint64_t slot);

/*
 * For a takeover, which must give each alarm its old slot: has the next table_add() use this one,
 * which must be empty. Call table_find_free_slots() after the last such alarm.
 */
int table_choose_slot(struct table *table, slot_t slot);
void table_find_free_slots(struct table *table);

/* Makes an alarm that has a slot findable by its name, or no longer so. */
void table_link(struct table *table, struct alarm *alarm);
void table_unlink(struct table *table, const struct alarm *alarm);
struct alarm *table_find(const struct table *table, const char *name);

enum {
	ACCOUNT_BUCKETS = 256
};

/* All zeroes is an empty set. Accounts last as long as the set. */
struct accounts {
	struct account *buckets[ACCOUNT_BUCKETS];
};

void accounts_finish(struct accounts *accounts);

/* Finds or makes the account; NULL without memory. */
struct account *accounts_get(struct accounts *accounts, uid_t uid);

/* Iterates: returns the first account if `account` is NULL, and NULL after the last. */
struct account *accounts_next(const struct accounts *accounts, const struct account *account);

#endif
