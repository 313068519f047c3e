#include "core/buffer.h"

#include <stdlib.h>
#include <string.h>

enum {
	FIRST_CAPACITY = 256
};

void buffer_finish(struct buffer *buffer)
{
	free(buffer->bytes);
	*buffer = (struct buffer){0};
}

void *buffer_reserve(struct buffer *buffer, size_t length)
{
	if (!buffer->bytes || length > buffer->capacity - buffer->length) {
		const size_t capacity = 2 * buffer->capacity + length + FIRST_CAPACITY;
		uint8_t *bytes = realloc(buffer->bytes, capacity);

		if (!bytes) {
			buffer->failed = true;
			return NULL;
		}
		buffer->bytes = bytes;
		buffer->capacity = capacity;
	}
	return buffer->bytes + buffer->length;
}

void buffer_append(struct buffer *buffer, const void *bytes, size_t length)
{
	void *room = length ? buffer_reserve(buffer, length) : NULL;

	if (room) {
		memcpy(room, bytes, length);
		buffer->length += length;
	}
}
