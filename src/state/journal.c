#include "state/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "os/log.h"
#include "state/journal_map.h"

enum {
	/* The backlog is compacted when it has doubled, and grown by this much more. */
	BACKLOG_SLACK = 256 * 1024,
	BACKLOG_END_MAX = 1 << 30,
};

/* Each mirror is XORed with its mask, so that a header filled with one byte does not look sound. */
static const uint32_t mirror_masks[MIRROR_COUNT] = {0x5a5a5a5a, 0xffffffff};

void journal_set(struct journal_map *map, _Atomic uint32_t *word, uint32_t value)
{
	/* The word itself comes last, since the other thread acts on it at once. */
	for (size_t i = 0; i < MIRROR_COUNT; i++)
		map->mirrors[i][word - map->words] = value ^ mirror_masks[i];
	*word = value;
}

static bool repair_word(struct journal_map *map, _Atomic uint32_t *word)
{
	const uint32_t first = map->mirrors[0][word - map->words] ^ mirror_masks[0];
	const uint32_t second = map->mirrors[1][word - map->words] ^ mirror_masks[1];

	if (first != second && *word != first && *word != second)
		return false;
	journal_set(map, word, first == second ? first : *word);
	return true;
}

int journal_repair_header(struct journal_map *map)
{
	if (!repair_word(map, &map->version))
		return map->version == 1 ? 0 : -EBADMSG;
	if (map->version > JOURNAL_VERSION)
		return -EPROTO;
	for (size_t i = 0; i < HEADER_WORDS; i++)
		if (!repair_word(map, &map->words[i]))
			return -EBADMSG;
	return 0;
}

struct damage_report *journal_report(const struct journal *journal)
{
	return &journal->map->report;
}

