/* The schema and its columns, and then a record as bytes, as a row, and as an alarm's timing. */
#include "record.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "core/timing.h"
#include "os/log.h"
#include "state/pack.h"
#include "text/calendar.h"
#include "text/sanitize.h"

enum {
	FIRST_ENCODED_FORMAT = 2, /* format 1 had only rows */
	FORMAT_1_COLUMNS = 21,
	COLUMN_SET_AT = FORMAT_1_COLUMNS + 1, /* NULL only in a row from format 1 */
	COLUMN_COUNT = 37,                    /* without the checksum */
	/* The longest calendar or line. Together with the rest they fit RECORD_ENCODED_MAX. */
	TEXT_MAX = 2 * COMMAND_LINE_MAX
};

/* A column, and the member of struct record that holds it. */
struct column {
	size_t offset;
	size_t size; /* of an integer or a bool; 0 for a text */
	int64_t least;
	int64_t most;
	int64_t usual; /* what a row from format 1 gets, and what takes the least room as bytes */
};

/*
 * Times are nanoseconds on the type's clock, and the greatest integer is "never". Never edit a
 * released migration: a change to the format is a further one, and a greater FORMAT_VERSION.
 */
const char *const schema_migrations[FORMAT_VERSION] = {
	"CREATE TABLE alarm ("
	" id INTEGER PRIMARY KEY, type INTEGER NOT NULL,"
	" uid INTEGER NOT NULL, gid INTEGER NOT NULL, mode INTEGER NOT NULL,"
	" due INTEGER NOT NULL, snooze INTEGER NOT NULL, period INTEGER NOT NULL,"
	" window_span INTEGER NOT NULL, stale INTEGER NOT NULL,"
	" hold INTEGER NOT NULL, lead INTEGER NOT NULL,"
	" fire_due INTEGER NOT NULL, fire_count INTEGER NOT NULL, missed INTEGER NOT NULL,"
	" anchored INTEGER NOT NULL, anchor INTEGER NOT NULL, anchor_local INTEGER NOT NULL,"
	" name TEXT NOT NULL, calendar TEXT, label TEXT);"
	"CREATE TABLE machine ("
	" boot_id TEXT NOT NULL, rtc_ours INTEGER NOT NULL, rtc_displaced INTEGER NOT NULL);"
	"INSERT INTO machine VALUES ('', 0, 0);",

	/* A row from format 1 has NULL in all of these. */
	"ALTER TABLE alarm ADD COLUMN line TEXT;"
	"ALTER TABLE alarm ADD COLUMN set_at INTEGER;"
	"ALTER TABLE alarm ADD COLUMN start INTEGER;"
	"ALTER TABLE alarm ADD COLUMN start_floats INTEGER;"
	"ALTER TABLE alarm ADD COLUMN is_span INTEGER;"
	"ALTER TABLE alarm ADD COLUMN last_occurrence INTEGER;"
	"ALTER TABLE alarm ADD COLUMN paused_at INTEGER;"
	"ALTER TABLE alarm ADD COLUMN then_flags INTEGER;"
	"ALTER TABLE alarm ADD COLUMN until INTEGER;"
	"ALTER TABLE alarm ADD COLUMN until_local INTEGER;"
	"ALTER TABLE alarm ADD COLUMN until_floats INTEGER;"
	"ALTER TABLE alarm ADD COLUMN count_limit INTEGER;"
	"ALTER TABLE alarm ADD COLUMN consumed INTEGER;"
	"ALTER TABLE alarm ADD COLUMN random_span INTEGER;"
	"ALTER TABLE alarm ADD COLUMN seed INTEGER;"
	"ALTER TABLE alarm ADD COLUMN delay INTEGER;"
	"ALTER TABLE machine ADD COLUMN rtc_at_range INTEGER NOT NULL DEFAULT 0;"
	/* The checksum is no part of a record. An edit with sqlite3(1) clears it. */
	"ALTER TABLE alarm ADD COLUMN checksum INTEGER;"
	"CREATE TRIGGER edited AFTER UPDATE ON alarm"
	" BEGIN UPDATE alarm SET checksum = NULL WHERE id = NEW.id; END;",
};

#define NUMBER(member, least, most, usual)                                                         \
	{                                                                                          \
		offsetof(struct record, member), sizeof(((struct record *)0)->member), least,      \
			most, usual                                                                \
	}
