/* What is cleaned off a written line, and which bytes are refused. */
#include "text/line.h"

#include "parsing.h"
#include "random.h"

static void cleans(const char *raw, const char *expected)
{
	struct reason reason;
	struct line line;

	expect_accepted(raw, line_clean(raw, strlen(raw), &line, &reason), &reason);
	assert_string_equal(line.text, expected);
}

static void refuses(const char *raw, size_t length, int error, const char *cause)
{
	struct reason reason;
	struct line line;

	expect_refused(cause, line_clean(raw, length, &line, &reason), &reason, error, cause);
}

static void blanks_marks_and_one_pair_of_quotes_are_dropped(void **state)
{
	(void)state;
	cleans("\ufeff \t+5s\u00a0\u202f\r", "+5s");
	cleans("\xa0+5s\xa0", "+5s");
	cleans(" \" +5s \" \r", "+5s");
	cleans("'+5s'", "+5s");
	cleans("\u201c+5s\u201d", "+5s");
	cleans("\"'+5s'\"", "'+5s'");
}

static void inner_text_and_unpaired_quotes_are_kept(void **state)
{
	(void)state;
	cleans("a\t\u00a0 B", "a\t\u00a0 B");
	cleans("\"", "\"");
	cleans("\"a'", "\"a'");
	cleans("say \"hi\"", "say \"hi\"");
}

static void a_letter_whose_last_byte_is_that_of_a_no_break_space_is_kept_whole(void **state)
{
	(void)state;
	cleans("voil\u00e0", "voil\u00e0");
	cleans("\U0001f620", "\U0001f620");
}

static void blank_lines_and_comments_are_empty(void **state)
{
	(void)state;
	cleans("", "");
	cleans(" \t\r", "");
	cleans("\"\"", "");
	cleans("\ufeff  # +5s", "");
}

static void control_characters_are_refused_by_name(void **state)
{
	(void)state;
	refuses("+5\0s", 4, EINVAL, "NUL");
	refuses("# a\0", 4, EINVAL, "NUL");
	refuses("+5\rs", 4, EINVAL, "CR LF) after '+5'");
	refuses("# tea\r+5s\r", 10, EINVAL, "carriage return");
	refuses("\033[1m+5", 6, EINVAL, "escape");
	refuses("+5\x7f", 3, EINVAL, "0x7f");
	refuses("+5\xc2\x9b", 4, EINVAL, "0x9b");
}

static void utf16_is_refused_by_name_with_or_without_its_mark(void **state)
{
	(void)state;
	refuses("\xff\xfe+\0", 4, EINVAL, "UTF-16");
	refuses("\xfe\xff\0+", 4, EINVAL, "UTF-16");
	refuses("n\0o\0w\0", 6, EINVAL, "UTF-16");
	refuses("\0n\0o\0w", 6, EINVAL, "UTF-16");
}

static void a_line_may_hold_1024_bytes_besides_its_mark_and_cr(void **state)
{
	(void)state;
	char raw[COMMAND_LINE_MAX + 8];
	char bare[COMMAND_LINE_MAX + 2];

	snprintf(bare, sizeof(bare), "%0*d", COMMAND_LINE_MAX, 0);
	snprintf(raw, sizeof(raw), "\ufeff%s\r", bare);
	cleans(bare, bare);
	cleans(raw, bare);
	bare[COMMAND_LINE_MAX] = '0';
	refuses(bare, COMMAND_LINE_MAX + 1, EMSGSIZE, "1024 bytes");
}

static void random_padding_never_changes_the_text(void **state)
{
	(void)state;
	static const char *const pads[] = {"",       " ",      "\t",     "\r",
					   "\u00a0", "\u3000", "\ufeff", "\u200e"};
	struct random random = {5};

	for (int round = 0; round < 2000; round++) {
		const uint64_t bits = random_next(&random);
		const char *quote = round % 2 ? "\"" : "";
		char raw[64];

		snprintf(raw, sizeof(raw), "%s%s%s%s7 \u00e0%s%s%s%s", pads[bits & 7],
			 pads[bits >> 3 & 7], quote, pads[bits >> 6 & 7], pads[bits >> 9 & 7],
			 quote, pads[bits >> 12 & 7], pads[bits >> 15 & 7]);
		cleans(raw, "7 \u00e0");
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(blanks_marks_and_one_pair_of_quotes_are_dropped),
		cmocka_unit_test(inner_text_and_unpaired_quotes_are_kept),
		cmocka_unit_test(
			a_letter_whose_last_byte_is_that_of_a_no_break_space_is_kept_whole),
		cmocka_unit_test(blank_lines_and_comments_are_empty),
		cmocka_unit_test(control_characters_are_refused_by_name),
		cmocka_unit_test(utf16_is_refused_by_name_with_or_without_its_mark),
		cmocka_unit_test(a_line_may_hold_1024_bytes_besides_its_mark_and_cr),
		cmocka_unit_test(random_padding_never_changes_the_text),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
