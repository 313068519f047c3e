/* Which spellings of a calendar mean the same, and which are refused. */
#include "calendars.h"

#include <errno.h>
#include <string.h>

struct pair {
	const char *text;
	const char *other;
};

static void assert_same_occurrences(void **state, const char *text, const char *other)
{
	struct calendar *calendars[] = {calendar_of(state, text), calendar_of(state, other)};
	nsec_t at = 0;

	for (int i = 0; i < 300 && at != NSEC_NEVER; i++) {
		const nsec_t after = i == 100 ? time_of("2027-03-01 00:00") : at;

		at = calendar_next(calendars[0], after);
		if (at != calendar_next(calendars[1], after))
			fail_msg("'%s' and '%s' differ after %lld", text, other, (long long)after);
	}
	calendar_free(calendars[0]);
	calendar_free(calendars[1]);
}

/* Also checks that the calendar's own text reads back. The list ends with an empty pair. */
static void assert_synonyms(void **state, const struct pair *pairs)
{
	for (; pairs->text; pairs++) {
		struct calendar *calendar = calendar_of(state, pairs->text);

		assert_same_occurrences(state, pairs->text, pairs->other);
		assert_same_occurrences(state, calendar_text(calendar), pairs->other);
		calendar_free(calendar);
	}
}

/* Each pair is a text and a part of its reason. */
static void assert_refused(void **state, int error, const struct pair *pairs)
{
	for (; pairs->text; pairs++) {
		struct calendar *calendar = NULL;
		struct reason reason = {"accepted"};
		const int result =
			calendar_parse(pairs->text, zonedb_source(*state), &calendar, &reason);

		if (result != -error || !strstr(reason.text, pairs->other) ||
		    !strstr(reason.text, "write"))
			fail_msg("'%s' gave %d: %s", pairs->text, result, reason.text);
		assert_null(calendar);
	}
}

static void shorthands_mean_what_they_do_in_systemd(void **state)
{
	static const struct pair pairs[] = {
		{"minutely", "*-*-* *:*:00"},
		{"Hourly", "*-*-* *:00:00"},
		{"DAILY", "*-*-* 00:00:00"},
		{"weekly Pacific/Auckland", "Mon *-*-* 00:00:00 Pacific/Auckland"},
		{"monthly", "*-*-01 00:00:00"},
		{"quarterly", "*-01,04,07,10-01 00:00:00"},
		{"semiannually", "*-01,07-01 00:00:00"},
		{"semi-annually", "*-01,07-01"},
		{"yearly", "*-01-01 00:00:00"},
		{"annually", "*-01-01"},
		{"@1900000000", "2030-03-17 17:46:40 UTC"},
		{0},
	};

	assert_synonyms(state, pairs);
}

static void ranges_and_steps_mean_the_lists_that_they_spell(void **state)
{
	static const struct pair pairs[] = {
		{"Sat,Thu,Mon..Wed,Sat..Sun", "Mon,Tue,Wed,Thu,Sat,Sun"},
		{"Wed..Wed,Wed *-1", "Wed *-*-01"},
		{"Fri..Mon", "Mon,Fri,Sat,Sun"},
		{"*:0/15", "*:0,15,30,45"},
		{"*:*/20", "*:0,20,40"},
		{"9..17/3:00", "9,12,15:00"},
		{"*-*~7/2", "*-*~1,3,5,7"},
		{"*-*~2..7/2", "*-*~2,4,6"},
		{"Mon *-05~07/1", "Mon *-05-25..31"},
		{"*-04~01", "04-30"},
		{"70,69-1-1", "1970,2069-01-01"},
		{"2027/100-1-1", "2027,2127,2227-1-1"},
		{"*:*:1.5..4", "*:*:3.5,1.5,2.5,1.5"},
		{"05:40:53.4200004/3.1700005", "05:40:53.42,56.590001,59.760002"},
		{0},
	};

	assert_synonyms(state, pairs);
}

static void everyday_words_mean_the_obvious_calendar(void **state)
{
	static const struct pair pairs[] = {
		{"day 07:30", "*-*-* 07:30:00"},
		{"daily 07:30", "07:30"},
		{"day at noon", "12:00"},
		{"day 12am", "00:00"},
		{"day 12 PM", "12:00"},
		{"weekday 07:30", "Mon..Fri 07:30"},
		{"Weekdays at 7:30 a.m.", "Mon..Fri 07:30"},
		{"weekend 9am", "Sat,Sun 09:00"},
		{"monday 7:30pm", "Mon 19:30"},
		{"mon-fri 7am", "Mon..Fri 07:00"},
		{"Tues to Thurs, 7am", "Tue..Thu 07:00"},
		{"mon \u2013 fri 7am", "Mon..Fri 07:00"},
		{"mondays, wed. and Fri at midnight", "Mon,Wed,Fri"},
		{"mon/wed/fri 6pm", "Mon,Wed,Fri 18:00"},
		{"7am on weekdays", "Mon..Fri 07:00"},
		{"day 7:30am and 19:30", "07,19:30"},
		{"weekday 07:30, 19:30", "Mon..Fri 07,19:30"},
		{"week on fri at 17:00", "Fri 17:00"},
		{"monthly at 3am", "*-*-01 03:00"},
		{"hourly on weekends", "Sat,Sun *:00"},
		{"2027-01-05T07:30Z", "2027-01-05 07:30 UTC"},
		{"  day \t 07:30  ", "07:30"},
		{0},
	};

	assert_synonyms(state, pairs);
}

