/* Whole lines, and when they fire. The present is Friday 2027-01-01 01:00 in Berlin. */
#include "parsing.h"

#include "core/timing.h"
#include "text/calendar.h"
#include "text/format.h"

/* A line, and what is expected of it. Lists end with an empty row. */
struct row {
	const char *text;
	const char *expected;
};

static struct command parse(const struct command_context *context, const char *text)
{
	struct command command;
	struct reason reason;

	expect_accepted(text, command_parse(text, strlen(text), context, &command, &reason),
			&reason);
	return command;
}

/* "01-05 07:30", with the year if it is not 2027 and the seconds if they are not 0. */
static void append_time(char *out, size_t size, nsec_t instant, const struct zone *zone)
{
	const local_t local = instant + zone_offset(zone, instant);
	const struct formatted date = format_date(local / NSEC_PER_DAY);
	const size_t used = strlen(out);

	snprintf(out + used, size - used, "%s%s %s", used ? ", " : "",
		 date.text + (strncmp(date.text, "2027-", 5) == 0 ? 5 : 0),
		 format_daytime(local % NSEC_PER_DAY).text);
}

/* `expected` lists the first fires, and ends in a full stop if there are no more. */
static void assert_line_fires(const struct command_context *context, const struct row *row,
			      bool reread)
{
	struct command command = parse(context, row->text);
	struct timing timing;
	struct reason reason;
	char actual[512] = "";

	if (reread && command.calendar) {
		struct calendar *first = command.calendar;

		assert_int_equal(calendar_parse(calendar_text(first), context->zones,
						&command.calendar, &reason),
				 0);
		assert_string_equal(calendar_text(command.calendar), calendar_text(first));
		calendar_free(first);
	}
	command.options = (struct options){.stale = NSEC_NEVER, .count = command.options.count};
	timing_init(&timing);
	assert_int_equal(timing_apply(&timing, &command, context->now), 0);
	while (timing.due != NSEC_NEVER && strlen(actual) < strlen(row->expected))
		append_time(actual, sizeof(actual),
			    timing_advance(&timing, nsec_max(timing.due, context->now)).fired.due,
			    context->zones->local);
	if (timing.due == NSEC_NEVER)
		snprintf(actual + strlen(actual), 2, ".");
	command_finish(&command);
	if (strcmp(actual, row->expected) != 0)
		fail_msg("'%s' fires at %s, not %s", row->text, actual, row->expected);
}

/* Also with the calendar read back from its text, as after a restart. */
static void assert_fires(void **state, const struct row *rows)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	for (; rows->text; rows++) {
		assert_line_fires(&rtc, rows, false);
		assert_line_fires(&rtc, rows, true);
	}
}

static void assert_refused(void **state, const struct row *rows)
{
	const struct command_context rtc = berlin_context(state, TYPE_RTC);
	struct command command;
	struct reason reason;

	for (; rows->text; rows++)
		expect_refused(
			rows->text,
			command_parse(rows->text, strlen(rows->text), &rtc, &command, &reason),
			&reason, EINVAL, rows->expected);
}

static void cron_lines_fire_by_crontabs_rules(void **state)
{
	static const struct row rows[] = {
		{"15 6 * * 1-5", "01-01 06:15, 01-04 06:15"},
		{"every 15\t6  * * MON-fri label=x", "01-01 06:15, 01-04 06:15"},
		{"10-50/20 3 * * *", "01-01 03:10, 01-01 03:30, 01-01 03:50, 01-02 03:10"},
		{"0 8 * * 0", "01-03 08:00"},
		{"0 8 * * 7", "01-03 08:00"},
		{"0 8 * * sat-sun", "01-02 08:00, 01-03 08:00, 01-09 08:00"},
		{"0 8 5 * mon", "01-04 08:00, 01-05 08:00, 01-11 08:00"},
		{"0 8 */2 * mon", "01-11 08:00, 01-25 08:00"},
		{"0 8 30 2 mon", "02-01 08:00"},
		{"0 8 31 * *", "01-31 08:00, 03-31 08:00"},
		{"0 8 * * * Asia/Tokyo", "01-02 00:00"},
		{"5/20 3 * * *", "01-01 03:05, 01-01 03:25, 01-01 03:45, 01-02 03:05"},
		{"@hourly", "01-01 02:00, 01-01 03:00"},
		{"@daily", "01-02 00:00, 01-03 00:00"},
		{"@midnight", "01-02 00:00, 01-03 00:00"},
		{"@weekly", "01-03 00:00"},
		{"@monthly", "02-01 00:00, 03-01 00:00"},
		{"@yearly", "2028-01-01 00:00"},
		{"@Annually", "2028-01-01 00:00"},
		{0},
	};
	static const struct row refused[] = {
		{"0 15 6 * * *", "ambiguous"},
		{"15 6 * * * 2027", "ambiguous"},
		{"15 6 * *", "only 4"},
		{"@reboot", "at boot"},
		{"15 24 * * *", "hour field '24'"},
		{"0 0 30 2 *", "never matches"},
		{"15 6 * * * backup.sh", "runs no command"},
		{0},
	};

	assert_fires(state, rows);
	assert_refused(state, refused);
}

