/* The format is described at https://www.sqlite.org/fileformat2.html#walformat. */
#include "state/wal.h"

#include <string.h>

enum {
	WORD = 4,
	PAIR = 2 * WORD,
	HEADER_SIZE = 32,
	HEADER_BYTE_ORDER = 3, /* odd if the checksums are of big-endian words */
	HEADER_SALT = 16,
	HEADER_CHECKSUM = 24,
	FRAME_HEADER_SIZE = 24,
	FRAME_PAGE_COUNT = 4, /* not 0 in the last frame of a transaction */
	FRAME_SALT = 8,
	FRAME_CHECKSUM = 16,
};

struct sum {
	uint32_t first;
	uint32_t second;
};

struct frames {
	const uint8_t *log;
	size_t page_size;
	size_t count;
	bool header_is_sound;
};

static uint32_t word_at(const uint8_t *log, const uint8_t *at)
{
	const uint32_t word = (uint32_t)big_endian(at, WORD);

	return log[HEADER_BYTE_ORDER] & 1 ? word : __builtin_bswap32(word);
}

static struct sum add_words(const uint8_t *log, struct sum sum, const uint8_t *bytes, size_t length)
{
	for (const uint8_t *at = bytes; at < bytes + length; at += PAIR) {
		sum.first += word_at(log, at) + sum.second;
		sum.second += word_at(log, at + WORD) + sum.first;
	}
	return sum;
}

static struct sum stored_sum(const uint8_t *at)
{
	return (struct sum){(uint32_t)big_endian(at, WORD), (uint32_t)big_endian(at + WORD, WORD)};
}

static bool is_stored_at(struct sum sum, const uint8_t *at)
{
	return sum.first == stored_sum(at).first && sum.second == stored_sum(at).second;
}

static struct frames frames_of(const struct buffer *log, size_t page_size)
{
	if (log->length < HEADER_SIZE)
		return (struct frames){0};
	return (struct frames){
		log->bytes, page_size,
		(log->length - HEADER_SIZE) / (FRAME_HEADER_SIZE + page_size),
		is_stored_at(add_words(log->bytes, (struct sum){0}, log->bytes, HEADER_CHECKSUM),
			     log->bytes + HEADER_CHECKSUM)};
}

static const uint8_t *frame_at(const struct frames *frames, size_t index)
{
	return frames->log + HEADER_SIZE + index * (FRAME_HEADER_SIZE + frames->page_size);
}

/*
 * A checksum goes on from the one before it, which is stored, so a frame can be checked even if an
 * earlier one is damaged. Frames with another salt are left over from before the log was restarted.
 */
static bool is_sound(const struct frames *frames, size_t index)
{
	const uint8_t *log = frames->log;
	const uint8_t *frame = frame_at(frames, index);
	const uint8_t *salt =
		frames->header_is_sound ? log + HEADER_SALT : frame_at(frames, 0) + FRAME_SALT;
	struct sum sum = stored_sum(index ? frame_at(frames, index - 1) + FRAME_CHECKSUM
					  : log + HEADER_CHECKSUM);

	if (memcmp(frame + FRAME_SALT, salt, PAIR) != 0)
		return false;
	sum = add_words(log, sum, frame, PAIR);
	sum = add_words(log, sum, frame + FRAME_HEADER_SIZE, frames->page_size);
	return is_stored_at(sum, frame + FRAME_CHECKSUM);
}

static uint64_t page_count_after(const struct frames *frames, size_t index)
{
	return is_sound(frames, index)
		       ? big_endian(frame_at(frames, index) + FRAME_PAGE_COUNT, WORD)
		       : 0;
}

bool wal_is_damaged(const struct buffer *log, size_t page_size)
{
	const struct frames frames = frames_of(log, page_size);
	size_t index = 0;
	size_t ignored = 0;

	while (frames.header_is_sound && index < frames.count && is_sound(&frames, index))
		index++;
	for (; index < frames.count; index++)
		ignored += page_count_after(&frames, index) != 0;
	return ignored > 1;
}

void wal_apply(const struct buffer *log, size_t page_size, struct buffer *image)
{
	const struct frames frames = frames_of(log, page_size);
	/* No page number can be greater, however damaged the log is. */
	const uint64_t pages_max = image->length / page_size + 1 + frames.count;
	size_t committed = frames.count;

	while (committed > 0 && page_count_after(&frames, committed - 1) == 0)
		committed--;
	for (size_t index = 0; index < committed; index++) {
		const uint8_t *frame = frame_at(&frames, index);
		const uint64_t page = big_endian(frame, WORD);

		if (page == 0 || page > pages_max || !is_sound(&frames, index))
			continue;

		const size_t end = (size_t)page * page_size;

		if (end > image->length) {
			void *room = buffer_reserve(image, end - image->length);

			if (!room)
				return;
			memset(room, 0, end - image->length);
			image->length = end;
		}
		memcpy(image->bytes + end - page_size, frame + FRAME_HEADER_SIZE, page_size);
	}
}
