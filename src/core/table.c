#include "core/table.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
	FIRST_CAPACITY = 16
};

void table_finish(struct table *table)
{
	free(table->slots);
	free(table->free_slots);
	free(table->buckets);
	*table = (struct table){0};
}

static uint32_t hash_name(const struct table *table, const char *name)
{
	uint64_t hash = table->seed;

	for (; *name; name++) {
		hash = (hash ^ (unsigned char)*name) * UINT64_C(0x9e3779b97f4a7c15);
		hash ^= hash >> 32;
	}
	return (uint32_t)hash;
}

/* The greatest power of two that is at most `count`, which is not 0. */
static size_t power_of_two_below(size_t count)
{
	return (size_t)1 << (31 - __builtin_clz((uint32_t)count));
}

/* There are as many buckets as slots ever used. */
static struct alarm **bucket_of(const struct table *table, uint32_t hash)
{
	const size_t half = power_of_two_below(table->slot_count);
	const size_t index = hash & (2 * half - 1);

	return &table->buckets[index < table->slot_count ? index : index - half];
}

static void chain(const struct table *table, struct alarm *alarm)
{
	struct alarm **bucket = bucket_of(table, alarm->name_hash);

	alarm->name_chain = *bucket;
	*bucket = alarm;
}

static int grow(struct table *table)
{
	const size_t capacity = table->capacity ? 2 * table->capacity : FIRST_CAPACITY;
	struct alarm **slots = reallocarray(table->slots, capacity, sizeof(void *));

	if (slots)
		table->slots = slots;

	struct alarm **buckets = reallocarray(table->buckets, capacity, sizeof(void *));

	if (buckets)
		table->buckets = buckets;

	slot_t *free_slots = reallocarray(table->free_slots, capacity, sizeof(*free_slots));

	if (free_slots)
		table->free_slots = free_slots;
	if (!slots || !buckets || !free_slots || capacity > INT32_MAX)
		return -ENOMEM;
	table->capacity = capacity;
	return 0;
}

/* Adds a slot, and with it a bucket, which takes about half the alarms of an older bucket. */
static slot_t open_slot(struct table *table)
{
	const size_t slot = table->slot_count++;

	table->buckets[slot] = NULL;
	if (slot == 0)
		return 0;

	struct alarm **split = &table->buckets[slot - power_of_two_below(slot)];
	struct alarm *rest = *split;

	*split = NULL;
	while (rest) {
		struct alarm *alarm = rest;

		rest = alarm->name_chain;
		chain(table, alarm);
	}
	return (slot_t)slot;
}

int table_add(struct table *table, struct alarm *alarm)
{
	if (table->free_count == 0 && table->slot_count == table->capacity && grow(table) < 0)
		return -ENOMEM;
	alarm->slot = table->free_count ? table->free_slots[--table->free_count] : open_slot(table);
	table->slots[alarm->slot] = alarm;
	return 0;
}

void table_remove(struct table *table, const struct alarm *alarm)
{
	table->slots[alarm->slot] = NULL;
	table->free_slots[table->free_count++] = alarm->slot;
}

int table_choose_slot(struct table *table, slot_t slot)
{
	while (table->slot_count <= slot) {
		if (table->slot_count == table->capacity && grow(table) < 0)
			return -ENOMEM;
		table->slots[open_slot(table)] = NULL;
	}
	table->free_slots[0] = slot;
	table->free_count = 1;
	return 0;
}

void table_find_free_slots(struct table *table)
{
	table->free_count = 0;
	for (size_t slot = table->slot_count; slot > 0; slot--)
		if (!table->slots[slot - 1])
			table->free_slots[table->free_count++] = (slot_t)(slot - 1);
}

struct alarm *table_at(const struct table *table, uint64_t slot)
{
	return slot < table->slot_count ? table->slots[slot] : NULL;
}

void table_link(struct table *table, struct alarm *alarm)
{
	alarm->name_hash = hash_name(table, alarm->name);
	chain(table, alarm);
	table->named_count++;
}

void table_unlink(struct table *table, const struct alarm *alarm)
{
	struct alarm **link = bucket_of(table, alarm->name_hash);

	while (*link != alarm)
		link = &(*link)->name_chain;
	*link = alarm->name_chain;
	table->named_count--;
}

struct alarm *table_find(const struct table *table, const char *name)
{
	if (table->named_count == 0)
		return NULL;

	const uint32_t hash = hash_name(table, name);
	struct alarm *alarm = *bucket_of(table, hash);

	while (alarm && (alarm->name_hash != hash || strcmp(alarm->name, name) != 0))
		alarm = alarm->name_chain;
	return alarm;
}

void accounts_finish(struct accounts *accounts)
{
	for (size_t i = 0; i < ACCOUNT_BUCKETS; i++) {
		while (accounts->buckets[i]) {
			struct account *account = accounts->buckets[i];

			accounts->buckets[i] = account->next;
			free(account->name);
			free(account->refusal);
			free(account);
		}
	}
}

struct account *accounts_get(struct accounts *accounts, uid_t uid)
{
	struct account **link = &accounts->buckets[uid % ACCOUNT_BUCKETS];

	while (*link && (*link)->uid != uid)
		link = &(*link)->next;
	if (!*link && (*link = calloc(1, sizeof(**link))))
		(*link)->uid = uid;
	return *link;
}

struct account *accounts_next(const struct accounts *accounts, const struct account *account)
{
	if (account && account->next)
		return account->next;
	for (size_t i = account ? account->uid % ACCOUNT_BUCKETS + 1 : 0; i < ACCOUNT_BUCKETS; i++)
		if (accounts->buckets[i])
			return accounts->buckets[i];
	return NULL;
}
