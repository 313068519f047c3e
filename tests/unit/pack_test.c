#include "state/pack.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

struct inner {
	int64_t time;
	char name[8];
};

struct sample {
	bool flag;
	uint8_t small;
	int negative;
	uint32_t large;
	struct inner inner;
	char *text;
	char *absent;
	struct buffer bytes;
	int halved;
};

static void pack_half(const void *object, struct buffer *out)
{
	pack_number(out, ((const struct sample *)object)->halved / 2);
}

static void unpack_half(void *object, struct unpack *in)
{
	((struct sample *)object)->halved = 2 * (int)unpack_number(in);
}

static const struct saved_field inner_fields[] = {
	SAVED(struct inner, time),
	SAVED(struct inner, name),
	SAVED_END,
};

static const struct saved_field sample_fields[] = {
	SAVED(struct sample, flag),
	SAVED(struct sample, small),
	SAVED(struct sample, negative),
	SAVED(struct sample, large),
	SAVED_UNUSED,
	SAVED_STRUCT(struct sample, inner, inner_fields),
	SAVED(struct sample, text),
	SAVED(struct sample, absent),
	SAVED(struct sample, bytes),
	SAVED_CUSTOM(pack_half, unpack_half),
	SAVED_END,
};

static struct sample restore(struct buffer *packed)
{
	struct unpack in = {packed->bytes, packed->bytes + packed->length};
	struct sample sample = {.halved = 1};

	unpack_fields(&in, sample_fields, &sample);
	assert_ptr_equal(in.at, in.end);
	buffer_finish(packed);
	return sample;
}

static void every_kind_of_field_comes_back_as_it_was(void **state)
{
	char text[] = "tea";
	struct sample saved = {true, 255,         -5, UINT32_MAX, {INT64_MIN, "seven77"},
			       text, .halved = 42};
	struct buffer packed = {0};

	(void)state;
	buffer_append(&saved.bytes, "a\0b", 3);
	pack_fields(&packed, sample_fields, &saved);

	struct sample restored = restore(&packed);

	assert_true(restored.flag);
	assert_int_equal(restored.small, 255);
	assert_int_equal(restored.negative, -5);
	assert_int_equal(restored.large, UINT32_MAX);
	assert_true(restored.inner.time == INT64_MIN);
	assert_string_equal(restored.inner.name, "seven77");
	assert_string_equal(restored.text, "tea");
	assert_null(restored.absent);
	assert_int_equal(restored.bytes.length, 3);
	assert_memory_equal(restored.bytes.bytes, "a\0b", 3);
	assert_int_equal(restored.halved, 42);
	free(restored.text);
	buffer_finish(&restored.bytes);
	buffer_finish(&saved.bytes);
}

static void a_table_reads_what_an_earlier_release_packed_value_by_value(void **state)
{
	struct buffer packed = {0};

	(void)state;
	pack_number(&packed, 1);
	pack_number(&packed, 2);
	pack_number(&packed, -3);
	pack_number(&packed, UINT32_MAX);
	pack_number(&packed, 123456789);
	pack_number(&packed, 6);
	pack_text(&packed, "too long for the array");

	const struct sample restored = restore(&packed);

	assert_int_equal(restored.negative, -3);
	assert_int_equal(restored.large, UINT32_MAX);
	assert_int_equal(restored.inner.time, 6);
	assert_string_equal(restored.inner.name, "too lon");
	assert_null(restored.text);
	assert_int_equal(restored.bytes.length, 0);
	assert_int_equal(restored.halved, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_kind_of_field_comes_back_as_it_was),
		cmocka_unit_test(a_table_reads_what_an_earlier_release_packed_value_by_value),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
