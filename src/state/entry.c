/* Making, checking and indexing the entries of the journal. */
#include "entry.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
	ALIGNMENT = 8
};

static size_t size_of(const struct store_entry *entry)
{
	return sizeof(*entry) + ((size_t)entry->length + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
}

static const struct store_entry *entry_at(const struct buffer *entries, size_t offset)
{
	return (const struct store_entry *)(const void *)(entries->bytes + offset);
}

static uint32_t checksum_of(const struct store_entry *entry)
{
	const size_t start = sizeof(entry->checksum);

	return checksum_add(CHECKSUM_START, (const uint8_t *)entry + start, size_of(entry) - start);
}

static void add(struct buffer *entries, alarm_id_t id, bool survives_reboot, const void *bytes,
		size_t length)
{
	const struct store_entry head = {0, (uint16_t)length, survives_reboot, id};
	struct store_entry *entry = buffer_reserve(entries, size_of(&head));

	if (!entry)
		return;
	memset(entry, 0, size_of(&head));
	*entry = head;
	memcpy(entry->bytes, bytes, length);
	entry->checksum = checksum_of(entry);
	entries->length += size_of(entry);
}

void entry_add_draft(struct buffer *entries, const struct draft *draft)
{
	uint8_t record[RECORD_ENCODED_MAX];
	const size_t length = record_encode_draft(draft, record);

	add(entries, draft->alarm->id, type_survives_reboot(draft->alarm->type), record, length);
}

void entry_add_removal(struct buffer *entries, alarm_id_t id)
{
	add(entries, id, true, "", 0);
}

void entry_add_claim(struct buffer *entries, const struct rtc_claim *claim)
{
	const int64_t numbers[] = {claim->ours, claim->displaced, claim->at_range};

	add(entries, ENTRY_CLAIM, true, numbers, sizeof(numbers));
}

void entry_add_copy(struct buffer *entries, const struct store_entry *entry)
{
	buffer_append(entries, entry, size_of(entry));
}

void entry_add_all(struct buffer *entries, const struct buffer *more)
{
	buffer_append(entries, more->bytes, more->length);
	entries->failed |= more->failed;
}

int entry_decode(const struct store_entry *entry, struct record *record)
{
	*record = (struct record){.id = entry->id, .removed = true};
	return entry->length ? record_decode(record, entry->bytes, entry->length) : 0;
}

struct rtc_claim entry_claim(const struct store_entry *entry)
{
	int64_t numbers[3] = {0};

	if (entry->length >= sizeof(numbers))
		memcpy(numbers, entry->bytes, sizeof(numbers));
	return (struct rtc_claim){
		.ours = numbers[0], .displaced = numbers[1], .at_range = numbers[2] != 0};
}

bool entry_cut_at_damage(struct buffer *entries)
{
	for (size_t at = 0; at < entries->length; at += size_of(entry_at(entries, at))) {
		const struct store_entry *entry = entry_at(entries, at);
		const size_t left = entries->length - at;

		if (left < sizeof(*entry) || left < size_of(entry) ||
		    entry->checksum != checksum_of(entry)) {
			entries->length = at;
			return false;
		}
	}
	return true;
}

/* By id, and then in the order in which they were added. */
static int compare_entries(const void *left, const void *right)
{
	const struct store_entry *first = *(const struct store_entry *const *)left;
	const struct store_entry *second = *(const struct store_entry *const *)right;

	if (first->id != second->id)
		return first->id < second->id ? -1 : 1;
	return (first > second) - (first < second);
}

int entry_index_init(struct entry_index *index, const struct buffer *entries)
{
	size_t count = 0;

	*index = (struct entry_index){0};
	for (size_t at = 0; at < entries->length; at += size_of(entry_at(entries, at)))
		count++;
	index->entries = entries->failed ? NULL : calloc(count + 1, sizeof(void *));
	if (!index->entries)
		return -ENOMEM;
	for (size_t at = 0, i = 0; i < count; at += size_of(entry_at(entries, at)))
		index->entries[i++] = entry_at(entries, at);
	qsort(index->entries, count, sizeof(void *), compare_entries);
	for (size_t i = 0; i < count; i++)
		if (i + 1 == count || index->entries[i + 1]->id != index->entries[i]->id)
			index->entries[index->count++] = index->entries[i];
	return 0;
}

void entry_index_finish(struct entry_index *index)
{
	free(index->entries);
	*index = (struct entry_index){0};
}

static int compare_id(const void *key, const void *member)
{
	const alarm_id_t id = *(const alarm_id_t *)key;
	const struct store_entry *entry = *(const struct store_entry *const *)member;

	return (id > entry->id) - (id < entry->id);
}

bool entry_index_has(const struct entry_index *index, alarm_id_t id)
{
	return bsearch(&id, index->entries, index->count, sizeof(void *), compare_id) != NULL;
}

int entry_add_latest(struct buffer *entries, const struct buffer *all, bool after_reboot)
{
	struct entry_index index;
	const int result = entry_index_init(&index, all);

	for (size_t i = 0; i < index.count; i++)
		if (index.entries[i]->survives_reboot || !after_reboot)
			entry_add_copy(entries, index.entries[i]);
	entry_index_finish(&index);
	return entries->failed ? -ENOMEM : result;
}
