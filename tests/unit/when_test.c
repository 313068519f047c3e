/* The forms of a single time. The present is Friday 2027-01-01 01:00 in Berlin. */
#include "text/when.h"

#include <time.h>

#include "parsing.h"
#include "random.h"

static nsec_t utc(const char *text)
{
	struct tm fields = {0};

	assert_non_null(strptime(text, "%Y-%m-%d %H:%M", &fields));
	return timegm(&fields) * NSEC_PER_SEC;
}

static struct when reads(const struct command_context *context, const char *text,
			 enum when_kind kind, nsec_t value)
{
	struct reason reason;
	struct when when = {0};

	expect_accepted(text, when_parse(text, context, false, &when, &reason), &reason);
	expect_time(text, when.value, value);
	if (when.kind != kind)
		fail_msg("'%s' is of kind %d, not %d", text, when.kind, kind);
	return when;
}

static void local(const struct command_context *context, const char *text, const char *in_utc)
{
	reads(context, text, WHEN_LOCAL, utc(in_utc));
}

static void instant(const struct command_context *context, const char *text, const char *in_utc)
{
	reads(context, text, WHEN_INSTANT, utc(in_utc));
}

static void refuses(const struct command_context *context, const char *text, int error,
		    const char *cause)
{
	struct reason reason;
	struct when when;

	expect_refused(text, when_parse(text, context, false, &when, &reason), &reason, error,
		       cause);
}

static void the_length_of_a_wall_timestamp_gives_its_unit(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);
	const nsec_t time = NEW_YEAR + NSEC_PER_SEC / 4;

	reads(&rtc, "1798761600.25", WHEN_INSTANT, time);
	reads(&rtc, "@1798761600,25", WHEN_INSTANT, time);
	reads(&rtc, "1798761600250", WHEN_INSTANT, time);
	reads(&rtc, "@1798761600250000", WHEN_INSTANT, time);
	reads(&rtc, "1798761600250000000", WHEN_INSTANT, time);
	reads(&rtc, "@60", WHEN_INSTANT, NSEC_PER_MIN);
	reads(&rtc, "@-1.5", WHEN_INSTANT, -1500 * NSEC_PER_MSEC);
	refuses(&rtc, "60", EINVAL, "write +60 for seconds from now, @60");
	refuses(&rtc, "20270105", EINVAL, "ambiguous");
	refuses(&rtc, "17987616000", EINVAL, "ambiguous");
	refuses(&rtc, "@noon", EINVAL, "'@noon'");
}

static void other_clocks_take_seconds_and_spans_but_no_dates(void **state)
{
	const struct command_context elapsed = berlin_context(state, TYPE_ELAPSED);

	reads(&elapsed, "60", WHEN_INSTANT, NSEC_PER_MIN);
	reads(&elapsed, "@0,5", WHEN_INSTANT, NSEC_PER_SEC / 2);
	reads(&elapsed, "1m", WHEN_RELATIVE, NSEC_PER_MIN);
	refuses(&elapsed, "1798761600250", ERANGE, "2261");
	refuses(&elapsed, "@-1", EINVAL, "'@-1'");
	refuses(&elapsed, "07:30", EINVAL, "elapsed_realtime has no dates");
	refuses(&elapsed, "2027-01-05T07:30Z", EINVAL, "elapsed_realtime has no dates");
}

static void a_relative_time_can_be_written_in_many_ways(void **state)
{
	static const char *const texts[] = {
		"+300",         "+5m",       "5m",         "5 Minutes",
		"in 5 minutes", "IN 300",    "after 5min", "now + 5 minutes",
		"now+5m",       "PT5M",      "+PT5M",      "5 minutes from now",
		"5min later",   "+00:05:00",
	};
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
		reads(&rtc, texts[i], WHEN_RELATIVE, 5 * NSEC_PER_MIN);
	reads(&rtc, "Now", WHEN_RELATIVE, 0);
	refuses(&rtc, "-5m", EINVAL, "negative");
	refuses(&rtc, "now - 5m", EINVAL, "negative");
	refuses(&rtc, "in", EINVAL, "missing");
}

