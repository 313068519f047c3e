/* Verbs, options, labels and comments in a written line. */
#include "text/command.h"

#include <ctype.h>

#include "parsing.h"
#include "random.h"

/* The command owns no memory unless it has a calendar, a label or a warning. */
static struct command parse(void *const *state, enum alarm_type type, const char *text)
{
	const struct command_context context = berlin_context(state, type);
	struct command command;
	struct reason reason;

	expect_accepted(text, command_parse(text, strlen(text), &context, &command, &reason),
			&reason);
	free(command.line);
	command.line = NULL;
	return command;
}

static void refuses(void *const *state, enum alarm_type type, const char *text, int error,
		    const char *cause)
{
	const struct command_context context = berlin_context(state, type);
	struct command command;
	struct reason reason;

	expect_refused(text, command_parse(text, strlen(text), &context, &command, &reason),
		       &reason, error, cause);
}

static void has_label(void *const *state, const char *text, const char *label)
{
	struct command command = parse(state, TYPE_RTC, text);

	assert_string_equal(command.label ? command.label : "(none)", label);
	command_finish(&command);
}

static void has_period(void *const *state, enum alarm_type type, const char *text,
		       enum when_kind kind, nsec_t period)
{
	const struct command command = parse(state, type, text);

	assert_int_equal(command.when.kind, kind);
	assert_null(command.calendar);
	expect_time(text, command.period, period);
}

static void has_calendar(void *const *state, const char *text, nsec_t minutes_to_first)
{
	struct command command = parse(state, TYPE_RTC, text);

	assert_int_equal(command.when.kind, WHEN_ABSENT);
	assert_int_equal(command.period, 0);
	assert_non_null(command.calendar);
	expect_time(text, calendar_next(command.calendar, NEW_YEAR),
		    NEW_YEAR + minutes_to_first * NSEC_PER_MIN);
	command_finish(&command);
}

static void a_bare_time_leaves_every_option_to_the_config(void **state)
{
	const struct options unset = OPTIONS_UNWRITTEN;
	const struct command command = parse(state, TYPE_RTC_WAKEUP, "+5s");

	assert_int_equal(command.verb, VERB_SET);
	assert_int_equal(command.when.value, 5 * NSEC_PER_SEC);
	assert_int_equal(command.period, 0);
	assert_memory_equal(&command.options, &unset, sizeof(unset));
	assert_null(command.label);
}

static void blank_lines_and_comments_ask_for_nothing(void **state)
{
	assert_int_equal(parse(state, TYPE_RTC, " \r").verb, VERB_NONE);
	assert_int_equal(parse(state, TYPE_RTC, "# cancel").verb, VERB_NONE);
	assert_int_equal(parse(state, TYPE_RTC, "cancel # for now").verb, VERB_CANCEL);
	has_label(state, "+5s # label=tea", "(none)");
}

static void only_snooze_among_the_verbs_takes_an_argument(void **state)
{
	assert_int_equal(parse(state, TYPE_RTC, "Dismiss").verb, VERB_DISMISS);
	assert_int_equal(parse(state, TYPE_RTC, "SKIP").verb, VERB_SKIP);
	assert_int_equal(parse(state, TYPE_RTC, "snooze").verb, VERB_SNOOZE);
	assert_int_equal(parse(state, TYPE_RTC, "snooze").snooze, SPAN_DEFAULT);
	assert_int_equal(parse(state, TYPE_RTC, "snooze +90").snooze, 90 * NSEC_PER_SEC);
	assert_int_equal(parse(state, TYPE_RTC, "snooze for an hour").snooze, NSEC_PER_HOUR);
	refuses(state, TYPE_RTC, "skip 2", EINVAL, "'2' cannot follow 'skip'");
	refuses(state, TYPE_RTC, "snooze 5m label=x", EINVAL, "'label' cannot follow 'snooze'");
	refuses(state, TYPE_RTC, "snooze 7am", EINVAL, "'7am'");
	refuses(state, TYPE_RTC, "snooze 250y", ERANGE, "2261");
	refuses(state, TYPE_RTC, "cancelled", EINVAL, "'cancelled'");
}