#define TIME(member, usual) NUMBER(member, INT64_MIN, INT64_MAX, usual)
#define SPAN(member, usual) NUMBER(member, 0, INT64_MAX, usual)
#define FLAG(member) NUMBER(member, 0, 1, 0)
#define TEXT(member)                                                                               \
	{                                                                                          \
		.offset = offsetof(struct record, member)                                          \
	}

/* In the order of the row and of the bytes. A new format adds to the end, and only there. */
static const struct column columns[] = {
	NUMBER(id, 1, INT64_MAX / 2 - 1, 0),
	NUMBER(type, 0, TYPE_COUNT - 1, 0),
	NUMBER(owner.uid, 0, UINT32_MAX, 0),
	NUMBER(owner.gid, 0, UINT32_MAX, 0),
	NUMBER(owner.mode, 0, 0777, 0600),
	TIME(timing.due, 0),
	TIME(timing.snooze, NSEC_NEVER),
	SPAN(timing.period, 0),
	SPAN(timing.options.window, 0),
	SPAN(timing.options.stale, NSEC_NEVER),
	SPAN(timing.options.hold, 0),
	SPAN(timing.options.lead, 0),
	TIME(timing.fire.due, 0),
	NUMBER(timing.fire.count, INT64_MIN, INT64_MAX, 0),
	FLAG(timing.missed),
	FLAG(timing.anchored),
	TIME(timing.anchor, 0),
	TIME(timing.local, 0),
	TEXT(name),
	TEXT(calendar),
	TEXT(timing.label),
	/* Format 2. */
	TEXT(line),
	TIME(timing.set_at, 0),
	TIME(timing.start, 0),
	FLAG(timing.start_floats),
	FLAG(timing.is_span),
	TIME(timing.last, NO_OCCURRENCE),
	TIME(timing.paused_at, NSEC_NEVER),
	NUMBER(timing.options.then, 0, THEN_SLEEP | THEN_REMOVE, 0),
	TIME(timing.until, NSEC_NEVER),
	TIME(timing.until_local, NSEC_NEVER),
	FLAG(timing.until_floats),
	NUMBER(timing.options.count, 0, UINT32_MAX, 0),
	NUMBER(timing.consumed, 0, UINT32_MAX, 0),
	SPAN(timing.options.random, 0),
	NUMBER(timing.seed, 0, UINT32_MAX, 0),
	SPAN(timing.delay, 0),
};

_Static_assert(sizeof(columns) == COLUMN_COUNT * sizeof(struct column), "count the columns");

const char record_select_sql[] = "SELECT * FROM alarm ORDER BY id";

static int64_t column_get_number(const struct record *record, const struct column *column)
{
	const void *member = (const char *)record + column->offset;

	if (column->size == sizeof(bool))
		return *(const bool *)member;
	if (column->size == sizeof(uint32_t))
		return *(const uint32_t *)member;
	return *(const int64_t *)member;
}

/* Returns false, and sets nothing, for a number that is out of the column's range. */
static bool column_set_number(struct record *record, const struct column *column, int64_t number)
{
	void *member = (char *)record + column->offset;

	if (number < column->least || number > column->most)
		return false;
	if (column->size == sizeof(bool))
		*(bool *)member = number;
	else if (column->size == sizeof(uint32_t))
		*(uint32_t *)member = (uint32_t)number;
	else
		*(int64_t *)member = number;
	return true;
}

static const char *column_get_text(const struct record *record, const struct column *column)
{
	return *(char *const *)(const void *)((const char *)record + column->offset);
}

/* Gives the record its own copy of a text, which may be NULL. Returns 0 or -ENOMEM. */
static int column_set_text(struct record *record, const struct column *column, const char *text,
			   size_t length)
{
	char **member = (void *)((char *)record + column->offset);

	*member = text ? strndup(text, length) : NULL;
	return *member || !text ? 0 : -ENOMEM;
}

void record_finish(struct record *record)
{
	free(record->name);
	free(record->calendar);
	free(record->timing.label);
	free(record->line);
}

static bool is_one_line(const char *text, size_t longest)
{
	return !text || (strlen(text) <= longest && !strchr(text, '\n'));
}

