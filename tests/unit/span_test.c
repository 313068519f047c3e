/* The forms of a span, and what is refused. */
#include "text/span.h"

#include "parsing.h"
#include "random.h"

#define MONTH (2629800 * NSEC_PER_SEC)

static void reads(const char *text, nsec_t expected)
{
	struct reason reason;
	nsec_t span = -1;

	expect_accepted(text, span_parse(text, &span, &reason), &reason);
	expect_time(text, span, expected);
}

static void refuses(const char *text, int error, const char *cause)
{
	struct reason reason;
	nsec_t span = -1;

	expect_refused(text, span_parse(text, &span, &reason), &reason, error, cause);
	expect_time(text, span, -1);
}

static void each_unit_has_the_length_that_systemd_gives_it(void **state)
{
	(void)state;
	reads("1ns", 1);
	reads("1us", NSEC_PER_USEC);
	reads("1\u00b5s", NSEC_PER_USEC);
	reads("1\u03bcs", NSEC_PER_USEC);
	reads("250ms", 250 * NSEC_PER_MSEC);
	reads("90", 90 * NSEC_PER_SEC);
	reads("5m", 5 * NSEC_PER_MIN);
	reads("2hr", 2 * NSEC_PER_HOUR);
	reads("1d", NSEC_PER_DAY);
	reads("2w", 14 * NSEC_PER_DAY);
	reads("1month", MONTH);
	reads("1y", 365 * NSEC_PER_DAY + 6 * NSEC_PER_HOUR);
}

static void ninety_minutes_can_be_written_in_many_ways(void **state)
{
	(void)state;
	static const char *const texts[] = {
		"1h30m",
		"1H30M",
		"1h 30min",
		"30min 1h",
		"+ 1.5 hours",
		"1,5h",
		"90 Mins",
		"89m60",
		"1 hour, 30 minutes",
		"1 hour and 30 minutes",
		"1h + 30m",
		"1h 1800",
		"PT1H30M",
		"pt90m",
		"PT1,5H",
		"P0DT5400S",
		"1:30:00",
		"an hour and half an hour",
		"5400.0",
	};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
		reads(texts[i], 90 * NSEC_PER_MIN);
}

static void fractions_are_exact_to_the_nanosecond(void **state)
{
	(void)state;
	reads(".5s", NSEC_PER_SEC / 2);
	reads("0,250", NSEC_PER_SEC / 4);
	reads("0.000000001", 1);
	reads("0.0000000019", 1);
	reads("0.333333333333333333333333333334h", 20 * NSEC_PER_MIN);
	reads("0.000000000000001y", 31);
}

static void a_capital_m_goes_by_its_neighbours_and_is_refused_alone(void **state)
{
	(void)state;
	reads("1Y2M", 14 * MONTH);
	reads("2M 3d", 2 * MONTH + 3 * NSEC_PER_DAY);
	reads("2M30S", 150 * NSEC_PER_SEC);
	reads("P1MT1M", MONTH + NSEC_PER_MIN);
	refuses("5M", EINVAL, "write 5min or 5months");
}

static void what_could_be_misread_is_refused(void **state)
{
	(void)state;
	refuses("1h30", EINVAL, "'30' in '1h30' has no unit");
	refuses("1 000s", EINVAL, "has no unit");
	refuses("1,500s", EINVAL, "the comma in '1,500s'");
	refuses("1:30", EINVAL, "'1:30' is ambiguous");
	refuses("1:60:00", EINVAL, "'1:60:00'");
}

static void what_is_no_span_is_refused_by_name(void **state)
{
	(void)state;
	refuses("", EINVAL, "missing");
	refuses("+", EINVAL, "missing");
	refuses("-5s", EINVAL, "'-5s' is negative");
	refuses("5 minuts", EINVAL, "'minuts'");
	refuses("5min ago", EINVAL, "'ago'");
	refuses("5min and", EINVAL, "'and'");
	refuses("soon", EINVAL, "'soon'");
	refuses("a", EINVAL, "'a'");
	refuses(".", EINVAL, "'.'");
	refuses("1.2.3s", EINVAL, "'1.2.3s'");
	refuses("1e3", EINVAL, "'e'");
	refuses("P5H", EINVAL, "ISO 8601");
	refuses("P1DT", EINVAL, "ISO 8601");
	refuses("PT5S1M", EINVAL, "ISO 8601");
}

static void a_span_too_long_to_hold_is_out_of_range(void **state)
{
	(void)state;
	reads("9214646399.999999999", NSEC_LIMIT - 1);
	refuses("9214646400", ERANGE, "2261");
	refuses("18446744073709551617ns", ERANGE, "2261");
	refuses("200y 200y", ERANGE, "2261");
	refuses("P999999999999Y", ERANGE, "2261");
	refuses("99999999999:00:00", ERANGE, "2261");
}

static void random_terms_add_up(void **state)
{
	(void)state;
	static const struct {
		const char *name;
		nsec_t length;
	} units[] = {
		{"ms", NSEC_PER_MSEC},     {" SEC", NSEC_PER_SEC}, {"m", NSEC_PER_MIN},
		{" hours", NSEC_PER_HOUR}, {"D", NSEC_PER_DAY},
	};
	struct random random = {1};

	for (int round = 0; round < 5000; round++) {
		char text[128];
		size_t used = 0;
		nsec_t sum = 0;

		for (int64_t terms = random_between(&random, 1, 5); terms > 0; terms--) {
			const int64_t unit = random_between(&random, 0, 4);
			const int hundredths = (int)random_between(&random, 0, 99999);

			used += (size_t)snprintf(text + used, sizeof(text) - used, "%s%d.%02d%s",
						 hundredths % 2 ? " " : "", hundredths / 100,
						 hundredths % 100, units[unit].name);
			sum += units[unit].length / 100 * hundredths;
		}
		reads(text, sum);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_unit_has_the_length_that_systemd_gives_it),
		cmocka_unit_test(ninety_minutes_can_be_written_in_many_ways),
		cmocka_unit_test(fractions_are_exact_to_the_nanosecond),
		cmocka_unit_test(a_capital_m_goes_by_its_neighbours_and_is_refused_alone),
		cmocka_unit_test(what_could_be_misread_is_refused),
		cmocka_unit_test(what_is_no_span_is_refused_by_name),
		cmocka_unit_test(a_span_too_long_to_hold_is_out_of_range),
		cmocka_unit_test(random_terms_add_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
