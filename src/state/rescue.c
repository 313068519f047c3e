/*
 * Getting the rows out of a damaged database. SQL finds a row only through the schema and the pages
 * above it, and SQLite takes a damaged frame for the end of the WAL, and says nothing. So this
 * reads each frame and each page by itself. https://www.sqlite.org/fileformat2.html describes them.
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "load.h"

enum {
	OUR_PAGE_SIZE = 1024,
	DEFAULT_PAGE_SIZE = 4096, /* of a database that sqlite3(1) has restored from a dump */
	READ_SIZE = 4096
};

/* A block that the device cannot read becomes zeroes, and a missing file is empty. */
static int read_all(const char *path, struct buffer *bytes)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);
	struct stat file;

	if (fd < 0)
		return errno == ENOENT ? 0 : -errno;

	int result = fstat(fd, &file) < 0 ? -errno : 0;

	if (result == 0 &&
	    (file.st_size > INT32_MAX || !buffer_reserve(bytes, (size_t)file.st_size)))
		result = -ENOMEM;
	while (result == 0 && bytes->length < (size_t)file.st_size) {
		const size_t left = (size_t)file.st_size - bytes->length;
		const size_t size = left < READ_SIZE ? left : READ_SIZE;
		uint8_t *block = memset(bytes->bytes + bytes->length, 0, size);

		if (pread(fd, block, size, (off_t)bytes->length) < 0 && errno != EIO)
			result = -errno;
		bytes->length += size;
	}
	close(fd);
	return result;
}

/* SQLite's files hold numbers with the highest byte first. */
static uint64_t big_endian(const uint8_t *bytes, size_t length)
{
	uint64_t number = 0;

	for (size_t i = 0; i < length; i++)
		number = number << 8 | bytes[i];
	return number;
}

/* The write-ahead log */

/* Sizes, and offsets in its header and in that of a frame. */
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

struct frames {
	const uint8_t *wal;
	size_t page_size;
	size_t count;
	bool header_is_sound;
};

static uint32_t word_at(const uint8_t *wal, const uint8_t *at)
{
	const uint32_t word = (uint32_t)big_endian(at, WORD);

	return wal[HEADER_BYTE_ORDER] & 1 ? word : __builtin_bswap32(word);
}

/* A checksum is a pair of words, and the first is the high half of `sum`. */
static uint64_t add_words(const uint8_t *wal, uint64_t sum, const uint8_t *bytes, size_t length)
{
	uint32_t first = (uint32_t)(sum >> 32);
	uint32_t second = (uint32_t)sum;

	for (const uint8_t *at = bytes; at < bytes + length; at += PAIR) {
		first += word_at(wal, at) + second;
		second += word_at(wal, at + WORD) + first;
	}
	return (uint64_t)first << 32 | second;
}

static struct frames frames_of(const struct buffer *wal, size_t page_size)
{
	if (wal->length < HEADER_SIZE)
		return (struct frames){0};
	return (struct frames){wal->bytes, page_size,
			       (wal->length - HEADER_SIZE) / (FRAME_HEADER_SIZE + page_size),
			       add_words(wal->bytes, 0, wal->bytes, HEADER_CHECKSUM) ==
				       big_endian(wal->bytes + HEADER_CHECKSUM, PAIR)};
}

static const uint8_t *frame_at(const struct frames *frames, size_t index)
{
	return frames->wal + HEADER_SIZE + index * (FRAME_HEADER_SIZE + frames->page_size);
}

/*
 * A frame's checksum starts from the one stored in the frame before, so it can be checked even if
 * an earlier frame is damaged. Frames with another salt are left over from before the WAL was
 * restarted.
 */
static bool is_sound(const struct frames *frames, size_t index)
{
	const uint8_t *wal = frames->wal;
	const uint8_t *frame = frame_at(frames, index);
	const uint8_t *salt =
		frames->header_is_sound ? wal + HEADER_SALT : frame_at(frames, 0) + FRAME_SALT;
	uint64_t sum = big_endian(
		index ? frame_at(frames, index - 1) + FRAME_CHECKSUM : wal + HEADER_CHECKSUM, PAIR);

	if (memcmp(frame + FRAME_SALT, salt, PAIR) != 0)
		return false;
	sum = add_words(wal, sum, frame, PAIR);
	sum = add_words(wal, sum, frame + FRAME_HEADER_SIZE, frames->page_size);
	return sum == big_endian(frame + FRAME_CHECKSUM, PAIR);
}

/* The database's size in pages, if the frame is sound and ends a transaction. Otherwise 0. */
static uint64_t page_count_after(const struct frames *frames, size_t index)
{
	return is_sound(frames, index)
		       ? big_endian(frame_at(frames, index) + FRAME_PAGE_COUNT, WORD)
		       : 0;
}