static void a_time_with_no_zone_is_local(void **state)
{
	static const char *const texts[] = {
		"2027-01-05 19:30",
		"2027-01-05T19:30:00",
		"2027/1/5 7:30pm",
		"2027.01.05 7.30 p.m.",
		"5 Jan 2027 19:30",
		"Jan 5, 2027 7:30 PM",
		"Jan. 5th at 19:30",
		"05-JAN-2027 19:30",
		"5. January 2027, 19:30",
		"19:30 on Tuesday the 5th of January",
		"tues 19:30",
		"20270105T1930",
		"2027-W01-2T19:30",
		"2027-005T19:30",
		"Tue Jan  5 19:30:00 2027",
	};
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++) {
		const struct when when = reads(&rtc, texts[i], WHEN_LOCAL, utc("2027-01-05 18:30"));

		expect_time(texts[i], when.local, utc("2027-01-05 19:30"));
	}
	local(&rtc, "2027-01-05", "2027-01-04 23:00");
	local(&rtc, "Jan 12 noon", "2027-01-12 11:00");
}

static void a_time_with_a_zone_offset_or_abbreviation_is_an_instant(void **state)
{
	static const char *const texts[] = {
		"2027-01-05T07:00:00Z",
		"2027-01-05t07:00z",
		"20270105T070000Z",
		"2027-01-05 7am UTC",
		"2027-01-05T08+01:00",
		"2027-01-05T12:45:00,000000000+05:45",
		"2027-01-05 09:00 UTC+2",
		"Tue, 05 Jan 2027 01:30:00 -0530",
		"Tue, 05 Jan 2027 07:00:00 GMT",
		"Tue Jan  5 08:00:00 CET 2027",
		"Tue 05 Jan 2027 08:00:00 AM cet",
		"Tue Jan  5 04:00:00 -03 2027",
		"2027-01-05 09:00 CEST",
		"2027-01-05 08:00 Europe/Berlin",
		"tue 2am america/new_york",
		"2027-01-05 16:00 (Japan)",
		"2027-01-05 05:00 Etc/GMT+2",
		"2027-01-05 08:00:00 +0100 CET",
		"2027-01-05T08:00+01:00[Europe/Berlin]",
		"Tue Jan 05 2027 08:00:00 GMT+0100 (Central European Standard Time)",
	};
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
		instant(&rtc, texts[i], "2027-01-05 07:00");
}

static void twelve_am_is_midnight_and_24_00_ends_the_day(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	instant(&rtc, "2027-01-05 12am Z", "2027-01-05 00:00");
	instant(&rtc, "2027-01-05 12:59 AM Z", "2027-01-05 00:59");
	instant(&rtc, "2027-01-05 12pm Z", "2027-01-05 12:00");
	instant(&rtc, "2027-01-05 12 noon Z", "2027-01-05 12:00");
	instant(&rtc, "2027-01-05 11:59pm Z", "2027-01-05 23:59");
	instant(&rtc, "Fri 2027-12-31 24:00 Z", "2028-01-01 00:00");
	refuses(&rtc, "24:01", EINVAL, "'24:01' is not a time of day");
	refuses(&rtc, "7:60", EINVAL, "'7:60'");
	refuses(&rtc, "7:5", EINVAL, "'7:5'");
	refuses(&rtc, "0am", EINVAL, "'0am'");
	refuses(&rtc, "13:00 PM", EINVAL, "'13:00 PM'");
}

static void what_is_left_out_means_the_next_one(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	local(&rtc, "01:01", "2027-01-01 00:01");
	local(&rtc, "01:00", "2027-01-02 00:00");
	local(&rtc, "midnight", "2027-01-01 23:00");
	local(&rtc, "24:00", "2027-01-01 23:00");
	local(&rtc, "fri 18:00", "2027-01-01 17:00");
	local(&rtc, "fri 00:30", "2027-01-07 23:30");
	local(&rtc, "next Friday 18:00", "2027-01-08 17:00");
	local(&rtc, "Jan 1 00:30", "2027-12-31 23:30");
	local(&rtc, "29 Feb noon", "2028-02-29 11:00");
	instant(&rtc, "8pm America/New_York", "2027-01-01 01:00");
}

static void a_named_day_is_counted_in_the_zone_of_the_text(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	local(&rtc, "tomorrow 07:30", "2027-01-02 06:30");
	local(&rtc, "noon yesterday", "2026-12-31 11:00");
	local(&rtc, "today 00:00", "2026-12-31 23:00");
	local(&rtc, "today at midnight", "2027-01-01 23:00");
	local(&rtc, "tonight 8pm", "2027-01-01 19:00");
	instant(&rtc, "tomorrow 07:30 -05:00", "2027-01-01 12:30");
	refuses(&rtc, "tomorrow", EINVAL, "without a time of day");
	refuses(&rtc, "tonight 8:00", EINVAL, "ambiguous");
}