static void cron_tz_gives_the_zone_of_the_schedule_after_it(void **state)
{
	static const struct row rows[] = {
		{"CRON_TZ=America/New_York 30 7 * * 1-5", "01-01 13:30, 01-04 13:30"},
		{"CRON_TZ=America/New_York 0 7 13-15 3 *", "03-13 13:00, 03-14 12:00"},
		{"TZ=Asia/Tokyo @daily", "01-01 16:00, 01-02 16:00"},
		{"cron_tz = \"Asia/Tokyo\"\t0 8 * * * # early", "01-02 00:00"},
		{"ensure 'CRON_TZ='UTC' 0 8 * * * count=2 label=a=b'", "01-01 09:00, 01-02 09:00."},
		{"CRON_TZ=Asia/Tokyo 0 8 * * * until 2027-01-03", "01-02 00:00, 01-03 00:00."},
		{"TZ=UTC every weekend 8am", "01-02 09:00, 01-03 09:00"},
		{"TZ=UTC 07:30", "01-01 08:30."},
		{0},
	};
	static const struct row refused[] = {
		{"CRON_TZ=Europe/Berln 0 8 * * *", "'Europe/Berln' is not in the zone database"},
		{"CRON_TZ=", "is not in the zone database"},
		/* To the C library this is west of Greenwich, and after a time it is east. */
		{"TZ=UTC+2 0 8 * * *", "is not in the zone database"},
		{"CRON_TZ=UTC", "one zone and then a schedule"},
		{"CRON_TZ=UTC # 0 8 * * *", "one zone and then a schedule"},
		{"CRON_TZ=UTC TZ=Asia/Tokyo 0 8 * * *", "one zone and then a schedule"},
		{"CRON_TZ=UTC 0 8 * * * Asia/Tokyo", "two zones"},
		{"CRON_TZ=UTC 0 8 * * * backup.sh", "runs no command"},
		{0},
	};
	const struct command_context rtc = berlin_context(state, TYPE_RTC);
	struct command command = parse(&rtc, "ensure CRON_TZ=UTC @daily stale=1h label=TZ=a  #b");

	assert_true(command.ensure);
	assert_string_equal(command.line, "@daily UTC stale=1h label=TZ=a  #b");
	command_finish(&command);
	assert_fires(state, rows);
	assert_refused(state, refused);
}

