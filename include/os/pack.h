/*
 * Numbers and texts as a compact run of bytes, the same on every CPU. Reading beyond the end gives
 * zeroes and NULL, so a later release can add fields at the end and still read what an earlier one
 * wrote.
 */
#ifndef ALARMFS_OS_PACK_H
#define ALARMFS_OS_PACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zeroes is an empty pack. */
struct pack {
	uint8_t *bytes;
	size_t length;
	size_t capacity;
	bool failed; /* memory ran out, and something is missing */
};

struct unpack {
	const uint8_t *at;
	const uint8_t *end;
};

void pack_finish(struct pack *pack);

/* Makes room for `length` more bytes and returns where they go, or NULL. `pack->length` stays. */
void *pack_reserve(struct pack *pack, size_t length);
/* Appends bytes as they are, without their length. */
void pack_raw(struct pack *pack, const void *bytes, size_t length);

void pack_number(struct pack *pack, int64_t number);
/* These two take NULL, which comes back as NULL. */
void pack_bytes(struct pack *pack, const void *bytes, size_t length);
void pack_text(struct pack *pack, const char *text);

int64_t unpack_number(struct unpack *unpack);
/* These two point into the packed bytes. */
const void *unpack_bytes(struct unpack *unpack, size_t *length);
const char *unpack_text(struct unpack *unpack);
/* A copy from malloc() of what pack_bytes() or pack_text() wrote. `length` may be NULL. */
void *unpack_copy(struct unpack *unpack, size_t *length);

#endif
