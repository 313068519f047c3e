/*
 * Reading SQLite's write-ahead log without SQLite, which takes a damaged frame for the end of the
 * log and says nothing. Format 1 kept many transactions in it.
 */
#ifndef ALARMFS_STATE_WAL_H
#define ALARMFS_STATE_WAL_H

#include "state/pack.h"

/* Whether SQLite would ignore transactions that were committed. One torn at the end is no loss. */
bool wal_is_damaged(const struct buffer *log, size_t page_size);

/* Copies each sound page of each committed transaction into `image`, the database's bytes. */
void wal_apply(const struct buffer *log, size_t page_size, struct buffer *image);

/* SQLite's files hold numbers with the highest byte first. */
static inline uint64_t big_endian(const uint8_t *bytes, size_t length)
{
	uint64_t number = 0;

	for (size_t i = 0; i < length; i++)
		number = number << 8 | bytes[i];
	return number;
}

#endif
