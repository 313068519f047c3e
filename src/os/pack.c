#include "os/pack.h"

#include <stdlib.h>
#include <string.h>

/* A number takes seven bits a byte, lowest first. The eighth says that more follow. */
enum {
	BITS_A_BYTE = 7,
	MORE = 0x80,
	NUMBER_SIZE_MAX = 10,
	FIRST_CAPACITY = 256
};

void pack_finish(struct pack *pack)
{
	free(pack->bytes);
	*pack = (struct pack){0};
}

void *pack_reserve(struct pack *pack, size_t length)
{
	if (!pack->bytes || length > pack->capacity - pack->length) {
		const size_t capacity = 2 * pack->capacity + length + FIRST_CAPACITY;
		uint8_t *bytes = realloc(pack->bytes, capacity);

		if (!bytes) {
			pack->failed = true;
			return NULL;
		}
		pack->bytes = bytes;
		pack->capacity = capacity;
	}
	return pack->bytes + pack->length;
}

void pack_raw(struct pack *pack, const void *bytes, size_t length)
{
	void *room = length ? pack_reserve(pack, length) : NULL;

	if (room) {
		memcpy(room, bytes, length);
		pack->length += length;
	}
}

void pack_number(struct pack *pack, int64_t number)
{
	/* The sign goes in the lowest bit, so that small negative numbers are short too. */
	uint64_t rest = (uint64_t)number << 1 ^ (number < 0 ? UINT64_MAX : 0);
	uint8_t *at = pack_reserve(pack, NUMBER_SIZE_MAX);

	if (!at)
		return;
	for (; rest >= MORE; rest >>= BITS_A_BYTE)
		*at++ = (uint8_t)(rest | MORE);
	*at++ = (uint8_t)rest;
	pack->length = (size_t)(at - pack->bytes);
}

void pack_bytes(struct pack *pack, const void *bytes, size_t length)
{
	pack_number(pack, bytes ? (int64_t)length + 1 : 0);
	if (bytes)
		pack_raw(pack, bytes, length);
}

void pack_text(struct pack *pack, const char *text)
{
	pack_bytes(pack, text, text ? strlen(text) + 1 : 0);
}

int64_t unpack_number(struct unpack *unpack)
{
	uint64_t bits = 0;

	for (unsigned int shift = 0; unpack->at < unpack->end && shift < 64; shift += BITS_A_BYTE) {
		const uint8_t byte = *unpack->at++;

		bits |= (uint64_t)(byte & (MORE - 1)) << shift;
		if (!(byte & MORE))
			break;
	}
	return (int64_t)(bits >> 1 ^ (bits & 1 ? UINT64_MAX : 0));
}

const void *unpack_bytes(struct unpack *unpack, size_t *length)
{
	const int64_t mark = unpack_number(unpack);
	const uint8_t *bytes = unpack->at;

	*length = 0;
	if (mark <= 0 || mark - 1 > unpack->end - bytes)
		return NULL;
	*length = (size_t)(mark - 1);
	unpack->at += *length;
	return bytes;
}

const char *unpack_text(struct unpack *unpack)
{
	size_t length;
	const char *text = unpack_bytes(unpack, &length);

	return length > 0 && text[length - 1] == '\0' ? text : NULL;
}

void *unpack_copy(struct unpack *unpack, size_t *length)
{
	size_t size;
	const void *bytes = unpack_bytes(unpack, &size);
	void *copy = bytes ? malloc(size + 1) : NULL;

	if (length)
		*length = copy ? size : 0;
	return copy ? memcpy(copy, bytes, size) : NULL;
}