static void a_period_may_stand_alone_or_follow_a_time(void **state)
{
	has_period(state, TYPE_RTC, "every 90", WHEN_ABSENT, 90 * NSEC_PER_SEC);
	has_period(state, TYPE_RTC, "every hour", WHEN_ABSENT, NSEC_PER_HOUR);
	has_period(state, TYPE_RTC, "every 2 days", WHEN_ABSENT, 2 * NSEC_PER_DAY);
	has_period(state, TYPE_RTC, "now EVERY PT5M", WHEN_RELATIVE, 5 * NSEC_PER_MIN);
	has_period(state, TYPE_RTC, "Jan 5 7am  every 1 h 30 min", WHEN_LOCAL, 90 * NSEC_PER_MIN);
	has_period(state, TYPE_ELAPSED, "60 every day", WHEN_INSTANT, NSEC_PER_DAY);
	refuses(state, TYPE_RTC, "every", EINVAL, "nothing follows 'every'");
	refuses(state, TYPE_RTC, "every Mo", EINVAL, "'Mo'");
	refuses(state, TYPE_RTC, "every 0s", EINVAL, "'0s' is zero");
	refuses(state, TYPE_RTC, "every -5s", EINVAL, "negative");
	refuses(state, TYPE_RTC, "every 5 minuts", EINVAL, "'minuts'");
	refuses(state, TYPE_RTC, "every 250y", ERANGE, "2261");
	refuses(state, TYPE_RTC, "now window=1m every 5m", EINVAL,
		"'every 5m' comes after an option");
}

static void a_calendar_follows_every_or_is_one_word(void **state)
{
	has_calendar(state, "every Mon..Fri 07:30 label=work", 390);
	has_calendar(state, "every day 7am window=5m", 360);
	has_calendar(state, "every 7 am", 360);
	has_calendar(state, "every 01:30:00", 30);
	has_calendar(state, "every *:0/15", 15);
	has_calendar(state, "every day", 1380);
	has_calendar(state, "every daily", 1380);
	has_calendar(state, "Hourly", 60);
	has_calendar(state, "daily UTC", 1440);
}

static void a_calendar_needs_a_wall_type_a_future_and_its_time_last(void **state)
{
	refuses(state, TYPE_SYSTEMTIME, "every day 07:30", EINVAL, "systemtime has no calendars");
	refuses(state, TYPE_ELAPSED, "hourly", EINVAL, "has no calendars");
	refuses(state, TYPE_RTC, "every 2020-*-* 07:30", EINVAL, "never matches again");
	refuses(state, TYPE_RTC, "07:30 every day", EINVAL, "'every day 07:30'");
	refuses(state, TYPE_RTC, "07:30 daily", EINVAL, "'every day 07:30'");
}

static void options_come_in_any_order_and_may_hold_spaces_and_quotes(void **state)
{
	const struct options written = {90 * NSEC_PER_SEC, NSEC_PER_HOUR, 0,
					.lead = 2 * NSEC_PER_MIN};
	const struct command command = parse(
		state, TYPE_POWER_ON, "7am LEAD = 2 min hold=0 window=\"1 min 30 s\" stale=1h");

	assert_memory_equal(&command.options, &written, sizeof(written));
	assert_int_equal(parse(state, TYPE_RTC, "+1 window=Auto").options.window, SPAN_AUTO);
	assert_int_equal(parse(state, TYPE_RTC, "+1 stale=never").options.stale, NSEC_NEVER);
}

static void has_line(void *const *state, const char *text, const char *line)
{
	const struct command_context context = berlin_context(state, TYPE_RTC);
	struct command command;
	struct reason reason;

	expect_accepted(text, command_parse(text, strlen(text), &context, &command, &reason),
			&reason);
	assert_string_equal(command.line, line);
	command_finish(&command);
}

