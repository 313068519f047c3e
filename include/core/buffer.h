/* A run of bytes that grows as it is appended to. It also serves as a growing array. */
#ifndef ALARMFS_CORE_BUFFER_H
#define ALARMFS_CORE_BUFFER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zeroes is an empty buffer. */
struct buffer {
	uint8_t *bytes;
	size_t length;
	size_t capacity;
	bool failed; /* an append ran out of memory, so one check after many appends is enough */
};

/* Frees the bytes, and leaves the buffer empty. */
void buffer_finish(struct buffer *buffer);

/* Makes room for `length` more bytes and returns where they go, or NULL. `buffer->length` stays. */
void *buffer_reserve(struct buffer *buffer, size_t length);
void buffer_append(struct buffer *buffer, const void *bytes, size_t length);

/* Visits each item of a buffer that serves as an array of `type`. */
/* NOLINTBEGIN(bugprone-macro-parentheses): a declaration cannot have them */
#define buffer_for_each(type, item, buffer)                                                        \
	for (type *item = (void *)(buffer)->bytes;                                                 \
	     item && (const uint8_t *)item < (buffer)->bytes + (buffer)->length; item++)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