static void and_joins_whole_schedules_and_never_multiplies_them(void **state)
{
	static const struct row rows[] = {
		{"every weekday 06:00 and weekend 10:00",
		 "01-01 06:00, 01-02 10:00, 01-03 10:00, 01-04 06:00"},
		{"every Sat 6am, Sun 10am", "01-02 06:00, 01-03 10:00, 01-09 06:00"},
		{"every Sat 6am Sun 10am", "01-02 06:00, 01-03 10:00, 01-09 06:00"},
		{"every 6am on Sat and 10am on Sun", "01-02 06:00, 01-03 10:00, 01-09 06:00"},
		{"every Sat 6am and 10am on Sun", "01-02 06:00, 01-03 10:00, 01-09 06:00"},
		{"every Sat 5am UTC and every Sun 9am UTC",
		 "01-02 06:00, 01-03 10:00, 01-09 06:00"},
		{"0 6 * * 6 and 0 10 * * 0", "01-02 06:00, 01-03 10:00, 01-09 06:00"},
		{"every 06:10 and 18:20", "01-01 06:10, 01-01 18:20, 01-02 06:10"},
		{"every 06:00 and Sat 10:00", "01-01 06:00, 01-02 06:00, 01-02 10:00, 01-03 06:00"},
		{"every Sat and Mon 06:00", "01-02 06:00, 01-04 06:00, 01-09 06:00"},
		{"every Sat 06:00 and Mon", "01-02 06:00, 01-04 06:00, 01-09 06:00"},
		{"every Sat 06:00 and 07:15 and Sun and Mon 10:00",
		 "01-02 06:00, 01-02 07:15, 01-03 10:00, 01-04 10:00, 01-09 06:00"},
		{"every Sat and *-*-05 06:00", "01-02 06:00, 01-05 06:00, 01-09 06:00"},
		{"weekly at 6am and 6pm on Sat", "01-02 06:00, 01-02 18:00, 01-09 06:00"},
		{"weekly and Sat 06:00", "01-02 06:00, 01-04 00:00"},
		{"every day 06:00 and Sat 06:00", "01-01 06:00, 01-02 06:00, 01-03 06:00"},
		{0},
	};
	static const struct row refused[] = {
		{"every Sat 6am UTC and Sun 10am", "one zone"},
		{"every Sat 6am UTC and Sun 10am Japan", "one zone"},
		{"every Sat 6am and *-02-30 10am", "never matches"},
		{0},
	};

	assert_fires(state, rows);
	assert_refused(state, refused);
}

static void a_calendar_joins_32_schedules_and_no_more(void **state)
{
	char line[COMMAND_LINE_MAX] = "every 07:00";
	char *end = line + strlen(line);

	for (int minute = 1; minute < 32; minute++)
		end += sprintf(end, " and 07:%02d", minute);
	assert_fires(state, (struct row[]){{line, "01-01 07:00, 01-01 07:01"}, {0}});
	stpcpy(end, " and 07:32");
	assert_refused(state, (struct row[]){{line, "more than 32"}, {0}});
}

static void every_n_days_or_weeks_at_a_time_begins_at_the_next_such_time(void **state)
{
	static const struct row rows[] = {
		{"every 4 days at 06:00", "01-01 06:00, 01-05 06:00"},
		{"every 4d 00:30", "01-02 00:30, 01-06 00:30"},
		{"every 4 days at 01:00", "01-02 01:00, 01-06 01:00"},
		{"every 2 days 06:00:30", "01-01 06:00:30, 01-03 06:00:30"},
		{"every other day at 6am and 6:30pm", "01-01 06:00, 01-01 18:30, 01-03 06:00"},
		{"every 3 weeks at 6am", "01-01 06:00, 01-22 06:00"},
		{"every 2 weeks on Tue 6am", "01-05 06:00, 01-19 06:00"},
		{"every 2 weeks on Mon and Sat at 6am", "01-02 06:00, 01-11 06:00, 01-16 06:00"},
		{"2027-02-10 every 10 days at 6am", "02-10 06:00, 02-20 06:00, 03-02 06:00"},
		{"2026-12-25 every 10 days at 6am", "01-04 06:00"},
		{"every 10 days from 2027-02-10 at 6am", "02-10 06:00, 02-20 06:00"},
		{"every 2 days at 20:00 America/New_York", "01-01 02:00, 01-03 02:00"},
		{0},
	};

	assert_fires(state, rows);
}