static void the_kept_line_has_no_ensure_comment_quotes_or_empty_label(void **state)
{
	has_line(state, "Ensure every 1h # hourly", "every 1h");
	has_line(state, "ensure \"+5m label=a # b\"", "+5m label=a # b");
	has_line(state, "+5m  Window = '1 min'\tLABEL=", "+5m Window=1 min");
}

static void ensure_takes_a_schedule_and_the_new_verbs_take_nothing(void **state)
{
	assert_int_equal(parse(state, TYPE_RTC, "Pause").verb, VERB_PAUSE);
	assert_int_equal(parse(state, TYPE_RTC, "resume # now").verb, VERB_RESUME);
	assert_int_equal(parse(state, TYPE_RTC, "hold").verb, VERB_HOLD);
	refuses(state, TYPE_RTC, "pause 5min", EINVAL, "'5min' cannot follow 'pause'");
	refuses(state, TYPE_RTC, "hold=5", EINVAL, "'hold' has no time before it");
	refuses(state, TYPE_RTC, "ensure", EINVAL, "nothing follows 'ensure'");
	refuses(state, TYPE_RTC, "ensure ''", EINVAL, "nothing follows 'ensure'");
	refuses(state, TYPE_RTC, "ensure cancel", EINVAL, "'ensure' takes a schedule");
	refuses(state, TYPE_RTC, "ensure ensure +1", EINVAL, "'ensure'");
}

static void count_random_and_then_are_checked(void **state)
{
	const struct options options =
		parse(state, TYPE_POWER_ON, "every 1h Then = Remove, sleep count=3 random=2 min")
			.options;

	assert_int_equal(options.then, THEN_SLEEP | THEN_REMOVE);
	assert_int_equal(options.count, 3);
	assert_int_equal(options.random, 2 * NSEC_PER_MIN);
	refuses(state, TYPE_RTC, "+1h count=3", EINVAL, "this fires once");
	refuses(state, TYPE_RTC, "every 1h count=0", EINVAL, "'0' is not a number from 1");
	refuses(state, TYPE_RTC, "every 1h count=2.5", EINVAL, "'2.5'");
	assert_int_equal(parse(state, TYPE_RTC, "every 1h count=1000000000").options.count,
			 1000000000);
	refuses(state, TYPE_RTC, "every 1h count=1000000001", EINVAL, "'1000000001'");
	refuses(state, TYPE_RTC, "every 1h count=4294967297", EINVAL, "'4294967297'");
	refuses(state, TYPE_RTC, "every 1h count=1 count=1", EINVAL, "given twice");
	refuses(state, TYPE_RTC, "every 1h count=1 until 9pm", EINVAL, "comes after an option");
	refuses(state, TYPE_RTC, "+1h random=soon", EINVAL, "random: ");
	refuses(state, TYPE_RTC, "+1h then=reboot", EINVAL, "'reboot' is not an action");
	refuses(state, TYPE_RTC, "+1h then=", EINVAL, "is not an action");
	refuses(state, TYPE_RTC, "+1h then=remove then=remove", EINVAL, "given twice");
	refuses(state, TYPE_RTC, "+1h then=sleep", EINVAL, "does not wake the machine");
}

static void a_bad_option_is_refused_by_name(void **state)
{
	refuses(state, TYPE_RTC, "+1 colour=red", EINVAL, "'colour' is not an option");
	refuses(state, TYPE_RTC, "+1 window=1 window=1", EINVAL, "'window=' is given twice");
	refuses(state, TYPE_RTC, "+1 window= stale=1", EINVAL, "window: the span is missing");
	refuses(state, TYPE_RTC, "+1 window=never", EINVAL, "or 'auto'");
	refuses(state, TYPE_RTC, "+1 stale=0ms", EINVAL, "stale=never");
	refuses(state, TYPE_RTC, "+1 stale=999y", ERANGE, "'999y'");
	refuses(state, TYPE_RTC, "label=tea", EINVAL, "no time before it");
	refuses(state, TYPE_RTC, "daily colour=red", EINVAL, "'colour'");
}