/* A transaction that is torn at the end is no loss. */
int rescue_check_wal(const struct state_directory *directory)
{
	struct buffer wal = {0};
	const int result = read_all(directory->wal, &wal);
	const struct frames frames = frames_of(&wal, OUR_PAGE_SIZE);
	size_t index = 0;
	size_t ignored = 0;

	while (frames.header_is_sound && index < frames.count && is_sound(&frames, index))
		index++;
	for (; index < frames.count; index++)
		ignored += page_count_after(&frames, index) != 0;
	buffer_finish(&wal);
	return result < 0 ? result : ignored > 1;
}

/* Copies each sound page of each committed transaction into `file`, the database's bytes. */
static void wal_apply(const struct buffer *wal, size_t page_size, struct buffer *file)
{
	const struct frames frames = frames_of(wal, page_size);
	/* No page number can be greater, however damaged the WAL is. */
	const uint64_t pages_max = file->length / page_size + 1 + frames.count;
	size_t committed = frames.count;

	while (committed > 0 && page_count_after(&frames, committed - 1) == 0)
		committed--;
	for (size_t index = 0; index < committed; index++) {
		const uint8_t *frame = frame_at(&frames, index);
		const uint64_t page = big_endian(frame, WORD);

		if (page == 0 || page > pages_max || !is_sound(&frames, index))
			continue;

		const size_t end = (size_t)page * page_size;

		if (end > file->length) {
			void *room = buffer_reserve(file, end - file->length);

			if (!room)
				return;
			memset(room, 0, end - file->length);
			file->length = end;
		}
		memcpy(file->bytes + end - page_size, frame + FRAME_HEADER_SIZE, page_size);
	}
}

/* The pages of a table */

enum {
	TABLE_LEAF = 0x0d,   /* the first byte of a page that holds rows */
	LEAF_CELL_COUNT = 3, /* two offsets in such a page */
	LEAF_CELLS = 8,
	PAGE_NUMBER_SIZE = 4,
	VARINT_SIZE_MAX = 9,
	PAYLOAD_MAX = 2 * RECORD_ENCODED_MAX,
	MACHINE_COLUMNS_MIN = 3,
	/* Serial types. Those from 1 to 6 are integers, and the odd ones from 13 are texts. */
	SERIAL_NULL = 0,
	SERIAL_INTEGER_MAX = 6,
	SERIAL_ZERO = 8,
	SERIAL_ONE = 9,
	SERIAL_TEXT = 13,
};

struct scan {
	struct buffer file; /* the whole file, with its WAL applied */
	size_t page_size;
	sqlite3_stmt *put_alarm;
	sqlite3_stmt *put_machine;
	size_t rows; /* found so far */
};

static size_t left_in(const struct unpack *input)
{
	return (size_t)(input->end - input->at);
}

/* SQLite's varint has its highest bits first, unlike that of record.c. */
static uint64_t take_varint(struct unpack *input)
{
	uint64_t number = 0;

	for (int i = 1; left_in(input) > 0; i++) {
		const uint8_t byte = *input->at++;

		if (i == VARINT_SIZE_MAX)
			return number << 8 | byte;
		number = number << 7 | (byte & 0x7fU);
		if (byte < 0x80)
			break;
	}
	return number;
}

/* Returns false for a value that is cut short, or of a type that alarmfs never stores. */
static bool bind_value(sqlite3_stmt *put, int position, uint64_t type, struct unpack *body)
{
	static const uint8_t integer_sizes[SERIAL_INTEGER_MAX + 1] = {0, 1, 2, 3, 4, 6, 8};
	const bool is_text = type >= SERIAL_TEXT && type % 2;

	if (type == SERIAL_ZERO || type == SERIAL_ONE)
		return sqlite3_bind_int(put, position, type == SERIAL_ONE) == SQLITE_OK;
	if (type == SERIAL_NULL)
		return sqlite3_bind_null(put, position) == SQLITE_OK;
	if (!is_text && type > SERIAL_INTEGER_MAX)
		return false;

	const uint64_t size = is_text ? (type - SERIAL_TEXT) / 2 : integer_sizes[type];
	const uint8_t *bytes = body->at;

	if (size > left_in(body))
		return false;
	body->at += size;
	if (is_text)
		return sqlite3_bind_text(put, position, (const char *)bytes, (int)size,
					 SQLITE_STATIC) == SQLITE_OK;

	const uint64_t sign = UINT64_C(1) << (8 * size - 1);

	return sqlite3_bind_int64(put, position,
				  (int64_t)((big_endian(bytes, (size_t)size) ^ sign) - sign)) ==
	       SQLITE_OK;
}