/* Whether the columns of a record that was read fit together, and its texts could be an alarm's. */
static bool record_is_sound(const struct record *record)
{
	const struct timing *timing = &record->timing;
	const char *name = record->name;

	if (timing->options.count &&
	    (timing->consumed > timing->options.count ||
	     (timing->consumed == timing->options.count && timing->due != NSEC_NEVER)))
		return false;
	return is_one_line(timing->label, COMMAND_LINE_MAX) &&
	       is_one_line(record->line, TEXT_MAX) && name && name[0] &&
	       strlen(name) <= ALARM_NAME_MAX && !strchr(name, '/') && !sanitize_has_control(name);
}

/* A record as bytes */

/*
 * The bytes are a run of unsigned LEB128 numbers: the format, the flags below, and then each
 * column. A number is XORed with the column's usual value. A text is its length plus one and then
 * its bytes, or 0 for NULL.
 */
enum {
	ENCODED_REMOVED = 1,
	ENCODED_FORMAT_1 = 2, /* is read, but never written */
};

/* A record that points into the draft's memory. Only read it, and do not finish it. */
static struct record borrow(const struct draft *draft)
{
	const struct calendar *calendar = draft->timing.calendar;
	const char *text = calendar ? calendar_text(calendar) : NULL;
	struct record record = {
		.id = draft->alarm->id,
		.type = draft->alarm->type,
		.owner = draft->owner,
		.timing = draft->timing,
		.line = draft->timing.line,
	};

	/* These assign the pointers, and drop their const. */
	memcpy((void *)&record.name, (const void *)&draft->name, sizeof(record.name));
	memcpy((void *)&record.calendar, (const void *)&text, sizeof(record.calendar));
	return record;
}

size_t record_encode_draft(const struct draft *draft, uint8_t bytes[RECORD_ENCODED_MAX])
{
	const struct record record = borrow(draft);
	uint8_t *out = varint_put(bytes, FORMAT_VERSION);

	out = varint_put(out, draft->removed ? ENCODED_REMOVED : 0);
	for (const struct column *column = columns; column < columns + COLUMN_COUNT; column++) {
		const char *text = column->size ? NULL : column_get_text(&record, column);

		if (column->size) {
			out = varint_put(out, (uint64_t)column_get_number(&record, column) ^
						      (uint64_t)column->usual);
		} else if (text) {
			const size_t length = strnlen(text, TEXT_MAX);

			out = mempcpy(varint_put(out, length + 1), text, length);
		} else {
			out = varint_put(out, 0);
		}
	}
	return (size_t)(out - bytes);
}

static int take_column(struct unpack *input, struct record *record, const struct column *column)
{
	uint64_t number;

	if (!varint_take(input, &number))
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
	struct unpack input = {bytes, bytes + size};
	uint64_t format;
	uint64_t flags;
	int result = 0;

	*record = (struct record){0};
	if (!varint_take(&input, &format) || format < FIRST_ENCODED_FORMAT ||
	    !varint_take(&input, &flags))
		return -EBADMSG;
	if (format > FORMAT_VERSION)
		return -EPROTO;
	record->removed = flags & ENCODED_REMOVED;
	record->is_format_1 = flags & ENCODED_FORMAT_1;
	for (size_t i = 0; i < COLUMN_COUNT && result == 0; i++)
		result = take_column(&input, record, &columns[i]);
	if (result < 0)
		return result;
	return input.at == input.end && record_is_sound(record) ? 0 : -EBADMSG;
}

/* A record as a row */

void record_bind(const struct record *record, sqlite3_stmt *put)
{
	for (int i = 0; i < COLUMN_COUNT; i++) {
		if (record->is_format_1 && i >= FORMAT_1_COLUMNS)
			sqlite3_bind_null(put, i + 1);
		else if (columns[i].size)
			sqlite3_bind_int64(put, i + 1, column_get_number(record, &columns[i]));
		else
			sqlite3_bind_text(put, i + 1, column_get_text(record, &columns[i]), -1,
					  SQLITE_STATIC);
	}
}

int record_init_from_row(struct record *record, sqlite3_stmt *row)
{
	const int present = sqlite3_column_count(row);

	*record = (struct record){
		.is_format_1 = present <= COLUMN_SET_AT ||
			       sqlite3_column_type(row, COLUMN_SET_AT) == SQLITE_NULL,
	};
	for (int i = 0; i < COLUMN_COUNT; i++) {
		const struct column *column = &columns[i];

		if (i >= FORMAT_1_COLUMNS && record->is_format_1) {
			if (column->size)
				column_set_number(record, column, column->usual);
		} else if (!column->size) {
			const char *text = (const char *)sqlite3_column_text(row, i);

			if (column_set_text(record, column, text, TEXT_MAX + 1) < 0)
				return -ENOMEM;
		} else if (sqlite3_column_type(row, i) != SQLITE_INTEGER ||
			   !column_set_number(record, column, sqlite3_column_int64(row, i))) {
			return -EBADMSG;
		}
	}
	return record_is_sound(record) ? 0 : -EBADMSG;
}

