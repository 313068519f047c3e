/* How times, spans and quotations are printed. */
#include "text/format.h"

#include <time.h>

#include "parsing.h"
#include "random.h"
#include "text/span.h"

static void seconds_have_nine_decimals_or_as_few_as_it_takes(void **state)
{
	(void)state;
	assert_string_equal(format_seconds(0).text, "0.000000000");
	assert_string_equal(format_seconds(NEW_YEAR + 61250).text, "1798761600.000061250");
	assert_string_equal(format_seconds(-NSEC_PER_SEC / 2).text, "-0.500000000");
	assert_string_equal(format_seconds(INT64_MIN).text, "-9223372036.854775808");
	assert_string_equal(format_seconds_short(0).text, "0");
	assert_string_equal(format_seconds_short(NEW_YEAR).text, "1798761600");
	assert_string_equal(format_seconds_short(NEW_YEAR + NSEC_PER_SEC / 4).text,
			    "1798761600.25");
	assert_string_equal(format_seconds_short(-1).text, "-0.000000001");
}

static void a_span_is_one_short_word(void **state)
{
	(void)state;
	assert_string_equal(format_span(0).text, "0");
	assert_string_equal(format_span(7).text, "7ns");
	assert_string_equal(format_span(100 * NSEC_PER_USEC).text, "100us");
	assert_string_equal(format_span(250 * NSEC_PER_MSEC).text, "250ms");
	assert_string_equal(format_span(61500 * NSEC_PER_MSEC).text, "1min1.5s");
	assert_string_equal(format_span(90 * NSEC_PER_MIN).text, "1h30min");
	assert_string_equal(format_span(400 * NSEC_PER_DAY + NSEC_PER_SEC).text, "400d1s");
	assert_string_equal(format_span(NSEC_NEVER).text, "never");
}

static void random_spans_read_back_the_same(void **state)
{
	(void)state;
	static const nsec_t grains[] = {1, NSEC_PER_USEC, NSEC_PER_SEC, NSEC_PER_MIN,
					NSEC_PER_HOUR};
	struct random random = {2};

	for (int round = 0; round < 5000; round++) {
		const nsec_t most = (NSEC_LIMIT - 1) >> random_between(&random, 0, 62);
		const nsec_t grain = grains[round % 5];
		const nsec_t span = random_between(&random, 0, most) / grain * grain;
		const struct formatted forms[] = {format_span(span), format_seconds(span),
						  format_seconds_short(span)};

		for (size_t i = 0; i < sizeof(forms) / sizeof(*forms); i++) {
			struct reason reason;
			nsec_t read = -1;

			expect_accepted(forms[i].text, span_parse(forms[i].text, &read, &reason),
					&reason);
			expect_time(forms[i].text, read, span);
		}
	}
}

static void local_times_agree_with_libc(void **state)
{
	const struct zone *zone = berlin_context(state, TYPE_RTC).zones->local;
	struct random random = {3};

	assert_string_equal(format_local(NEW_YEAR, zone).text, "Fri 2027-01-01 01:00:00 CET");
	assert_string_equal(format_local(-1, zone).text, "Thu 1970-01-01 00:59:59 CET");
	for (int round = 0; round < 2000; round++) {
		const nsec_t instant = random_between(&random, -NEW_YEAR, NSEC_LIMIT - 1);
		const time_t seconds = nsec_floor(instant, NSEC_PER_SEC);
		struct formatted expected;
		struct tm local;

		strftime(expected.text, sizeof(expected.text), "%a %F %T %Z",
			 localtime_r(&seconds, &local));
		assert_string_equal(format_local(instant, zone).text, expected.text);
	}
}

static void a_long_quote_is_cut_between_characters(void **state)
{
	(void)state;
	char text[101] = "x";

	assert_string_equal(format_quote("tea").text, "'tea'");
	assert_string_equal(format_quote_part("tea time", 3).text, "'tea'");
	for (size_t at = 1; at < 99; at += 2)
		memcpy(text + at, "\u00e9", 3);

	const struct formatted quote = format_quote(text);

	assert_string_equal(quote.text + strlen(quote.text) - 6, "\u00e9...'");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(seconds_have_nine_decimals_or_as_few_as_it_takes),
		cmocka_unit_test(a_span_is_one_short_word),
		cmocka_unit_test(random_spans_read_back_the_same),
		cmocka_unit_test(local_times_agree_with_libc),
		cmocka_unit_test(a_long_quote_is_cut_between_characters),
	};

	return cmocka_run_group_tests(tests, berlin_open, berlin_close);
}