/* A row of an earlier format has fewer columns, and gets NULL for the rest. */
static int put_row(struct scan *scan, int64_t id, const uint8_t *payload, size_t size)
{
	struct unpack types = {payload, payload + size};
	const uint64_t header_size = take_varint(&types);

	if (header_size > size || payload + header_size <= types.at)
		return 0;
	types.end = payload + header_size;

	/* An alarm's first column is its id, for which SQLite stores NULL. */
	const bool is_alarm = *types.at == SERIAL_NULL;
	sqlite3_stmt *put = is_alarm ? scan->put_alarm : scan->put_machine;
	struct unpack body = {types.end, payload + size};
	int columns = 0;

	sqlite3_clear_bindings(put);
	while (left_in(&types) > 0)
		if (!bind_value(put, ++columns, take_varint(&types), &body))
			return 0;
	if (left_in(&body) > 0 || (!is_alarm && columns < MACHINE_COLUMNS_MIN))
		return 0;
	if (is_alarm)
		sqlite3_bind_int64(put, 1, id);

	const int code = sqlite3_step(put);

	sqlite3_reset(put);
	scan->rows += code == SQLITE_DONE;
	return code == SQLITE_NOMEM ? -ENOMEM : 0;
}

/* How much of a payload is in its cell, by SQLite's formula. The rest is in overflow pages. */
static size_t local_size(size_t page_size, size_t size)
{
	const size_t most = page_size - 35;
	const size_t least = (page_size - 12) * 32 / 255 - 23;

	if (size <= most)
		return size;

	const size_t best = least + (size - least) % (page_size - PAGE_NUMBER_SIZE);

	return best <= most ? best : least;
}

static int read_cell(struct scan *scan, struct unpack cell)
{
	uint8_t payload[PAYLOAD_MAX];
	const uint64_t size = take_varint(&cell);
	const int64_t id = (int64_t)take_varint(&cell);

	if (size == 0 || size > sizeof(payload))
		return 0;

	size_t have = local_size(scan->page_size, (size_t)size);

	if (have + (have < size ? PAGE_NUMBER_SIZE : 0) > left_in(&cell))
		return 0;
	memcpy(payload, cell.at, have);
	for (const uint8_t *link = cell.at + have; have < size;) {
		const uint64_t next = big_endian(link, PAGE_NUMBER_SIZE);
		const size_t room = scan->page_size - PAGE_NUMBER_SIZE;
		const size_t part = size - have < room ? (size_t)size - have : room;

		if (next == 0 || next > scan->file.length / scan->page_size)
			return 0;
		link = scan->file.bytes + (size_t)(next - 1) * scan->page_size;
		memcpy(payload + have, link + PAGE_NUMBER_SIZE, part);
		have += part;
	}
	return put_row(scan, id, payload, (size_t)size);
}

/* `size` is less than a page's at the end of a file that is cut short. */
static int read_page(struct scan *scan, const uint8_t *page, size_t size)
{
	int result = 0;

	if (size < LEAF_CELLS || page[0] != TABLE_LEAF)
		return 0;

	const size_t count = (size_t)big_endian(page + LEAF_CELL_COUNT, 2);

	for (size_t i = 0; i < count && LEAF_CELLS + 2 * (i + 1) <= size && result == 0; i++) {
		const size_t offset = (size_t)big_endian(page + LEAF_CELLS + 2 * i, 2);

		if (offset < size)
			result = read_cell(scan, (struct unpack){page + offset, page + size});
	}
	return result;
}

static int read_pages(struct scan *scan, const struct state_directory *directory, size_t page_size)
{
	struct buffer wal = {0};
	int result = read_all(directory->database, &scan->file);

	scan->page_size = page_size;
	if (result == 0)
		result = read_all(directory->wal, &wal);
	if (result == 0)
		wal_apply(&wal, page_size, &scan->file);
	if (scan->file.failed)
		result = -ENOMEM;
	/* The first page holds only the schema. */
	for (size_t at = page_size; at < scan->file.length && result == 0; at += page_size) {
		const size_t left = scan->file.length - at;

		result =
			read_page(scan, scan->file.bytes + at, left < page_size ? left : page_size);
	}
	buffer_finish(&wal);
	buffer_finish(&scan->file);
	return result;
}

int rescue_rows(const struct state_directory *directory, sqlite3 **rescued)
{
	struct scan scan = {0};
	int code = schema_open_in_memory(rescued);

	if (code == SQLITE_OK)
		code = schema_prepare_put(*rescued, NULL, &scan.put_alarm);
	if (code == SQLITE_OK)
		code = sqlite3_prepare_v2(*rescued,
					  "UPDATE machine SET boot_id = ?, rtc_ours = ?,"
					  " rtc_displaced = ?, rtc_at_range = ifnull(?, 0)",
					  -1, &scan.put_machine, NULL);

	int result = code == SQLITE_OK      ? read_pages(&scan, directory, OUR_PAGE_SIZE)
		     : code == SQLITE_NOMEM ? -ENOMEM
					    : -EIO;

	if (result == 0 && scan.rows == 0)
		result = read_pages(&scan, directory, DEFAULT_PAGE_SIZE);
	sqlite3_finalize(scan.put_alarm);
	sqlite3_finalize(scan.put_machine);
	return result;
}