static void only_leap_years_have_29_february(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	instant(&rtc, "2028-02-29 Z", "2028-02-29 00:00");
	instant(&rtc, "2000-02-29 Z", "2000-02-29 00:00");
	instant(&rtc, "2028-366 Z", "2028-12-31 00:00");
	refuses(&rtc, "2027-02-29", EINVAL, "from 1 to 28");
	refuses(&rtc, "2100-02-29", EINVAL, "from 1 to 28");
	refuses(&rtc, "2027-366", EINVAL, "'2027-366'");
}

static void a_skipped_time_is_later_by_the_gap_and_a_repeated_one_is_the_first(void **state)
{
	struct command_context rtc = berlin_context(state, TYPE_RTC);

	local(&rtc, "2027-03-28 01:59", "2027-03-28 00:59");
	local(&rtc, "2027-03-28 02:30", "2027-03-28 01:30");
	local(&rtc, "2027-03-28 03:00", "2027-03-28 01:00");
	local(&rtc, "2027-10-31 02:30", "2027-10-31 00:30");
	local(&rtc, "2027-10-31 03:00", "2027-10-31 02:00");
	instant(&rtc, "2027-10-31 02:30 CET", "2027-10-31 01:30");
	instant(&rtc, "2027-10-03 02:15 Australia/Lord_Howe", "2027-10-02 15:45");
	rtc.now = utc("2027-03-27 12:00");
	local(&rtc, "tomorrow noon", "2027-03-28 10:00");
	rtc.now = utc("2027-10-31 00:45");
	local(&rtc, "02:30", "2027-11-01 01:30");
}

static void time_runs_through_2038_and_ends_with_2261(void **state)
{
	struct command_context rtc = berlin_context(state, TYPE_RTC);

	reads(&rtc, "2038-01-19 04:14:08", WHEN_LOCAL, (INT64_C(1) << 31) * NSEC_PER_SEC);
	local(&rtc, "2200-07-01 12:00", "2200-07-01 10:00");
	reads(&rtc, "2261-12-31T23:59:59.999999999Z", WHEN_INSTANT, NSEC_LIMIT - 1);
	refuses(&rtc, "2261-12-31 24:00Z", ERANGE, "2261");
	refuses(&rtc, "2261-12-31 23:30 -01:00", ERANGE, "2261");
	refuses(&rtc, "2262-01-01", ERANGE, "2261");
	refuses(&rtc, "5 Jan 20270", ERANGE, "2261");
	refuses(&rtc, "9214646400", ERANGE, "2261");
	refuses(&rtc, "9999999999999999999", ERANGE, "2261");
	refuses(&rtc, "+235y", ERANGE, "'+235y'");
	rtc.now = NSEC_LIMIT - NSEC_PER_HOUR;
	refuses(&rtc, "Jun 1", ERANGE, "2261");
	refuses(&rtc, "noon", ERANGE, "2261");
}

static void a_time_long_past_is_accepted(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	instant(&rtc, "20 July 1969 20:17 UTC", "1969-07-20 20:17");
	/* Anything earlier counts as 1900-01-01. */
	reads(&rtc, "0001-01-01T00:00:00Z", WHEN_INSTANT, -2208988800 * NSEC_PER_SEC);
	reads(&rtc, "@-99999999999999999999", WHEN_INSTANT, -2208988800 * NSEC_PER_SEC);
}

static void a_date_with_the_year_last_is_taken_only_if_it_has_one_reading(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	local(&rtc, "25.12.2027 noon", "2027-12-25 11:00");
	local(&rtc, "12/25/2027 noon", "2027-12-25 11:00");
	local(&rtc, "2/2/2027 noon", "2027-02-02 11:00");
	refuses(&rtc, "03/04/2027", EINVAL, "2027-04-03 for 3 April, or 2027-03-04 for 4 March");
	refuses(&rtc, "25/12/27", EINVAL, "four-digit year");
	refuses(&rtc, "3/4 7am", EINVAL, "'3/4' is ambiguous");
}