/*
 * The last column of a row is a checksum. From the top, it holds the low bits of the row's id, a
 * hash of the id of the boot that wrote the row, and a hash of the other columns. The row's id
 * shows when the checksum came along with a copy of an earlier row.
 */
enum {
	CONTENT_BITS = 24,
	BOOT_BITS = 16,
	ID_BITS = 23
};

static uint32_t checksum_add_byte(uint32_t sum, uint8_t byte)
{
	return (sum ^ byte) * UINT32_C(16777619);
}

uint32_t checksum_add(uint32_t sum, const void *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++)
		sum = checksum_add_byte(sum, ((const uint8_t *)bytes)[i]);
	return sum;
}

static uint64_t low_bits(uint64_t number, unsigned int count)
{
	return number & ((UINT64_C(1) << count) - 1);
}

static uint64_t fold(uint32_t sum, unsigned int bits)
{
	return low_bits(sum ^ sum >> bits, bits);
}

static uint64_t hash_boot(const char *boot_id)
{
	return fold(checksum_add(CHECKSUM_START, boot_id, strlen(boot_id)), BOOT_BITS);
}

/* Hashes a number from its lowest byte up, so that every CPU gets the same. */
static uint32_t add_value(uint32_t sum, sqlite3_value *value)
{
	const int type = sqlite3_value_type(value);

	sum = checksum_add_byte(sum, (uint8_t)type);
	if (type == SQLITE_INTEGER) {
		for (uint64_t rest = (uint64_t)sqlite3_value_int64(value); rest; rest >>= 8)
			sum = checksum_add_byte(sum, (uint8_t)rest);
	} else if (type == SQLITE_TEXT) {
		const unsigned char *text = sqlite3_value_text(value);

		sum = checksum_add(sum, text, text ? (size_t)sqlite3_value_bytes(value) : 0);
	}
	return sum;
}

/* The SQL function row_checksum(ID, COLUMN...). */
static void row_checksum(sqlite3_context *context, int count, sqlite3_value **values)
{
	const uint64_t id = low_bits((uint64_t)sqlite3_value_int64(values[0]), ID_BITS);
	const uint64_t boot = hash_boot(sqlite3_user_data(context));
	uint32_t sum = CHECKSUM_START;

	for (int i = 1; i < count; i++)
		sum = add_value(sum, values[i]);
	sqlite3_result_int64(context, (int64_t)((id << BOOT_BITS | boot) << CONTENT_BITS |
						fold(sum, CONTENT_BITS)));
}

bool row_has_checksum(sqlite3_stmt *row)
{
	const char *name = sqlite3_column_name(row, sqlite3_column_count(row) - 1);

	return name && strcmp(name, "checksum") == 0;
}

static uint64_t checksum_of(sqlite3_stmt *row)
{
	return (uint64_t)sqlite3_column_int64(row, sqlite3_column_count(row) - 1);
}

enum row_soundness row_check(sqlite3_stmt *row)
{
	const int last = sqlite3_column_count(row) - 1;

	if (sqlite3_column_type(row, last) == SQLITE_NULL)
		return ROW_UNCHECKED;

	const uint64_t checksum = checksum_of(row);
	const uint64_t id = (uint64_t)sqlite3_column_int64(row, 0);
	const uint64_t made_for = checksum >> (BOOT_BITS + CONTENT_BITS);
	uint32_t sum = CHECKSUM_START;

	if (made_for != low_bits(id, ID_BITS))
		return made_for > 0 && made_for < id ? ROW_UNCHECKED : ROW_DAMAGED;
	for (int i = 1; i < last; i++)
		sum = add_value(sum, sqlite3_column_value(row, i));
	return low_bits(checksum, CONTENT_BITS) == fold(sum, CONTENT_BITS) ? ROW_SOUND
									   : ROW_DAMAGED;
}