void journal_report_loss(const struct journal *journal, const char *format, ...)
{
	char text[REASON_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	reason_set(&journal->map->report.lost, 0, "%s", text);
	log_message(LOG_ERR, "%s", journal->map->report.lost.text);
}

bool journal_append(struct journal *journal, const struct buffer *entries)
{
	struct journal_map *map = journal->map;
	const uint32_t head = map->head;
	const size_t at = head % RING_SIZE;
	const size_t first = entries->length < RING_SIZE - at ? entries->length : RING_SIZE - at;

	if (entries->failed || entries->length > RING_SIZE - (head - map->tail))
		return false;
	memcpy(map->ring + at, entries->bytes, first);
	memcpy(map->ring, entries->bytes + first, entries->length - first);
	journal_set(map, &map->head, head + (uint32_t)entries->length);
	return true;
}

bool journal_is_half_full(const struct journal *journal)
{
	return journal->map->head - journal->map->tail >= RING_SIZE / 2;
}

size_t journal_size(const struct journal *journal)
{
	return journal_backlog(journal)->length + (journal->map->head - journal->map->tail);
}

/* Returns the head up to which it has read. */
static uint32_t read_ring(const struct journal_map *map, struct buffer *entries)
{
	const uint32_t head = map->head;
	const size_t length = head - map->tail;
	const size_t at = map->tail % RING_SIZE;
	const size_t first = length < RING_SIZE - at ? length : RING_SIZE - at;

	buffer_append(entries, map->ring + at, first);
	buffer_append(entries, map->ring, length - first);
	return head;
}

int journal_read(const struct journal *journal, struct buffer *entries, uint32_t *mark)
{
	const struct extent *backlog = journal_backlog(journal);
	const size_t length = backlog->length;
	void *room = buffer_reserve(entries, length);

	if (!room)
		return -ENOMEM;

	const ssize_t got =
		length ? pread(journal->fd, room, length, journal_offset(backlog->offset)) : 0;

	if (got != (ssize_t)length)
		return got < 0 ? -errno : -EIO;
	entries->length += length;
	*mark = read_ring(journal->map, entries);
	return entries->failed ? -ENOMEM : 0;
}

static int write_at(const struct journal *journal, const struct buffer *entries, uint32_t offset)
{
	if (entries->failed)
		return -ENOMEM;
	if (entries->length > BACKLOG_END_MAX - offset)
		return -EFBIG;

	const ssize_t done = entries->length ? pwrite(journal->fd, entries->bytes, entries->length,
						      journal_offset(offset))
					     : 0;

	return done == (ssize_t)entries->length ? 0 : done < 0 ? -errno : -ENOSPC;
}

static int extend_backlog(const struct journal *journal, const struct buffer *entries)
{
	struct extent *backlog = journal_backlog(journal);
	const int result = write_at(journal, entries, backlog->offset + backlog->length);

	if (result == 0)
		journal_set(journal->map, &backlog->length,
			    backlog->length + (uint32_t)entries->length);
	return result;
}

/* Gives the memory of a backlog that is out of use back to the system. */
static void release(const struct journal *journal, uint32_t offset, uint32_t length)
{
	if (length)
		fallocate(journal->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			  journal_offset(offset), length);
}

void journal_clear(struct journal *journal, uint32_t mark)
{
	struct extent *backlog = journal_backlog(journal);
	const uint32_t length = backlog->length;

	/* The backlog goes first: without the ring it would bring older states back. */
	journal_set(journal->map, &backlog->length, 0);
	journal_set(journal->map, &journal->map->tail, mark);
	release(journal, backlog->offset, length);
	journal_set(journal->map, &backlog->offset, 0);
	journal->compacted = 0;
}

/* Writes the new backlog before the old one if it fits there, and else after it. */
int journal_replace_backlog(struct journal *journal, const struct buffer *entries)
{
	struct journal_map *map = journal->map;
	const struct extent *old = journal_backlog(journal);
	struct extent *next = &map->backlogs[(map->current + 1) % 2];

	journal_set(map, &next->offset,
		    entries->length <= old->offset ? 0 : old->offset + old->length);
	journal_set(map, &next->length, (uint32_t)entries->length);

	const int result = write_at(journal, entries, next->offset);

	if (result < 0)
		return result;
	journal_set(map, &map->current, map->current + 1);
	release(journal, old->offset, old->length);
	journal->compacted = entries->length;
	return 0;
}

/* Makes entries the backlog, and then drops the ring up to mark, which they stand for. */
static int replace_up_to(struct journal *journal, uint32_t mark, const struct buffer *entries)
{
	const int result = journal_replace_backlog(journal, entries);

	if (result == 0)
		journal_set(journal->map, &journal->map->tail, mark);
	return result;
}

int journal_compact(struct journal *journal)
{
	struct buffer entries = {0};
	struct buffer latest = {0};
	uint32_t mark = 0;
	int result = journal_read(journal, &entries, &mark);

	if (result == 0)
		result = entry_add_latest(&entries, false, &latest);
	if (result == 0)
		result = replace_up_to(journal, mark, &latest);
	buffer_finish(&entries);
	buffer_finish(&latest);
	return result;
}

int journal_replace_all(struct journal *journal, const struct buffer *everything)
{
	struct buffer old = {0};
	struct buffer entries = {0};
	struct entry_index index = {0};
	uint32_t mark = 0;
	int result = journal_read(journal, &old, &mark);

	entry_keep_sound(&old);
	if (result == 0)
		result = entry_index_init(&index, &old);
	/* The database may still have an alarm that is only removed so far in the journal. */
	for (size_t i = 0; i < index.count; i++)
		if (index.entries[i]->id != ENTRY_CLAIM)
			entry_add_removal(&entries, index.entries[i]->id);
	buffer_append(&entries, everything->bytes, everything->length);
	entries.failed |= everything->failed;
	if (result == 0)
		result = replace_up_to(journal, mark, &entries);
	entry_index_finish(&index);
	buffer_finish(&old);
	buffer_finish(&entries);
	return result;
}

static int spill_ring(const struct journal *journal)
{
	struct buffer ring = {0};
	const uint32_t mark = read_ring(journal->map, &ring);
	const int result = extend_backlog(journal, &ring);

	if (result == 0)
		journal_set(journal->map, &journal->map->tail, mark);
	buffer_finish(&ring);
	return result;
}

int journal_spill(struct journal *journal, const struct buffer *entries)
{
	const int result = journal_size(journal) > 2 * journal->compacted + BACKLOG_SLACK
				   ? journal_compact(journal)
				   : spill_ring(journal);

	return result == 0 && entries ? extend_backlog(journal, entries) : result;
}