static void what_is_impossible_or_unclear_is_refused_by_name(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	refuses(&rtc, "Feb 30", EINVAL, "February has no day 30");
	refuses(&rtc, "2027-04-00", EINVAL, "April has no day 0");
	refuses(&rtc, "2027-13-01", EINVAL, "no month 13");
	refuses(&rtc, "2027-W53-1", EINVAL, "'2027-W53-1'");
	refuses(&rtc, "Mon 2027-01-05", EINVAL, "is a Tuesday");
	refuses(&rtc, "Mon 5 Jan", EINVAL, "is a Tuesday");
	refuses(&rtc, "07:30 IST", EINVAL, "'IST' is not an abbreviation of the local zone");
	refuses(&rtc, "07:30 EST", EINVAL, "'EST' is not an abbreviation of the local zone");
	refuses(&rtc, "07:30 Europe/Berln", EINVAL, "'Europe/Berln' is not a known zone");
	refuses(&rtc, "07:30 +02:00 UTC", EINVAL, "disagree");
	refuses(&rtc, "07:30 +24:00", EINVAL, "'+24:00' is not an offset");
	refuses(&rtc, "07:30 +5x", EINVAL, "'+5x'");
	refuses(&rtc, "2027-01-05-07:30", EINVAL, "'-07:30'");
	refuses(&rtc, "7am 8am", EINVAL, "more than one time of day");
	refuses(&rtc, "tomorrow 5 Jan 7am", EINVAL, "more than one date");
	refuses(&rtc, "tomorrow 7", EINVAL, "no whole date or time");
	refuses(&rtc, "Jan 5 1930", EINVAL, "a year or a time");
	refuses(&rtc, "tomorow 7am", EINVAL, "'tomorow'");
	refuses(&rtc, "UTC", EINVAL, "'UTC'");
	refuses(&rtc, "Mon..Fri 07:30", EINVAL, "needs the word every");
}

static void random_instants_read_back_from_what_libc_prints(void **state)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);
	struct random random = {6};

	for (int round = 0; round < 2000; round++) {
		const time_t seconds = random_between(&random, 0, NSEC_LIMIT / NSEC_PER_SEC - 7200);
		char texts[4][64];
		struct tm fields;

		assert_non_null(localtime_r(&seconds, &fields));
		strftime(texts[0], sizeof(*texts), "%a %b %e %T %Z %Y", &fields);
		strftime(texts[1], sizeof(*texts), "%A, %d %B %Y %I:%M:%S %p %z", &fields);
		strftime(texts[2], sizeof(*texts), "%G-W%V-%uT%H%M%S%z", &fields);
		strftime(texts[3], sizeof(*texts), "%Y-%j %T %Z", &fields);
		for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
			reads(&rtc, texts[i], WHEN_INSTANT, seconds * NSEC_PER_SEC);
	}
}

static void a_time_of_day_is_always_ahead_by_at_most_25_hours(void **state)
{
	struct command_context rtc = berlin_context(state, TYPE_RTC);
	struct random random = {7};

	for (int round = 0; round < 20000; round++) {
		const int minute = (int)random_between(&random, 0, 1439);
		struct reason reason;
		struct when when = {0};
		char text[32];

		rtc.now = NEW_YEAR + random_between(&random, 0, 365 * NSEC_PER_DAY);
		snprintf(text, sizeof(text), "%d:%02d", minute / 60, minute % 60);
		expect_accepted(text, when_parse(text, &rtc, false, &when, &reason), &reason);
		assert_in_range(when.value - rtc.now, 1, 25 * NSEC_PER_HOUR);
		expect_time(text, when.local % NSEC_PER_DAY, minute * NSEC_PER_MIN);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_length_of_a_wall_timestamp_gives_its_unit),
		cmocka_unit_test(other_clocks_take_seconds_and_spans_but_no_dates),
		cmocka_unit_test(a_relative_time_can_be_written_in_many_ways),
		cmocka_unit_test(a_time_with_no_zone_is_local),
		cmocka_unit_test(a_time_with_a_zone_offset_or_abbreviation_is_an_instant),
		cmocka_unit_test(twelve_am_is_midnight_and_24_00_ends_the_day),
		cmocka_unit_test(what_is_left_out_means_the_next_one),
		cmocka_unit_test(a_named_day_is_counted_in_the_zone_of_the_text),
		cmocka_unit_test(only_leap_years_have_29_february),
		cmocka_unit_test(
			a_skipped_time_is_later_by_the_gap_and_a_repeated_one_is_the_first),
		cmocka_unit_test(time_runs_through_2038_and_ends_with_2261),
		cmocka_unit_test(a_time_long_past_is_accepted),
		cmocka_unit_test(a_date_with_the_year_last_is_taken_only_if_it_has_one_reading),
		cmocka_unit_test(what_is_impossible_or_unclear_is_refused_by_name),
		cmocka_unit_test(random_instants_read_back_from_what_libc_prints),
		cmocka_unit_test(a_time_of_day_is_always_ahead_by_at_most_25_hours),
	};

	return cmocka_run_group_tests(tests, berlin_open, berlin_close);
}
