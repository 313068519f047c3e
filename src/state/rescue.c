/* The format is described at https://www.sqlite.org/fileformat2.html#b_tree_pages. */
#include "state/rescue.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "state/schema.h"
#include "state/wal.h"

enum {
	OUR_PAGE_SIZE = 1024,
	DEFAULT_PAGE_SIZE = 4096, /* of a database that sqlite3(1) has restored from a dump */
	READ_SIZE = 4096,
	TABLE_LEAF = 0x0d,
	LEAF_CELL_COUNT = 3,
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
	struct buffer image;
	size_t page_size;
	sqlite3_stmt *put_alarm;
	sqlite3_stmt *put_machine;
	size_t rows;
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

int rescue_check_log(const struct state_directory *directory)
{
	struct buffer log = {0};
	int result = read_all(directory->log, &log);

	if (result == 0)
		result = wal_is_damaged(&log, OUR_PAGE_SIZE);
	buffer_finish(&log);
	return result;
}

static size_t left_in(const struct unpack *input)
{
	return (size_t)(input->end - input->at);
}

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

/* How much of a payload is in its cell. The rest is in a chain of overflow pages. */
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

		if (next == 0 || next > scan->image.length / scan->page_size)
			return 0;
		link = scan->image.bytes + (size_t)(next - 1) * scan->page_size;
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
	struct buffer log = {0};
	int result = read_all(directory->database, &scan->image);

	scan->page_size = page_size;
	if (result == 0)
		result = read_all(directory->log, &log);
	if (result == 0)
		wal_apply(&log, page_size, &scan->image);
	if (scan->image.failed)
		result = -ENOMEM;
	/* The first page holds only the schema. */
	for (size_t at = page_size; at < scan->image.length && result == 0; at += page_size) {
		const size_t left = scan->image.length - at;

		result = read_page(scan, scan->image.bytes + at,
				   left < page_size ? left : page_size);
	}
	buffer_finish(&log);
	buffer_finish(&scan->image);
	return result;
}

static int prepare(struct scan *scan, sqlite3 *rescued)
{
	int columns = 0;
	int code = schema_count_columns(rescued, &columns);
	sqlite3_str *sql = sqlite3_str_new(NULL);

	sqlite3_str_appendall(sql, "INSERT OR REPLACE INTO alarm VALUES (?");
	for (int i = 1; i < columns; i++)
		sqlite3_str_appendall(sql, ",?");
	sqlite3_str_appendall(sql, ")");

	char *text = sqlite3_str_finish(sql);

	if (code == SQLITE_OK)
		code = text ? sqlite3_prepare_v2(rescued, text, -1, &scan->put_alarm, NULL)
			    : SQLITE_NOMEM;
	sqlite3_free(text);
	if (code == SQLITE_OK)
		code = sqlite3_prepare_v2(
			rescued,
			"UPDATE machine SET boot_id = ?, rtc_ours = ?, rtc_displaced = ?,"
			" rtc_at_range = ifnull(?, 0)",
			-1, &scan->put_machine, NULL);
	return code;
}

int rescue_rows(const struct state_directory *directory, sqlite3 **rescued)
{
	struct scan scan = {0};
	int code = schema_open_in_memory(rescued);

	if (code == SQLITE_OK)
		code = prepare(&scan, *rescued);

	int result = code == SQLITE_OK      ? read_pages(&scan, directory, OUR_PAGE_SIZE)
		     : code == SQLITE_NOMEM ? -ENOMEM
					    : -EIO;

	if (result == 0 && scan.rows == 0)
		result = read_pages(&scan, directory, DEFAULT_PAGE_SIZE);
	sqlite3_finalize(scan.put_alarm);
	sqlite3_finalize(scan.put_machine);
	return result;
}
