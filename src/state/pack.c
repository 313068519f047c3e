#include "state/pack.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
	VARINT_SIZE_MAX = 10
};

uint8_t *varint_put(uint8_t *out, uint64_t number)
{
	for (; number >= 0x80; number >>= 7)
		*out++ = (uint8_t)(number | 0x80);
	*out++ = (uint8_t)number;
	return out;
}

bool varint_take(struct unpack *in, uint64_t *number)
{
	*number = 0;
	for (unsigned int shift = 0; shift < 64 && in->at < in->end; shift += 7) {
		const uint8_t byte = *in->at++;

		*number |= (uint64_t)(byte & 0x7f) << shift;
		if (byte < 0x80)
			return true;
	}
	return false;
}

void pack_number(struct buffer *out, int64_t number)
{
	/* The sign goes in the lowest bit, so that small negative numbers are short too. */
	const uint64_t bits = (uint64_t)number << 1 ^ (number < 0 ? UINT64_MAX : 0);
	uint8_t *at = buffer_reserve(out, VARINT_SIZE_MAX);

	if (at)
		out->length = (size_t)(varint_put(at, bits) - out->bytes);
}

void pack_bytes(struct buffer *out, const void *bytes, size_t length)
{
	pack_number(out, bytes ? (int64_t)length + 1 : 0);
	if (bytes)
		buffer_append(out, bytes, length);
}

void pack_text(struct buffer *out, const char *text)
{
	pack_bytes(out, text, text ? strlen(text) + 1 : 0);
}

int64_t unpack_number(struct unpack *in)
{
	uint64_t bits;

	varint_take(in, &bits);
	return (int64_t)(bits >> 1 ^ (bits & 1 ? UINT64_MAX : 0));
}

const void *unpack_bytes(struct unpack *in, size_t *length)
{
	const int64_t mark = unpack_number(in);
	const uint8_t *bytes = in->at;

	*length = 0;
	if (mark <= 0 || mark - 1 > in->end - bytes)
		return NULL;
	*length = (size_t)(mark - 1);
	in->at += *length;
	return bytes;
}

void *unpack_copy(struct unpack *in, size_t *length)
{
	size_t size;
	const void *bytes = unpack_bytes(in, &size);
	void *copy = bytes ? malloc(size + 1) : NULL;

	if (length)
		*length = copy ? size : 0;
	return copy ? memcpy(copy, bytes, size) : NULL;
}

/* A 32-bit number is packed as a signed one. Restoring cuts it to size, so no bit is lost. */
static int64_t load_number(const void *member, size_t size)
{
	if (size == sizeof(uint8_t))
		return *(const uint8_t *)member;
	return size == sizeof(int32_t) ? *(const int32_t *)member : *(const int64_t *)member;
}

static void store_number(void *member, size_t size, int64_t number)
{
	if (size == sizeof(uint8_t))
		*(uint8_t *)member = (uint8_t)number;
	else if (size == sizeof(int32_t))
		*(uint32_t *)member = (uint32_t)number;
	else
		*(int64_t *)member = number;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables are nested */
void pack_fields(struct buffer *out, const struct saved_field *fields, const void *object)
{
	for (const struct saved_field *field = fields; field->type != SAVED_TYPE_END; field++) {
		const void *member = (const char *)object + field->offset;
		const struct buffer *buffer = member;

		switch (field->type) {
		case SAVED_TYPE_NUMBER:
			pack_number(out, load_number(member, field->size));
			break;
		case SAVED_TYPE_BOOL:
			pack_number(out, *(const bool *)member);
			break;
		case SAVED_TYPE_CHARS:
			pack_text(out, member);
			break;
		case SAVED_TYPE_TEXT:
			pack_text(out, *(char *const *)member);
			break;
		case SAVED_TYPE_BUFFER:
			pack_bytes(out, buffer->bytes, buffer->length);
			break;
		case SAVED_TYPE_STRUCT:
			pack_fields(out, field->fields, member);
			break;
		case SAVED_TYPE_CUSTOM:
			field->pack(object, out);
			break;
		default:
			pack_number(out, 0);
		}
	}
}

static void unpack_chars(struct unpack *in, char *chars, size_t size)
{
	size_t length;
	const char *text = unpack_bytes(in, &length);

	snprintf(chars, size, "%s", length > 0 && text[length - 1] == '\0' ? text : "");
}

static void unpack_buffer(struct unpack *in, struct buffer *buffer)
{
	size_t length;
	const void *bytes = unpack_bytes(in, &length);

	buffer_append(buffer, bytes, length);
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables are nested */
void unpack_fields(struct unpack *in, const struct saved_field *fields, void *object)
{
	for (const struct saved_field *field = fields; field->type != SAVED_TYPE_END; field++) {
		void *member = (char *)object + field->offset;

		switch (field->type) {
		case SAVED_TYPE_NUMBER:
			store_number(member, field->size, unpack_number(in));
			break;
		case SAVED_TYPE_BOOL:
			*(bool *)member = unpack_number(in) != 0;
			break;
		case SAVED_TYPE_CHARS:
			unpack_chars(in, member, field->size);
			break;
		case SAVED_TYPE_TEXT:
			*(char **)member = unpack_copy(in, NULL);
			break;
		case SAVED_TYPE_BUFFER:
			unpack_buffer(in, member);
			break;
		case SAVED_TYPE_STRUCT:
			unpack_fields(in, field->fields, member);
			break;
		case SAVED_TYPE_CUSTOM:
			field->unpack(object, in);
			break;
		default:
			unpack_number(in);
		}
	}
}