static void months_and_years_are_the_calendars_and_a_missing_day_is_the_last(void **state)
{
	static const struct row rows[] = {
		{"+2 months", "03-01 01:00."},
		{"in 6 months 2h", "07-01 03:00."},
		{"P1Y1M", "2028-02-01 01:00."},
		{"next month", "02-01 01:00."},
		{"noon Jan 31 + 1 month", "02-28 12:00."},
		{"every 1 month", "02-01 01:00, 03-01 01:00, 04-01 01:00"},
		{"now every 1.5 years", "01-01 01:00, 2028-07-01 01:00"},
		{"2027-01-30 04:00 every 1 month", "01-30 04:00, 02-28 04:00, 03-30 04:00"},
		{"2026-10-31 04:00 every 2 months", "2026-12-31 04:00, 02-28 04:00, 04-30 04:00"},
		{"2028-02-29 every 2 years",
		 "2028-02-29 00:00, 2030-02-28 00:00, 2032-02-29 00:00"},
		{"2027-02-01 04:00Z every 6 months", "02-01 05:00, 08-01 06:00"},
		{"2027-02-01 04:00 CET every 6 months", "02-01 04:00, 08-01 04:00"},
		{"2027-10-31 02:30 CET every 1 month", "10-31 02:30, 11-30 02:30"},
		{"every 5 months at 6am", "01-01 06:00, 06-01 06:00"},
		{"every 3 months on the 31st at 6am", "01-31 06:00, 04-30 06:00, 07-31 06:00"},
		{"every 2 years on *-03,09-01", "03-01 00:00, 09-01 00:00, 2029-03-01 00:00"},
		{0},
	};
	const struct command_context elapsed = berlin_context(state, TYPE_ELAPSED);
	struct command command = parse(&elapsed, "+1 month every 1 year");

	assert_int_equal(command.when.value, 2629800 * NSEC_PER_SEC);
	assert_int_equal(command.period, 31557600 * NSEC_PER_SEC);
	command_finish(&command);
	assert_fires(state, rows);
}

static void an_ordinal_picks_a_day_or_a_weekday_of_the_month(void **state)
{
	static const struct row rows[] = {
		{"every first Monday of the month 9am", "01-04 09:00, 02-01 09:00"},
		{"every 4th Sun of each month", "01-24 00:00, 02-28 00:00"},
		{"every last Sunday of the month at 9am", "01-31 09:00, 02-28 09:00"},
		{"every 2nd and last Sat of the month", "01-09 00:00, 01-30 00:00, 02-13 00:00"},
		{"every third Thursday of November", "11-18 00:00, 2028-11-16 00:00"},
		{"monthly on the 2nd Tue 9am", "01-12 09:00, 02-09 09:00"},
		{"every 2 months on the first Mon and last Fri",
		 "01-04 00:00, 01-29 00:00, 03-01 00:00"},
		{"every 15th and last day of the month",
		 "01-15 00:00, 01-31 00:00, 02-15 00:00, 02-28 00:00"},
		{0},
	};
	static const struct row refused[] = {
		{"every 2nd Tuesday 9am", "ambiguous"},
		{"every 3rd day 9am", "ambiguous"},
		{"every 2nd month", "neither"},
		{"every 5th Monday of the month", "not in every month"},
		{"every last weekday of the month", "several days"},
		{"every 2 months on Sat 9am", "already says"},
		{0},
	};

	assert_fires(state, rows);
	assert_refused(state, refused);
}

static void every_kind_of_series_keeps_the_daylight_saving_rules(void **state)
{
	static const struct row rows[] = {
		{"2027-03-27 every 30 2 * * *", "03-27 02:30, 03-28 03:30, 03-29 02:30"},
		{"2027-03-25 every 3 days at 02:30", "03-25 02:30, 03-28 03:30, 03-31 02:30"},
		{"2027-03-28 every 2 weeks at 02:30", "03-28 03:30, 04-11 02:30"},
		{"2027-03-28 02:30 every 1 month", "03-28 03:30, 04-28 02:30"},
		{"2027-03-01 every last Sun of the month 02:30", "03-28 03:30, 04-25 02:30"},
		{"2027-03-28 every Sun 02:30 and day 03:30", "03-28 03:30, 03-29 03:30"},
		{"2027-10-31 every 30 2 * * *", "10-31 02:30, 11-01 02:30"},
		{"2027-10-28 every 3 days at 02:30", "10-28 02:30, 10-31 02:30, 11-03 02:30"},
		{"2027-08-31 02:30 every 2 months", "08-31 02:30, 10-31 02:30, 12-31 02:30"},
		{"2027-10-01 every last Sun of the month 02:30", "10-31 02:30, 11-28 02:30"},
		{"2027-10-31 02:00 every 15 * * * * and Sun 02:30",
		 "10-31 02:15, 10-31 02:30, 10-31 02:15, 10-31 03:15"},
		{"2027-03-27 noon every 2 days", "03-27 12:00, 03-29 13:00"},
		/* In Nuuk the clocks jump from 23:00 to midnight, which is 02:00 in Berlin. */
		{"2027-03-27 every 2 days at 23:30 America/Nuuk", "03-28 03:30, 03-30 02:30"},
		{0},
	};

	assert_fires(state, rows);
}

