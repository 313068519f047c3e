/*
 * An entry is one change to what is stored, in the form that the journal holds. Entries lie end to
 * end in a buffer, and a later one replaces an earlier one with the same id.
 */
#ifndef ALARMFS_STATE_ENTRY_H
#define ALARMFS_STATE_ENTRY_H

#include "core/buffer.h"
#include "record.h"

/* The id of the entry that holds the RTC claim. No alarm has it. */
enum {
	ENTRY_CLAIM = 0
};

/* The layout is released. */
struct store_entry {
	uint32_t checksum; /* of all that follows it */
	uint16_t length;   /* of `bytes`, without the padding that aligns the next entry */
	uint16_t survives_reboot;
	alarm_id_t id;
	uint8_t bytes[]; /* an encoded record, or the numbers of a claim, or none for a removal */
};

/* The latest entry for each id, in the order of the ids. It points into the buffer of entries. */
struct entry_index {
	const struct store_entry **entries;
	size_t count;
};

/* These append to `entries`, and set its `failed` if memory runs out. */
void entry_add_draft(struct buffer *entries, const struct draft *draft);
void entry_add_removal(struct buffer *entries, alarm_id_t id);
void entry_add_claim(struct buffer *entries, const struct rtc_claim *claim);
void entry_add_copy(struct buffer *entries, const struct store_entry *entry);
/* This one also if `more` has failed. */
void entry_add_all(struct buffer *entries, const struct buffer *more);
/*
 * Appends the latest entry in `all` for each id, but `after_reboot` only those that survive one.
 * Fails with -ENOMEM.
 */
int entry_add_latest(struct buffer *entries, const struct buffer *all, bool after_reboot);

/* As record_decode(), for an alarm's entry. */
int entry_decode(const struct store_entry *entry, struct record *record);
struct rtc_claim entry_claim(const struct store_entry *entry);

/* Cuts `entries` off before the first damaged one. Returns whether they were all sound. */
bool entry_cut_at_damage(struct buffer *entries);

/* Fails with -ENOMEM, also if `entries` has failed. entry_index_finish() is safe either way. */
int entry_index_init(struct entry_index *index, const struct buffer *entries);
void entry_index_finish(struct entry_index *index);
bool entry_index_has(const struct entry_index *index, alarm_id_t id);

#endif
