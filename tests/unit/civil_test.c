#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <time.h>

#include "core/civil.h"

static void every_day_from_1600_to_2400_agrees_with_libc(void **state)
{
	const day_t last = civil_day_from_date((struct date){2400, 12, 31});

	(void)state;
	for (day_t day = civil_day_from_date((struct date){1600, 1, 1}); day <= last; day++) {
		const time_t seconds = day * 86400;
		const struct date date = civil_date_from_day(day);
		struct tm expected;

		assert_non_null(gmtime_r(&seconds, &expected));
		assert_int_equal(date.year, expected.tm_year + 1900);
		assert_int_equal(date.month, expected.tm_mon + 1);
		assert_int_equal(date.day, expected.tm_mday);
		assert_int_equal(civil_weekday(day), (expected.tm_wday + 6) % 7);
		assert_int_equal(civil_day_from_date(date), day);
		assert_int_equal(date.day == civil_days_in_month(date.year, date.month),
				 civil_date_from_day(day + 1).day == 1);
	}
}

static void a_century_is_a_leap_year_only_every_400_years(void **state)
{
	(void)state;
	assert_int_equal(civil_days_in_month(2000, 2), 29);
	assert_int_equal(civil_days_in_month(2028, 2), 29);
	assert_int_equal(civil_days_in_month(2100, 2), 28);
	assert_int_equal(civil_days_in_month(2200, 2), 28);
}

static void the_limit_is_the_start_of_2262(void **state)
{
	(void)state;
	assert_int_equal(civil_day_from_date((struct date){2262, 1, 1}) * NSEC_PER_DAY, NSEC_LIMIT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_day_from_1600_to_2400_agrees_with_libc),
		cmocka_unit_test(a_century_is_a_leap_year_only_every_400_years),
		cmocka_unit_test(the_limit_is_the_start_of_2262),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
