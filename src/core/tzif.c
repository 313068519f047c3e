#include "core/tzif.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "core/tzrule.h"

enum {
	HEADER_SIZE = 44,
	VERSION_AT = 4,
	COUNTS_AT = 20,
	TYPE_SIZE = 6,
	TYPE_NAME_AT = 5,
	FOOTER_SIZE = 256,
};

/* The header's counts, in the file's order. */
enum count {
	COUNT_UT_FLAGS,
	COUNT_STANDARD_FLAGS,
	COUNT_LEAPS,
	COUNT_TIMES,
	COUNT_TYPES,
	COUNT_NAME_BYTES,
	COUNT_KINDS,
};

struct input {
	const uint8_t *bytes;
	size_t length;
};

/* A header and its data. Version 1 has one, with 4-byte times; the others add one with 8. */
struct block {
	bool is_version_1;
	size_t time_size;
	uint64_t counts[COUNT_KINDS];
	const uint8_t *times;
	const uint8_t *time_types;
	const uint8_t *types;
	const uint8_t *names;
};

/* The next `size` bytes, or NULL if there are fewer. */
static const uint8_t *take_bytes(struct input *input, uint64_t size)
{
	const uint8_t *start = input->bytes;

	if (size > input->length)
		return NULL;
	input->bytes += size;
	input->length -= (size_t)size;
	return start;
}

/* Big-endian, two's complement. */
static int64_t decode(const uint8_t *bytes, size_t size)
{
	uint64_t value = bytes[0] & 0x80 ? UINT64_MAX : 0;

	for (size_t i = 0; i < size; i++)
		value = value << 8 | bytes[i];
	return (int64_t)value;
}

static bool take_block(struct input *input, size_t time_size, struct block *block)
{
	const uint8_t *header = take_bytes(input, HEADER_SIZE);
	uint64_t *counts = block->counts;

	if (!header || memcmp(header, "TZif", 4) != 0)
		return false;
	for (size_t i = 0; i < COUNT_KINDS; i++)
		counts[i] = (uint32_t)decode(header + COUNTS_AT + 4 * i, 4);
	block->is_version_1 = header[VERSION_AT] == 0;
	block->time_size = time_size;
	block->times = take_bytes(input, counts[COUNT_TIMES] * time_size);
	block->time_types = take_bytes(input, counts[COUNT_TIMES]);
	block->types = take_bytes(input, counts[COUNT_TYPES] * TYPE_SIZE);
	block->names = take_bytes(input, counts[COUNT_NAME_BYTES]);
	return block->times && block->time_types && block->types && block->names &&
	       take_bytes(input, counts[COUNT_LEAPS] * (time_size + 4) +
					 counts[COUNT_STANDARD_FLAGS] + counts[COUNT_UT_FLAGS]);
}

static int append_type(struct zone *zone, nsec_t start, const struct block *block, size_t index)
{
	if (index >= block->counts[COUNT_TYPES])
		return -EINVAL;

	const uint8_t *type = block->types + index * TYPE_SIZE;
	struct zone_setting setting = {.offset_seconds = (int32_t)decode(type, 4)};

	for (size_t i = 0; i + 1 < ZONE_ABBREVIATION_SIZE; i++) {
		const size_t at = type[TYPE_NAME_AT] + i;

		if (at >= block->counts[COUNT_NAME_BYTES])
			return -EINVAL;
		if (block->names[at] == '\0')
			break;
		if (!isgraph(block->names[at]))
			return -EINVAL;
		setting.abbreviation[i] = (char)block->names[at];
	}
	return zone_append(zone, start, &setting);
}

/* `*last` becomes the instant of the last transition, saturated at both ends. */
static int append_transitions(struct zone *zone, const struct block *block, nsec_t *last)
{
	int64_t previous = INT64_MIN;
	int result = append_type(zone, INT64_MIN, block, 0);

	*last = INT64_MIN;
	for (size_t i = 0; result == 0 && i < block->counts[COUNT_TIMES]; i++) {
		const int64_t seconds =
			decode(block->times + i * block->time_size, block->time_size);

		if (seconds < previous)
			return -EINVAL;
		previous = seconds;
		if (__builtin_mul_overflow(seconds, NSEC_PER_SEC, last))
			*last = seconds < 0 ? INT64_MIN : NSEC_NEVER;
		if (*last != NSEC_NEVER)
			result = append_type(zone, *last, block, block->time_types[i]);
	}
	return result;
}

/* The footer is a rule between two newlines; an empty one leaves the last transition in force. */
static int append_footer(struct zone *zone, struct input *input, nsec_t from)
{
	const uint8_t *newline = take_bytes(input, 1);
	const uint8_t *end = memchr(input->bytes, '\n', input->length);
	char rule[FOOTER_SIZE] = "";

	if (!newline || *newline != '\n' || !end || end - input->bytes >= FOOTER_SIZE)
		return -EINVAL;
	memcpy(rule, input->bytes, (size_t)(end - input->bytes));
	return rule[0] && from != NSEC_NEVER ? tzrule_apply(rule, from, zone) : 0;
}

int tzif_parse(const void *bytes, size_t length, struct zone *zone)
{
	struct input input = {bytes, length};
	struct block block;
	nsec_t last;

	*zone = (struct zone){0};
	if (!take_block(&input, 4, &block))
		return -EINVAL;

	const bool has_footer = !block.is_version_1;

	if (has_footer && !take_block(&input, 8, &block))
		return -EINVAL;
	if (block.counts[COUNT_LEAPS] > 0)
		return -ENOTSUP;

	int result = append_transitions(zone, &block, &last);

	if (result == 0 && has_footer)
		result = append_footer(zone, &input, last);
	if (result < 0)
		zone_finish(zone);
	return result;
}
