/* The layout of the journal's file, for the code that fills it and the code that opens it. */
#ifndef ALARMFS_STATE_JOURNAL_MAP_H
#define ALARMFS_STATE_JOURNAL_MAP_H

#include <stdatomic.h>
#include <stddef.h>
#include <sys/types.h>

#include "state/journal.h"

enum {
	JOURNAL_MAGIC = 0x616c726a,
	JOURNAL_VERSION = 2, /* version 1 differs only in having no mirrors */
	HEADER_WORDS = 13,   /* from `magic` to `backlogs` */
	MIRROR_COUNT = 2,
	MIRROR_SIZE = 1024,
	HEADER_SIZE = 4096,
	RING_SIZE = 128 * 1024, /* a power of two, so that the counters may wrap */
};

/* A run of bytes in the file. The offset counts from the end of struct journal_map. */
struct extent {
	_Atomic uint32_t offset;
	_Atomic uint32_t length;
};

/* A state directory's device and inode number, 64 bits each. */
struct directory_identity {
	uint32_t words[4];
};

/*
 * The start of the file. An upgrade hands it on, so a change needs a greater JOURNAL_VERSION, and
 * must leave `version` and its mirrors where they are.
 *
 * A checksum of the header could not be changed in one instruction with the word that it covers. So
 * each word is kept three times, and two that agree outvote the third, be that damaged or cut short
 * by a kill. Change the words only with journal_set().
 */
struct journal_map {
	union {
		struct {
			_Atomic uint32_t magic;
			_Atomic uint32_t version;
			_Atomic uint32_t directory[4]; /* struct directory_identity */
			_Atomic uint32_t head;         /* bytes ever put into the ring */
			_Atomic uint32_t tail;         /* and ever taken out of it */
			_Atomic uint32_t current;      /* which of `backlogs` is in force */
			struct extent backlogs[2];
			struct damage_report report;
		};
		_Atomic uint32_t words[HEADER_WORDS];
		uint8_t header[HEADER_SIZE - MIRROR_COUNT * MIRROR_SIZE];
	};
	_Atomic uint32_t mirrors[MIRROR_COUNT][MIRROR_SIZE / sizeof(uint32_t)];
	uint8_t ring[RING_SIZE];
};

_Static_assert(offsetof(struct journal_map, report) == HEADER_WORDS * sizeof(uint32_t) &&
		       offsetof(struct journal_map, ring) == HEADER_SIZE,
	       "the layout is released");

static inline struct extent *journal_backlog(const struct journal *journal)
{
	return &journal->map->backlogs[journal->map->current % 2];
}

static inline off_t journal_offset(uint32_t offset)
{
	return (off_t)sizeof(struct journal_map) + offset;
}

/* Changes a word of the header, and its mirrors. */
void journal_set(struct journal_map *map, _Atomic uint32_t *word, uint32_t value);
/*
 * Gives each word of the header the value that two of its copies have. Fails with -EBADMSG if a
 * word has no such value, and with -EPROTO for a later version.
 */
int journal_repair_header(struct journal_map *map);

/* Makes `entries` the whole backlog. */
int journal_replace_backlog(struct journal *journal, const struct buffer *entries);

#endif