static void a_series_runs_from_its_start_to_its_end_both_included(void **state)
{
	static const struct row rows[] = {
		{"2027-02-01 every Mon 6am until 2027-02-15",
		 "02-01 06:00, 02-08 06:00, 02-15 06:00."},
		{"2027-02-01 06:00 every day 06:00 until 2027-02-02 06:00",
		 "02-01 06:00, 02-02 06:00."},
		{"2027-02-01 06:01 every day 06:00 count=1", "02-02 06:00."},
		{"2027-02-01 daily until 2027-02-02", "02-01 00:00, 02-02 00:00."},
		{"2020-01-01 every day 06:00", "01-01 06:00"},
		{"Jan 1 every day 06:00 until today", "01-01 06:00."},
		{"tomorrow every day 23:59:59 until Sunday", "01-02 23:59:59, 01-03 23:59:59."},
		{"2027-02-01 every day 06:00 Japan until 2027-02-02", "01-31 22:00, 02-01 22:00."},
		{"00:30 every 4h until 09:00", "01-02 00:30, 01-02 04:30, 01-02 08:30."},
		{"every 1h, until +2h", "01-01 02:00, 01-01 03:00."},
		{"0 * * * * UNTIL 3am", "01-01 02:00, 01-01 03:00."},
		{0},
	};
	static const struct row refused[] = {
		{"07:30 every day", "fires at midnight"},
		{"every Mon 6am until 2027-01-03", "before its first fire"},
		{"2030-01-01 every 2029-*-* 6am", "never matches again"},
		{"every 3 days from 2262-12-31 at 6am", "up to the year 2261"},
		{"6am until 7am", "fires once"},
		{"every 1h until soon", "until: 'soon'"},
		{0},
	};

	assert_fires(state, rows);
	assert_refused(state, refused);
}

static void times_are_read_as_at_reads_them(void **state)
{
	static const struct row rows[] = {
		{"teatime tomorrow", "01-02 16:00."},
		{"00:30 + 2 days", "01-03 00:30."},
		{"00:30 + 1 hour", "01-01 01:30."},
		{"00:30 +10min", "01-02 00:40."},
		{"02:00 - 90 minutes", "01-02 00:30."},
		{"noon + 100 days", "04-11 12:00."},
		{"noon UTC + 100 days", "04-11 14:00."},
		{"5pm Jan 20 - 1 week", "01-13 17:00."},
		{"5pm Jan 3 - 1 week", "12-27 17:00."},
		{"00:30 Jan 1 + 2 days", "01-03 00:30."},
		{"noon next week", "01-08 12:00."},
		{"+2 days 00:30", "01-03 00:30."},
		{"in 2 weeks at 9am", "01-15 09:00."},
		{"0645 tomorrow", "01-02 06:45."},
		{"mon 0645", "01-04 06:45."},
		{"0645 mon", "01-04 06:45."},
		{"1945 Feb 3", "02-03 19:45."},
		{"2330 3 Feb", "02-03 23:30."},
		{"2045 Feb 3 2028", "2028-02-03 20:45."},
		{"2045 2027-02-03", "02-03 20:45."},
		{"2028 Feb 3", "2028-02-03 00:00."},
		{"2045 Feb 3 07:00", "2045-02-03 07:00."},
		{"Feb 3 2045", "2045-02-03 00:00."},
		{0},
	};
	static const struct row refused[] = {
		{"2015 Feb 3", "a year or a time"},
		{"2045 Feb 3", "a year or a time"},
		{"2027 Feb 3 2000", "a year or a time"},
		{"0645", "ambiguous"},
		{"2460 tomorrow", "no whole date or time"},
		{"+2h 05:00", "is not a span"},
		{0},
	};

	assert_fires(state, rows);
	assert_refused(state, refused);
}

