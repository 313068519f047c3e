/* The layout of the journal's file, for the code that fills it and the code that opens it. */
#ifndef ALARMFS_STORE_JOURNAL_MAP_H
#define ALARMFS_STORE_JOURNAL_MAP_H

#include <stdatomic.h>
#include <sys/types.h>

#include "store/journal.h"

enum {
	JOURNAL_MAGIC = 0x616c726a,
	JOURNAL_VERSION = 1,
	HEADER_SIZE = 4096,
	RING_SIZE = 128 * 1024, /* a power of two, so that the counters may wrap */
};

/* A run of bytes in the file. The offset counts from the end of struct journal_map. */
struct extent {
	uint32_t offset;
	_Atomic uint32_t length;
};

/* The start of the file. An upgrade hands it on, so a change needs a greater JOURNAL_VERSION. */
struct journal_map {
	union {
		struct {
			uint32_t magic;
			uint32_t version;
			uint64_t device; /* of the state directory that it belongs to */
			uint64_t inode;
			_Atomic uint32_t head;    /* bytes ever put into the ring */
			_Atomic uint32_t tail;    /* and ever taken out of it */
			_Atomic uint32_t current; /* which of `backlogs` is in force */
			struct extent backlogs[2];
			struct damage_report report;
		};
		uint8_t header[HEADER_SIZE];
	};
	uint8_t ring[RING_SIZE];
};

static inline struct extent *journal_backlog(const struct journal *journal)
{
	return &journal->map->backlogs[journal->map->current % 2];
}

static inline off_t journal_offset(uint32_t offset)
{
	return (off_t)sizeof(struct journal_map) + offset;
}

/* Makes `entries` the whole backlog. */
int journal_replace_backlog(struct journal *journal, const struct pack *entries);

#endif