static void a_zone_is_a_name_an_offset_or_a_local_abbreviation(void **state)
{
	static const struct pair pairs[] = {
		{"07:30 asia/kathmandu", "07:30 Asia/Kathmandu"},
		{"07:30 +05:45", "01:45 utc"},
		{"07:30 -0300", "10:30 Z"},
		{"07:30 UTC+2", "05:30 UTC"},
		{"07:30 cest", "07:30 Europe/Berlin"},
		{"07:30 CET", "07:30 Europe/Berlin"},
		{0},
	};

	assert_synonyms(state, pairs);
}

static void only_a_calendar_that_names_no_zone_follows_the_local_one(void **state)
{
	const struct zone *local = zonedb_source(*state)->local;
	struct calendar *following = calendar_of(state, " Mon\t7am ");
	struct calendar *tied = calendar_of(state, "Mon 7am cest");

	assert_ptr_equal(calendar_zone(following), local);
	assert_string_equal(calendar_text(following), "Mon 7am");
	assert_ptr_not_equal(calendar_zone(tied), local);
	assert_string_equal(calendar_text(tied), "Mon 7am Europe/Berlin");
	calendar_free(following);
	calendar_free(tied);
}

static void a_calendar_that_never_matches_is_refused(void **state)
{
	static const struct pair pairs[] = {
		{"*-02-30", "never matches"},    {"*-4,6,9,11-31", "never matches"},
		{"2100-02-29", "never matches"}, {"Mon 2027-01-05", "never matches"},
		{"*-02~30", "never matches"},    {0},
	};

	assert_refused(state, EINVAL, pairs);
}

static void a_year_beyond_2261_is_out_of_range(void **state)
{
	static const struct pair pairs[] = {
		{"2262-01-01", "2261"},
		{"2027..99999999999999999999-01-01", "2261"},
		{"@9214646400", "2261"},
		{0},
	};

	assert_refused(state, ERANGE, pairs);
}

static void a_refusal_names_the_fault_and_what_to_write(void **state)
{
	static const struct pair pairs[] = {
		{"", "missing"},
		{"UTC", "'UTC'"},
		{"fortnight", "'fortnight'"},
		{"mon..", "'mon..'"},
		{"mon/CET", "'mon/CET'"},
		{"mon/2", "'mon/2'"},
		{"day 7", "neither a time nor a date"},
		{"day 13pm", "'13pm'"},
		{"day 07:30x", "'07:30x'"},
		{"day 7:30-8:30", "'7:30-8:30'"},
		{"Mon 24:00", "hour in '24:00' is out of range"},
		{"*:60", "minute"},
		{"*:*:60", "second"},
		{"*-13-01", "month"},
		{"*-*-0", "day"},
		{"1969-01-01", "year"},
		{"22..6:00", "backward"},
		{"*:0/0", "zero"},
		{"*:*:0/0.0000001", "zero"},
		{"*:0/90", "every 90min"},
		{"*:", "cannot read the minute"},
		{"*:*:0/0.01,7.005", "more than 1000"},
		{"*:0/15 7:30pm", "second time"},
		{"01-01 02-02", "second date"},
		{"daily weekly", "second period"},
		{"hourly 07:30", "already says"},
		{"monthly on fri", "already says"},
		{"day 07:30,19:30", "'every day 07:30 and 19:30'"},
		{"weekdays 8:00,20:00", "'every weekdays 8:00 and 20:00'"},
		{"weekday 9-17", "hours or a date"},
		{"07:30 Europe/Berln", "'Europe/Berln'"},
		{"07:30 IST", "'IST'"},
		{"07:30 ../../../etc/localtime", "known zone"},
		{"07:30 UTC mon", "'UTC'"},
		{0},
	};

	assert_refused(state, EINVAL, pairs);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(shorthands_mean_what_they_do_in_systemd),
		cmocka_unit_test(ranges_and_steps_mean_the_lists_that_they_spell),
		cmocka_unit_test(everyday_words_mean_the_obvious_calendar),
		cmocka_unit_test(a_zone_is_a_name_an_offset_or_a_local_abbreviation),
		cmocka_unit_test(only_a_calendar_that_names_no_zone_follows_the_local_one),
		cmocka_unit_test(a_calendar_that_never_matches_is_refused),
		cmocka_unit_test(a_year_beyond_2261_is_out_of_range),
		cmocka_unit_test(a_refusal_names_the_fault_and_what_to_write),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