static void what_other_programs_print_is_understood(void **state)
{
	static const struct row rows[] = {
		{"202704050630", "04-05 06:30."},
		{"202704050630.15", "04-05 06:30:15."},
		{"20270405063015", "04-05 06:30:15."},
		{"20270405063015Z", "04-05 08:30:15."},
		{"5.4.2027 06:30", "04-05 06:30."},
		{"04.25.2027", "04-25 00:00."},
		{"2027-04-05 06:30:00.5 -0400 EDT m=+0.000012 window=1s", "04-05 12:30:00.5."},
		{"2027-04-05 06:30:00 +0545 +0545", "04-05 02:45."},
		{"2027-04-05 06:30:00 +0000 UTC m=-3.5", "04-05 08:30."},
		{"DTSTART:20270405T063000", "04-05 06:30."},
		{"dtstart;VALUE=DATE:20270405", "04-05 00:00."},
		{"DTSTART;VALUE=DATE-TIME;TZID=\"Asia/Tokyo\":20270405T120000 label=a",
		 "04-05 05:00."},
		{"2 days, 3:04:05.500000", "01-03 04:04:05.5."},
		{"1 year 2 mons 3 days 04:05:06", "2028-03-04 05:05:06."},
		{"1 mon", "02-01 01:00."},
		{"@ 1 day 2 hours", "01-02 03:00."},
		{"every 1 day, 2:00:00", "01-02 03:00, 01-03 05:00"},
		{"2027-04-05 06:30 GB", "04-05 07:30."},
		{"2027-04-05 12:00 prc", "04-05 06:00."},
		{0},
	};
	static const struct row refused[] = {
		{"202713050630", "no month 13"},       {"202704052460", "ambiguous"},
		{"05/04/2027", "ambiguous"},           {"-1 day, 23:00:00", "negative"},
		{"RRULE:FREQ=DAILY;COUNT=3", "RRULE"}, {"Mo 5. Apr 06:30:00 CEST 2027", "'Mo' in"},
		{"05.04.2027 Mo 06:30", "English"},    {0},
	};
	const struct command_context rtc = berlin_context(state, TYPE_RTC);
	struct command command = parse(&rtc, "now label=RRULE: m=+1");

	assert_string_equal(command.label, "RRULE: m=+1");
	command_finish(&command);
	assert_fires(state, rows);
	assert_refused(state, refused);
}

static void a_line_that_may_be_misread_gets_a_warning(void **state)
{
	static const struct row rows[] = {
		{"every 03:00,15:00", "means 03:00 and 03:15"},
		{"every Mon 07:30,19:30 UTC", "write 'every Mon 07:30 and 19:30 UTC'"},
		{"every 1 month 2 days", "a fixed 32d10h30min"},
		{"2027-03-01 07:30 every day", "fires at midnight"},
		{"+1 day 05:00:00", "one span"},
		{"2028 Feb 3", "is the year"},
		{"every 03,15:00", NULL},
		{"every *:00,30:00", NULL},
		{"+1 day, 5:00:00", NULL},
		{0},
	};
	const struct command_context rtc = berlin_context(state, TYPE_RTC);

	for (const struct row *row = rows; row->text; row++) {
		struct command command = parse(&rtc, row->text);

		if (row->expected ? !command.warning || !strstr(command.warning, row->expected)
				  : command.warning != NULL)
			fail_msg("'%s' warns: %s", row->text,
				 command.warning ? command.warning : "nothing");
		command_finish(&command);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(cron_lines_fire_by_crontabs_rules),
		cmocka_unit_test(cron_tz_gives_the_zone_of_the_schedule_after_it),
		cmocka_unit_test(and_joins_whole_schedules_and_never_multiplies_them),
		cmocka_unit_test(a_calendar_joins_32_schedules_and_no_more),
		cmocka_unit_test(every_n_days_or_weeks_at_a_time_begins_at_the_next_such_time),
		cmocka_unit_test(months_and_years_are_the_calendars_and_a_missing_day_is_the_last),
		cmocka_unit_test(an_ordinal_picks_a_day_or_a_weekday_of_the_month),
		cmocka_unit_test(every_kind_of_series_keeps_the_daylight_saving_rules),
		cmocka_unit_test(a_series_runs_from_its_start_to_its_end_both_included),
		cmocka_unit_test(times_are_read_as_at_reads_them),
		cmocka_unit_test(what_other_programs_print_is_understood),
		cmocka_unit_test(a_line_that_may_be_misread_gets_a_warning),
	};

	return cmocka_run_group_tests(tests, berlin_open, berlin_close);
}
