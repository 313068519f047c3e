/* A record as bytes, for the journal and for a takeover. */
#include <errno.h>
#include <string.h>

#include "state/record_columns.h"

/*
 * The encoding is a run of unsigned LEB128 numbers: the format, the flags below, and then each
 * column. A number is XORed with the column's usual value. A text is its length plus one and then
 * its bytes, or 0 for NULL.
 */
enum {
	ENCODED_REMOVED = 1,
	ENCODED_LACKS_PAST = 2,
};

enum {
	FIRST_ENCODED_FORMAT = 2
};

static uint8_t *put_varint(uint8_t *out, uint64_t number)
{
	for (; number >= 0x80; number >>= 7)
		*out++ = (uint8_t)(number | 0x80);
	*out++ = (uint8_t)number;
	return out;
}

static size_t encode(const struct record *record, uint8_t *bytes)
{
	uint8_t *out = put_varint(bytes, FORMAT_VERSION);

	out = put_varint(out, (record->removed ? ENCODED_REMOVED : 0U) |
				      (record->lacks_past ? ENCODED_LACKS_PAST : 0U));
	for (const struct column *column = record_columns; column < record_columns + COLUMN_COUNT;
	     column++) {
		const char *text = column->size ? NULL : column_get_text(record, column);

		if (column->size) {
			out = put_varint(out, (uint64_t)column_get_number(record, column) ^
						      (uint64_t)column->usual);
		} else if (text) {
			const size_t length = strnlen(text, TEXT_MAX);

			out = mempcpy(put_varint(out, length + 1), text, length);
		} else {
			out = put_varint(out, 0);
		}
	}
	return (size_t)(out - bytes);
}

/* A record that points into the draft's memory. It is only for reading, and is not finished. */
static struct record borrow(const struct draft *draft)
{
	const struct calendar *calendar = draft->timing.calendar;
	const char *text = calendar ? calendar_text(calendar) : NULL;
	struct record record = {
		.id = draft->alarm->id,
		.removed = draft->removed,
		.type = draft->alarm->type,
		.owner = draft->owner,
		.timing = draft->timing,
		.line = draft->timing.line,
	};

	record.timing.calendar = NULL;
	record.timing.line = NULL;
	memcpy((void *)&record.name, (const void *)&draft->name, sizeof(record.name));
	memcpy((void *)&record.calendar, (const void *)&text, sizeof(record.calendar));
	return record;
}

size_t record_encode_draft(const struct draft *draft, uint8_t bytes[RECORD_ENCODED_MAX])
{
	const struct record record = borrow(draft);

	return encode(&record, bytes);
}

struct input {
	const uint8_t *at;
	const uint8_t *end;
};

static bool take_varint(struct input *input, uint64_t *number)
{
	*number = 0;
	for (unsigned int shift = 0; shift < 64 && input->at < input->end; shift += 7) {
		const uint8_t byte = *input->at++;

		*number |= (uint64_t)(byte & 0x7f) << shift;
		if (byte < 0x80)
			return true;
	}
	return false;
}

static int take_column(struct input *input, struct record *record, const struct column *column)
{
	uint64_t number;

	if (!take_varint(input, &number))
		return -EBADMSG;
	if (column->size)
		return column_set_number(record, column,
					 (int64_t)(number ^ (uint64_t)column->usual))
			       ? 0
			       : -EBADMSG;
	if (number == 0)
		return 0;

	const char *text = (const char *)input->at;

	if (number - 1 > (uint64_t)(input->end - input->at))
		return -EBADMSG;
	input->at += number - 1;
	return column_set_text(record, column, text, (size_t)(number - 1));
}

int record_decode(struct record *record, const uint8_t *bytes, size_t size)
{
	struct input input = {bytes, bytes + size};
	uint64_t format;
	uint64_t flags;
	int result = 0;

	*record = (struct record){0};
	if (!take_varint(&input, &format) || format < FIRST_ENCODED_FORMAT ||
	    !take_varint(&input, &flags))
		return -EBADMSG;
	if (format > FORMAT_VERSION)
		return -EPROTO;
	record->removed = flags & ENCODED_REMOVED;
	record->lacks_past = flags & ENCODED_LACKS_PAST;
	for (size_t i = 0; i < COLUMN_COUNT && result == 0; i++)
		result = take_column(&input, record, &record_columns[i]);
	if (result < 0)
		return result;
	return input.at == input.end && record_is_sound(record) ? 0 : -EBADMSG;
}
