/* A record as a row and as bytes, and the migration of the database. */
#include "lines.h"

#include "../../src/state/record.h"

static const char *const lines[] = {
	"cancel",
	"now label=Zo\xc3\xab = 'tea'",
	"+1d every 90min until +9d count=7 random=1min window=5s stale=1h then=remove label=x",
	"2027-01-05 every Mon..Fri 07:30 Asia/Kathmandu until 2027-06-01",
};

static void assert_same_text(const char *first, const char *second)
{
	assert_string_equal(first ? first : "(none)", second ? second : "(none)");
}

/* Ends the record. */
static void assert_record_is(struct record *record, const struct bench *bench)
{
	const struct timing *expected = &bench->alarm->timing;
	struct timing timing;

	assert_int_equal(record->id, bench->alarm->id);
	assert_int_equal(record->type, TYPE_RTC);
	assert_int_equal(record->owner.uid, bench->alarm->owner.uid);
	assert_string_equal(record->name, bench->alarm->name);
	assert_int_equal(
		record_take_timing(record, &bench->zones, bench->now.on[BASE_WALL], &timing), 0);
	record_finish(record);
	assert_same_text(timing.label, expected->label);
	assert_same_text(timing.line, expected->line);
	assert_same_text(timing.calendar ? calendar_text(timing.calendar) : NULL,
			 expected->calendar ? calendar_text(expected->calendar) : NULL);
	calendar_free(timing.calendar);
	free(timing.label);
	free(timing.line);
	timing.calendar = expected->calendar;
	timing.label = expected->label;
	timing.line = expected->line;
	/* Up to the last member, so that a new one that is not stored fails here. */
	assert_memory_equal(&timing, expected, offsetof(struct timing, until_floats) + 1);
}

static void set_up_alarm(struct bench *bench, void **state, const char *line)
{
	bench_init(bench, state);
	bench->alarm->owner.uid = UINT32_MAX - 1;
	write_line(bench, "+1h");
	write_line(bench, line);
	wait_for(bench, DAY + 10 * MINUTE);
	try_line(bench, "pause");
}

static void every_part_of_an_alarm_survives_encoding_and_no_prefix_decodes(void **state)
{
	for (size_t i = 0; i < sizeof(lines) / sizeof(*lines); i++) {
		uint8_t bytes[RECORD_ENCODED_MAX];
		struct record record;
		struct bench bench;

		set_up_alarm(&bench, state, lines[i]);

		const struct draft draft = draft_of(bench.alarm);
		const size_t size = record_encode_draft(&draft, bytes);

		assert_int_equal(record_decode(&record, bytes, size), 0);
		assert_record_is(&record, &bench);
		for (size_t cut = 0; cut < size; cut++) {
			assert_int_equal(record_decode(&record, bytes, cut), -EBADMSG);
			record_finish(&record);
		}
		bytes[0] = FORMAT_VERSION + 1;
		assert_int_equal(record_decode(&record, bytes, size), -EPROTO);
		record_finish(&record);
		engine_finish(&bench.engine);
	}
}

/* These bytes are never made again: every later release must read them. */
static void the_encoding_of_format_2_stays_readable(void **state)
{
	static const uint8_t bytes[] =
		"\002\000\001\001\376\377\377\377\017\000\200\003\267\334\242\247\317\326\370"
		"\373\030\000\200\340\323\310\224\235\001\200\344\227\320\022\377\277\235\372"
		"\234\227\377\377\177\000\000\311\322\360\200\244\271\367\373\030\001\000\000"
		"\000\000\0020\000\002xU+1d every 90min until +9d count=7 random=1min window=5s"
		" stale=1h then=remove label=x\200\200\306\301\321\345\343\373\030\200\200\202"
		"\314\232\270\367\373\030\001\001\200\200\202\314\232\270\367\373\230\001\377"
		"\237\330\235\252\266\210\204g\002\377\377\235\340\234\263\353\202g\000\001\007"
		"\001\200\260\235\302\337\001\001\267\374\314\222\240\001";
	struct record record;
	struct bench bench;

	set_up_alarm(&bench, state, lines[2]);
	assert_int_equal(record_decode(&record, bytes, sizeof(bytes) - 1), 0);
	assert_record_is(&record, &bench);
	engine_finish(&bench.engine);
}