static void hold_and_lead_are_only_for_the_types_that_use_them(void **state)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		if (type_table[type].wakes)
			assert_int_equal(parse(state, type, "+1 hold=2").options.hold,
					 2 * NSEC_PER_SEC);
		else
			refuses(state, type, "+1 hold=2 label=x", EINVAL, "'hold=' means nothing");
		if (type != TYPE_POWER_ON)
			refuses(state, type, "+1 lead=2", EINVAL, "'lead=' means nothing");
	}
}

static void a_label_is_the_rest_of_the_line_as_written(void **state)
{
	has_label(state, "+1 LABEL=Tea  #2, every 5m window=1", "Tea  #2, every 5m window=1");
	has_label(state, "+1\u00a0label = a\u00a0\u2013\tb \r", "a\u00a0\u2013\tb");
	has_label(state, "\"+1 label=say \"hi\"\"", "say \"hi\"");
	has_label(state, "+1 label=caf\xe9", "caf\xe9");
	has_label(state, "+1 label=", "(none)");
	refuses(state, TYPE_RTC, "+1 label=a\033[2J", EINVAL, "escape");
}

static void typographic_dashes_spaces_and_digits_read_as_plain_ones(void **state)
{
	const nsec_t plain = parse(state, TYPE_RTC, "2027-01-05 7:30 PM -05:00").when.value;

	assert_int_equal(parse(state, TYPE_RTC,
			       "\u200e2027\u201301\u201105\t\uff17\uff1a30\u202fPM \u221205:00")
				 .when.value,
			 plain);
}

static void random_case_and_blanks_never_change_a_command(void **state)
{
	static const char clean[] =
		"tue 5 jan 2027 7:30 pm europe/london every 1h 30m window=2 min stale=never";
	static const char *const blanks[] = {" ", "  ", "\t", "\u00a0", " \u202f"};
	const struct command expected = parse(state, TYPE_RTC, clean);
	struct random random = {8};

	for (int round = 0; round < 2000; round++) {
		char text[4 * sizeof(clean)] = "";
		char *end = text;

		for (const char *at = clean; *at; at++) {
			if (*at == ' ')
				end = stpcpy(end, blanks[random_between(&random, 0, 4)]);
			else
				*end++ = (char)(random_next(&random) % 2 ? toupper(*at) : *at);
		}

		const struct command command = parse(state, TYPE_RTC, text);

		expect_time(text, command.when.value, expected.when.value);
		expect_time(text, command.period, expected.period);
		assert_memory_equal(&command.options, &expected.options, sizeof(expected.options));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_bare_time_leaves_every_option_to_the_config),
		cmocka_unit_test(blank_lines_and_comments_ask_for_nothing),
		cmocka_unit_test(only_snooze_among_the_verbs_takes_an_argument),
		cmocka_unit_test(a_period_may_stand_alone_or_follow_a_time),
		cmocka_unit_test(a_calendar_follows_every_or_is_one_word),
		cmocka_unit_test(a_calendar_needs_a_wall_type_a_future_and_its_time_last),
		cmocka_unit_test(options_come_in_any_order_and_may_hold_spaces_and_quotes),
		cmocka_unit_test(the_kept_line_has_no_ensure_comment_quotes_or_empty_label),
		cmocka_unit_test(ensure_takes_a_schedule_and_the_new_verbs_take_nothing),
		cmocka_unit_test(count_random_and_then_are_checked),
		cmocka_unit_test(a_bad_option_is_refused_by_name),
		cmocka_unit_test(hold_and_lead_are_only_for_the_types_that_use_them),
		cmocka_unit_test(a_label_is_the_rest_of_the_line_as_written),
		cmocka_unit_test(typographic_dashes_spaces_and_digits_read_as_plain_ones),
		cmocka_unit_test(random_case_and_blanks_never_change_a_command),
	};

	return cmocka_run_group_tests(tests, berlin_open, berlin_close);
}