bool row_is_from_boot(sqlite3_stmt *row, const char *boot_id)
{
	const uint64_t checksum = checksum_of(row);

	return checksum && low_bits(checksum >> CONTENT_BITS, BOOT_BITS) == hash_boot(boot_id);
}

int sql_run(sqlite3 *connection, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);

	char *sql = sqlite3_vmprintf(format, arguments);
	const int code = sql ? sqlite3_exec(connection, sql, NULL, NULL, NULL) : SQLITE_NOMEM;

	va_end(arguments);
	sqlite3_free(sql);
	return code;
}

int schema_migrate(sqlite3 *connection)
{
	sqlite3_stmt *query = NULL;
	int code = sqlite3_prepare_v2(connection, "PRAGMA user_version", -1, &query, NULL);
	int version = FORMAT_VERSION;

	if (code == SQLITE_OK && sqlite3_step(query) == SQLITE_ROW)
		version = sqlite3_column_int(query, 0);
	if (code == SQLITE_OK)
		code = sqlite3_finalize(query);
	for (; version >= 0 && version < FORMAT_VERSION && code == SQLITE_OK; version++)
		code = sql_run(connection,
			       "PRAGMA application_id = %d; PRAGMA user_version = %d; %s",
			       FORMAT_APPLICATION, version + 1, schema_migrations[version]);
	return code;
}

int schema_open_in_memory(sqlite3 **connection)
{
	const int code = sqlite3_open(":memory:", connection);

	return code == SQLITE_OK ? schema_migrate(*connection) : code;
}

static void append_parameters(sqlite3_str *sql, int count)
{
	for (int i = 1; i <= count; i++)
		sqlite3_str_appendf(sql, "%s?%d", i > 1 ? "," : "", i);
}

int schema_prepare_put(sqlite3 *connection, char *boot_id, sqlite3_stmt **put)
{
	sqlite3_str *sql = sqlite3_str_new(NULL);
	int code = SQLITE_OK;

	sqlite3_str_appendall(sql, "INSERT OR REPLACE INTO alarm VALUES (");
	append_parameters(sql, boot_id ? COLUMN_COUNT : COLUMN_COUNT + 1);
	if (boot_id) {
		code = sqlite3_create_function(connection, "row_checksum", -1, SQLITE_UTF8, boot_id,
					       row_checksum, NULL, NULL);
		sqlite3_str_appendall(sql, ", row_checksum(");
		append_parameters(sql, COLUMN_COUNT);
		sqlite3_str_appendall(sql, ")");
	}
	sqlite3_str_appendall(sql, ")");

	char *text = sqlite3_str_finish(sql);

	if (code == SQLITE_OK)
		code = text ? sqlite3_prepare_v2(connection, text, -1, put, NULL) : SQLITE_NOMEM;
	sqlite3_free(text);
	return code;
}

/* A record's timing */

static const struct zone *find_or_local(void *context, const char *name)
{
	const struct zone_source *zones = context;
	const struct zone *zone = zones->find(zones->context, name);

	return zone ? zone : zones->local;
}

/* If a zone has left the zone database, its alarms go on in the local zone. */
static int read_calendar(const struct record *record, struct zone_source zones,
			 struct calendar **calendar)
{
	const struct zone_source lenient = {zones.local, find_or_local, &zones};
	int (*const parse)(const char *, const struct zone_source *, struct calendar **,
			   struct reason *) =
		record->is_format_1 ? calendar_parse_format_1 : calendar_parse;
	struct reason why;
	int result = parse(record->calendar, &zones, calendar, &why);

	if (result == -EINVAL) {
		log_message(LOG_WARNING, "%s/%s: %s; trying the local zone",
			    type_table[record->type].name, record->name, why.text);
		result = parse(record->calendar, &lenient, calendar, &why);
	}
	return result == 0 || result == -ENOMEM ? result : -EBADMSG;
}

int record_take_timing(struct record *record, const struct zone_source *zones, nsec_t wall_now,
		       struct timing *timing)
{
	struct calendar *calendar = NULL;
	const int result = record->calendar ? read_calendar(record, *zones, &calendar) : 0;

	if (result < 0)
		return result;
	*timing = record->timing;
	timing->calendar = calendar;
	timing->line = record->line;
	record->timing.label = NULL;
	record->line = NULL;
	if (record->is_format_1)
		correction_infer_past(timing, wall_now);
	timing_rezone(timing, zones->local, wall_now);
	return 0;
}
