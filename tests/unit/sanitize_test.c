/* Control characters in users' text, and in reasons. */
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

static void scrubs_to(const char *text, const char *expected)
{
	char copy[64];

	snprintf(copy, sizeof(copy), "%s", text);
	sanitize_text(copy);
	assert_string_equal(copy, expected);
}

static void a_c1_byte_outside_a_valid_character_is_scrubbed(void **state)
{
	(void)state;
	scrubs_to("\x80 \x9b \x9f", "? ? ?");
	scrubs_to("\u00e9\x9b", "\u00e9?");
	scrubs_to("cut \xe2\x9b", "cut \xe2?");
	scrubs_to("cut \xf0\x9f\x98 short", "cut \xf0?? short");
	scrubs_to("overlong \xc0\x9b \xe0\x82\x9b", "overlong \xc0? \xe0??");
	scrubs_to("overlong \xe0\x9b\xa0 \xf0\x80\x9b\xa0", "overlong \xe0?\xa0 \xf0??\xa0");
	scrubs_to("surrogate \xed\xa0\x9b", "surrogate \xed\xa0?");
	scrubs_to("too high \xf4\x90\x80\x9b \xf5\x9b", "too high \xf4??? \xf5?");
}

static void latin_1_letters_and_valid_characters_stay(void **state)
{
	(void)state;
	scrubs_to("caf\xe9 \xa0\xc2\xff", "caf\xe9 \xa0\xc2\xff");
	scrubs_to("\u00a0\u00db\u011b\u07c0", "\u00a0\u00db\u011b\u07c0");
	scrubs_to("\u0800\u201b\ud7ff\ue000", "\u0800\u201b\ud7ff\ue000");
	scrubs_to("\U00010000\U0001f61b\U0010ffff", "\U00010000\U0001f61b\U0010ffff");
}

static void a_lone_c1_byte_does_not_bar_a_name(void **state)
{
	(void)state;
	assert_false(sanitize_has_control("\x80 5 \x9b \xe0\x82\x9b"));
}

static void scrubbed_lines_keep_their_tabs_and_newlines(void **state)
{
	(void)state;
	char text[] = "a\tb\x9b\r\nc\n";

	sanitize_lines(text);
	assert_string_equal(text, "a\tb??\nc\n");
}

static void an_escaped_word_has_no_space_and_never_ends_in_half_an_escape(void **state)
{
	(void)state;
	char out[32];

	sanitize_word(out, sizeof(out), "a b\\c");
	assert_string_equal(out, "a\\x20b\\x5cc");
	sanitize_word(out, sizeof(out), "\x9b\xc2\x85\u011b\xe9");
	assert_string_equal(out, "\\x9b\\xc2\\x85\u011b\xe9");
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
		cmocka_unit_test(a_c1_byte_outside_a_valid_character_is_scrubbed),
		cmocka_unit_test(latin_1_letters_and_valid_characters_stay),
		cmocka_unit_test(a_lone_c1_byte_does_not_bar_a_name),
		cmocka_unit_test(scrubbed_lines_keep_their_tabs_and_newlines),
		cmocka_unit_test(an_escaped_word_has_no_space_and_never_ends_in_half_an_escape),
		cmocka_unit_test(a_reason_is_one_line_and_may_quote_itself),
		cmocka_unit_test(random_bytes_keep_their_length_and_lose_all_control_when_scrubbed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
