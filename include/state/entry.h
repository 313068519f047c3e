/* One change to what is stored, as bytes. Entries lie end to end, and a later one wins. */
#ifndef ALARMFS_STATE_ENTRY_H
#define ALARMFS_STATE_ENTRY_H

#include "state/pack.h"
#include "state/record.h"

/* The id of the entry that holds the RTC claim. No alarm has it. */
enum {
	ENTRY_CLAIM = 0
};

struct store_entry {
	uint32_t checksum; /* of all that follows it */
	uint16_t length;   /* of `bytes`, which are padded to align the next entry */
	uint16_t lasts;    /* whether it matters after a reboot */
	alarm_id_t id;
	uint8_t bytes[]; /* an encoded record, or the numbers of a claim, or none for a removal */
};

/* The latest entry for each id, in the order of the ids. It points into the bytes that it lists. */
struct entry_index {
	const struct store_entry **entries;
	size_t count;
};

/* Whether alarms of this type outlive a reboot. */
static inline bool type_lasts(enum alarm_type type)
{
	return type_table[type].base == BASE_WALL;
}

/* These append to `entries`, and set its `failed` if memory runs out. */
void entry_add_draft(struct buffer *entries, const struct draft *draft);
void entry_add_removal(struct buffer *entries, alarm_id_t id);
void entry_add_claim(struct buffer *entries, const struct rtc_claim *claim);
void entry_add_copy(struct buffer *entries, const struct store_entry *entry);

/* As record_decode(), for an alarm's entry. */
int entry_decode(const struct store_entry *entry, struct record *record);
struct rtc_claim entry_claim(const struct store_entry *entry);

/* Cuts `entries` off before the first one that is damaged. Returns whether they were all sound. */
bool entry_keep_sound(struct buffer *entries);

/* Fails with -ENOMEM, also if `entries` has failed. entry_index_finish() is safe either way. */
int entry_index_init(struct entry_index *index, const struct buffer *entries);
void entry_index_finish(struct entry_index *index);
bool entry_index_has(const struct entry_index *index, alarm_id_t id);

/* Appends the latest of `entries` for each id to `latest`. Fails with -ENOMEM. */
int entry_add_latest(const struct buffer *entries, bool only_lasting, struct buffer *latest);

#endif
