#include "text/sanitize.h"

#include "parsing.h"
#include "random.h"
#include "text/reason.h"

static void control_characters_are_found_and_letters_are_not(void **state)
{
	(void)state;
	assert_true(sanitize_has_control("a\tb"));
	assert_true(sanitize_has_control("a\x7f"));
	assert_true(sanitize_has_control("a\xc2\x9b"));
	assert_false(sanitize_has_control(""));
	assert_false(sanitize_has_control("th\u00e9 \u011b\u00a0\u2603"));
	assert_false(sanitize_has_control("\xc2"));
}

static void scrubbing_replaces_control_characters_and_nothing_else(void **state)
{
	(void)state;
	char text[] = "a\tb\n\033[1m\xc2\x85\u00e9";

	sanitize_text(text);
	assert_string_equal(text, "a b?"
				  "?[1m?"
				  "?\u00e9");
}

static void an_escaped_word_has_no_space_and_never_ends_in_half_an_escape(void **state)
{
	(void)state;
	char out[32];

	sanitize_word(out, sizeof(out), "a b\\c");
	assert_string_equal(out, "a\\x20b\\x5cc");
	sanitize_word(out, 8, "a  b");
	assert_string_equal(out, "a\\x20");
	sanitize_word(out, 2 * 4 + 1, "  ");
	assert_string_equal(out, "\\x20\\x20");
}

static void a_reason_is_one_line_and_may_quote_itself(void **state)
{
	(void)state;
	struct reason reason;

	assert_int_equal(reason_set(&reason, EINVAL, "bad %s", "a\nb"), -EINVAL);
	assert_int_equal(reason_set(&reason, ERANGE, "file: %s", reason.text), -ERANGE);
	assert_string_equal(reason.text, "file: bad a?b");
}

static void random_bytes_keep_their_length_and_lose_all_control_when_scrubbed(void **state)
{
	(void)state;
	struct random random = {4};

	for (int round = 0; round < 5000; round++) {
		char text[17] = "";

		for (size_t i = 0; i + 1 < sizeof(text); i++)
			text[i] = (char)(random_next(&random) % 4 ? random_between(&random, 1, 255)
								  : 0xc2);
		sanitize_text(text);
		assert_false(sanitize_has_control(text));
		assert_int_equal(strlen(text), sizeof(text) - 1);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(control_characters_are_found_and_letters_are_not),
		cmocka_unit_test(scrubbing_replaces_control_characters_and_nothing_else),
		cmocka_unit_test(an_escaped_word_has_no_space_and_never_ends_in_half_an_escape),
		cmocka_unit_test(a_reason_is_one_line_and_may_quote_itself),
		cmocka_unit_test(random_bytes_keep_their_length_and_lose_all_control_when_scrubbed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
