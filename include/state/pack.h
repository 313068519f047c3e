/*
 * Saves a struct as a compact run of bytes, and restores it, by a table of its fields:
 *
 *	static const struct saved_field lid_fields[] = {
 *		SAVED(struct lid, use),
 *		SAVED(struct lid, is_closed),
 *		SAVED_END,
 *	};
 *
 * The bytes hold values in the table's order, with no names. Reading beyond their end gives zeroes
 * and NULL. So a table may grow at its end and still read what an earlier release saved, but its
 * rows must never be moved or taken out: put SAVED_UNUSED in place of a number that has gone.
 */
#ifndef ALARMFS_STATE_PACK_H
#define ALARMFS_STATE_PACK_H

#include "core/buffer.h"

/* The packed bytes that are still to be read. */
struct unpack {
	const uint8_t *at;
	const uint8_t *end;
};

enum saved_type {
	SAVED_TYPE_END,
	SAVED_TYPE_NUMBER, /* any integer or enum */
	SAVED_TYPE_BOOL,
	SAVED_TYPE_CHARS,  /* an array of char that holds a string */
	SAVED_TYPE_TEXT,   /* a string from malloc(), or NULL */
	SAVED_TYPE_BUFFER, /* a struct buffer */
	SAVED_TYPE_STRUCT,
	SAVED_TYPE_CUSTOM,
	SAVED_TYPE_UNUSED,
};

struct saved_field {
	enum saved_type type;
	size_t offset;
	size_t size;
	const struct saved_field *fields;
	void (*pack)(const void *object, struct buffer *out);
	void (*unpack)(void *object, struct unpack *in);
};

/* clang-format off */
/* A member, whose C type says how it is saved. Any type that is not listed fails to compile. */
#define SAVED(parent, member)                                                                      \
	{                                                                                          \
		_Generic(&((parent *)0)->member,                                                   \
			bool *: SAVED_TYPE_BOOL,                                                   \
			unsigned char *: SAVED_TYPE_NUMBER,                                        \
			int *: SAVED_TYPE_NUMBER,                                                  \
			unsigned int *: SAVED_TYPE_NUMBER,                                         \
			long *: SAVED_TYPE_NUMBER,                                                 \
			unsigned long *: SAVED_TYPE_NUMBER,                                        \
			long long *: SAVED_TYPE_NUMBER,                                            \
			unsigned long long *: SAVED_TYPE_NUMBER,                                   \
			char (*)[]: SAVED_TYPE_CHARS,                                              \
			char **: SAVED_TYPE_TEXT,                                                  \
			struct buffer *: SAVED_TYPE_BUFFER),                                       \
		.offset = offsetof(parent, member), .size = sizeof(((parent *)0)->member)          \
	}
/* A member that is a struct with a table of its own. */
#define SAVED_STRUCT(parent, member, table)                                                        \
	{SAVED_TYPE_STRUCT, .offset = offsetof(parent, member), .fields = (table)}
/* What is no plain member, such as a pointer. The functions get the table's whole struct. */
#define SAVED_CUSTOM(packer, unpacker) {SAVED_TYPE_CUSTOM, .pack = (packer), .unpack = (unpacker)}
#define SAVED_UNUSED {.type = SAVED_TYPE_UNUSED}
#define SAVED_END {.type = SAVED_TYPE_END}
/* clang-format on */

void pack_fields(struct buffer *out, const struct saved_field *fields, const void *object);
/* A text or buffer member must be empty before. Without memory for its copy it stays empty. */
void unpack_fields(struct unpack *in, const struct saved_field *fields, void *object);

/*
 * An unsigned LEB128 number: seven bits a byte, lowest first, and the eighth says that more follow.
 * varint_put() returns the end of what it wrote. varint_take() returns whether it was whole.
 */
uint8_t *varint_put(uint8_t *out, uint64_t number);
bool varint_take(struct unpack *in, uint64_t *number);

/* Single values, for the functions of SAVED_CUSTOM. */
void pack_number(struct buffer *out, int64_t number);
/* These two take NULL, which comes back as NULL. */
void pack_bytes(struct buffer *out, const void *bytes, size_t length);
void pack_text(struct buffer *out, const char *text);

int64_t unpack_number(struct unpack *in);
/* This points into the packed bytes. */
const void *unpack_bytes(struct unpack *in, size_t *length);
/* A copy from malloc() of what pack_bytes() or pack_text() wrote. `length` may be NULL. */
void *unpack_copy(struct unpack *in, size_t *length);

#endif