static void damaged_bytes_give_an_error_or_a_timing_that_is_safe_to_run(void **state)
{
	struct random random = {1};
	uint8_t bytes[RECORD_ENCODED_MAX];
	struct bench bench;
	size_t decoded = 0;

	set_up_alarm(&bench, state, lines[2]);
	for (int round = 0; round < 20000; round++) {
		const struct draft draft = draft_of(bench.alarm);
		const size_t size = record_encode_draft(&draft, bytes);
		struct record record;

		for (int flips = 0; flips < 3; flips++)
			bytes[random_next(&random) % size] ^=
				(uint8_t)(1U << random_next(&random) % 7);
		if (record_decode(&record, bytes, size) == 0) {
			record.timing.paused_at = NSEC_NEVER;
			timing_advance(&record.timing, NSEC_LIMIT - 1);
			assert_true(record.timing.due >= NSEC_LIMIT);
			decoded++;
		}
		record_finish(&record);
	}
	assert_in_range(decoded, 1000, 19000);
	engine_finish(&bench.engine);
}

static int read_only_row(sqlite3 *connection, struct record *record)
{
	sqlite3_stmt *select;

	assert_int_equal(sqlite3_prepare_v2(connection, record_select_sql, -1, &select, NULL), 0);
	assert_int_equal(sqlite3_step(select), SQLITE_ROW);

	const int result = record_init_from_row(record, select);

	sqlite3_finalize(select);
	return result;
}

static void a_row_of_format_1_reads_the_same_before_and_after_the_migration(void **state)
{
	const nsec_t due = time_of("2027-01-05 07:30");
	sqlite3 *connection;
	struct bench bench;
	char *insert = sqlite3_mprintf(
		"INSERT INTO alarm VALUES (7, 1, 0, 0, 384, %lld, %lld, %lld,"
		" 0, %lld, 0, 0, 0, 0, 0, 0, 0, 0, 'tea', NULL, 'green')",
		(long long)due, (long long)NSEC_NEVER, (long long)HOUR, (long long)NSEC_NEVER);

	bench_init(&bench, state);
	assert_int_equal(sqlite3_open(":memory:", &connection), SQLITE_OK);
	for (int format = 0; format < FORMAT_VERSION; format++) {
		struct record record;
		struct timing timing;

		assert_int_equal(
			sqlite3_exec(connection, schema_migrations[format], NULL, NULL, NULL), 0);
		if (format == 0)
			assert_int_equal(sqlite3_exec(connection, insert, NULL, NULL, NULL), 0);
		assert_int_equal(read_only_row(connection, &record), 0);
		assert_int_equal(record_take_timing(&record, &bench.zones, due - DAY, &timing), 0);
		assert_string_equal(timing.label, "green");
		assert_null(timing.line);
		assert_int_equal(timing_state(&timing), STATE_ARMED);
		assert_int_equal(timing_advance(&timing, due + HOUR).fired.count, 2);
		assert_int_equal(timing.due, due + 2 * HOUR);
		free(timing.label);
		record_finish(&record);
	}
	sqlite3_free(insert);
	sqlite3_close(connection);
	engine_finish(&bench.engine);
}

static void a_calendar_of_format_1_keeps_the_meaning_that_and_had(void **state)
{
	const nsec_t monday = time_of("2027-01-04 00:00");
	struct record record = {.calendar = strdup("Mon 07:00 and Sat 09:00"), .is_format_1 = true};
	struct timing timing;
	struct bench bench;
	nsec_t last;

	bench_init(&bench, state);
	timing_init(&record.timing);
	assert_int_equal(record_take_timing(&record, &bench.zones, monday, &timing), 0);
	assert_int_equal(calendar_count(timing.calendar, monday, monday + 7 * DAY, &last), 4);
	calendar_free(timing.calendar);
	record_finish(&record);
	engine_finish(&bench.engine);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_part_of_an_alarm_survives_encoding_and_no_prefix_decodes),
		cmocka_unit_test(the_encoding_of_format_2_stays_readable),
		cmocka_unit_test(damaged_bytes_give_an_error_or_a_timing_that_is_safe_to_run),
		cmocka_unit_test(a_row_of_format_1_reads_the_same_before_and_after_the_migration),
		cmocka_unit_test(a_calendar_of_format_1_keeps_the_meaning_that_and_had),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
