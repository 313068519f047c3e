/* The config file's keys, values, encodings and refusals. */
#include "text/config.h"

#include <ctype.h>

#include "os/file.h"
#include "parsing.h"
#include "random.h"

enum {
	KEY_COUNT = 29
};

static const char sample[] = "[alarmfs]\nhold = 2s\nrtc = none\nmax_alarms = 12\nlogind = no\n";

static void expect_same(const struct config *a, const struct config *b)
{
	assert_string_equal(a->mount_point, b->mount_point);
	assert_string_equal(a->state_dir, b->state_dir);
	assert_memory_equal(&a->defaults, &b->defaults, sizeof(a->defaults));
	assert_int_equal(a->snooze, b->snooze);
	assert_int_equal(a->max_hold, b->max_hold);
	assert_string_equal(a->wake_group, b->wake_group);
	assert_int_equal(a->max_alarms, b->max_alarms);
	assert_int_equal(a->max_waiting_reads, b->max_waiting_reads);
	assert_int_equal(a->max_open_files, b->max_open_files);
	assert_int_equal(a->min_period, b->min_period);
	assert_int_equal(a->min_wakeup_period, b->min_wakeup_period);
	assert_int_equal(a->require_wake, b->require_wake);
	assert_int_equal(a->logind, b->logind);
	assert_string_equal(a->rtc, b->rtc);
	assert_int_equal(a->rtc_range, b->rtc_range);
	assert_int_equal(a->settle_time, b->settle_time);
	assert_int_equal(a->notice_timeout, b->notice_timeout);
	assert_int_equal(a->power_down_time, b->power_down_time);
	assert_int_equal(a->rtc_resolution, b->rtc_resolution);
	assert_int_equal(a->sleep_after_range_wake, b->sleep_after_range_wake);
	assert_string_equal(a->poweroff_command, b->poweroff_command);
	assert_int_equal(a->sleep_when_idle, b->sleep_when_idle);
	assert_int_equal(a->sleep_mode, b->sleep_mode);
	assert_string_equal(a->stay_awake_while, b->stay_awake_while);
	assert_int_equal(a->min_battery, b->min_battery);
	assert_int_equal(a->spin, b->spin);
}

static struct config parse_bytes(const char *bytes, size_t length)
{
	struct config config = {0};
	struct reason reason;

	expect_accepted(bytes, config_parse(bytes, length, "a.conf", &config, &reason), &reason);
	return config;
}

static struct config parse(const char *text)
{
	return parse_bytes(text, strlen(text));
}

static void equals_sample(const char *bytes, size_t length)
{
	const struct config expected = parse(sample);
	const struct config config = parse_bytes(bytes, length);

	expect_same(&config, &expected);
}

/* A refusal also leaves the config as it was. */
static void refuses(const char *text, const char *start)
{
	const struct config before = parse(sample);
	struct config config = before;
	struct reason reason;

	expect_refused(text, config_parse(text, strlen(text), "a.conf", &config, &reason), &reason,
		       EINVAL, start);
	assert_memory_equal(reason.text, start, strlen(start));
	expect_same(&config, &before);
}

static void the_shipped_file_shows_every_key_at_its_default(void **state)
{
	(void)state;
	struct config defaults;
	char *text = NULL;
	int keys = 0;

	config_init(&defaults);
	assert_int_equal(file_read("conf/alarmfs.conf", CONFIG_FILE_MAX, &text, NULL), 0);

	const struct config shipped = parse(text);

	for (char *at = strstr(text, "\n#"); at; at = strstr(at + 1, "\n#")) {
		if (islower(at[2])) {
			at[1] = ' ';
			keys++;
		}
	}

	const struct config uncommented = parse(text);

	free(text);
	assert_int_equal(keys, KEY_COUNT);
	expect_same(&shipped, &defaults);
	expect_same(&uncommented, &defaults);
}

static void each_key_sets_its_own_field(void **state)
{
	(void)state;
	const struct config expected = {
		.mount_point = "/Mnt",
		.state_dir = "/State",
		.defaults = {SPAN_AUTO, 1, 2, 3},
		.snooze = NSEC_PER_MIN,
		.max_hold = 4,
		.wake_group = "Early Birds",
		.max_alarms = 20000,
		.max_waiting_reads = 5,
		.max_open_files = UINT32_MAX,
		.min_period = 6,
		.min_wakeup_period = 7,
		.require_wake = true,
		.logind = false,
		.rtc = "rtc1",
		.rtc_range = NSEC_PER_DAY,
		.settle_time = 8,
		.notice_timeout = NSEC_PER_HOUR,
		.power_down_time = 9,
		.rtc_resolution = NSEC_PER_MIN,
		.poweroff_command = "Shutdown  -h 'now'",
		.sleep_when_idle = 11 * NSEC_PER_MIN,
		.sleep_mode = SLEEP_THEN_HIBERNATE,
		.stay_awake_while = "smb port=22",
		.min_battery = 12,
		.spin = 10,
	};
	const struct config config = parse(
		"mount_point=/Mnt\nstate_dir=/State\nwindow=auto\nstale=1ns\nhold=2ns\nlead=3ns\n"
		"snooze=1m\nmax_hold=4ns\nwake_group=Early Birds\nmax_alarms=20,000\n"
		"max_waiting_reads=5\nmax_open_files=unlimited\nmin_period=6ns\n"
		"min_wakeup_period=7ns\nrequire_wake=on\nlogind=0\nrtc=/dev/rtc1\nrtc_range=1d\n"
		"settle_time=8ns\nnotice_timeout=1h\npower_down_time=9ns\nspin=10ns\n"
		"sleep_when_idle=11min\nsleep_mode=suspend-then-hibernate\n"
		"stay_awake_while=smb port=22\nmin_battery=12%\n"
		"rtc_resolution=1min\nsleep_after_range_wake=no\n"
		"poweroff_command = Shutdown  -h 'now' # as written");

	expect_same(&config, &expected);
}

static void a_file_as_people_type_or_save_it_reads_like_a_clean_one(void **state)
{
	(void)state;
	static const char *const texts[] = {
		"\ufeffhold = 2s\r\nrtc = none\r\nmax_alarms = 12\r\nlogind = no\r\n",
		"hold=2\rrtc=none\rmax_alarms=12\rlogind=no",
		"[ AlarmFS ] # main\nHOLD = 2S\nRtc = None\nMax-Alarms = 12\nLOGIND = False\n",
		"  hold = 2s\n\t\trtc: none\n\n    max alarms\t=\t12  \n "
		"logind\u00a0=\u00a0no\u00a0\n",
		"; a\nhold = 2 s # b = c\nrtc = 'none' ; d\nmax_alarms = \"12\"#e\nlogind = "
		"\u201cno\u201d\n",
	};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
		equals_sample(texts[i], strlen(texts[i]));
}

static void utf16_is_read_in_either_order_with_or_without_its_mark(void **state)
{
	(void)state;
	static const char wide[] =
		"\xff\xfes\0t\0a\0t\0e\0_\0d\0i\0r\0=\0/\0\xe9\0\x3d\xd8\x34\xde";

	for (size_t big = 0; big <= 1; big++) {
		char bytes[2 * sizeof(sample)] = "";

		bytes[big] = '\xff';
		bytes[!big] = '\xfe';
		for (size_t i = 0; sample[i]; i++)
			bytes[2 + 2 * i + big] = sample[i];
		equals_sample(bytes, sizeof(bytes));
		equals_sample(bytes + 2, sizeof(bytes) - 2);
	}
	assert_string_equal(parse_bytes(wide, sizeof(wide) - 1).state_dir, "/\u00e9\U0001f634");
}

static void a_nul_byte_is_named_and_does_not_end_the_file(void **state)
{
	(void)state;
	static const char bytes[] = "hold = 2s\n\0rtc = none\n";
	struct config config;
	struct reason reason;

	assert_int_equal(config_parse(bytes, sizeof(bytes) - 1, "a.conf", &config, &reason),
			 -EINVAL);
	assert_non_null(strstr(reason.text, "a.conf:2: the file holds a NUL"));
}

static void a_line_of_any_length_is_read_whole_or_refused(void **state)
{
	(void)state;
	char path[PATH_MAX];
	char text[4 * PATH_MAX];

	for (int length = 150; length < PATH_MAX; length += length < 420 ? 1 : 735) {
		snprintf(path, sizeof(path), "/%0*d", length - 1, 7);
		snprintf(text, sizeof(text), "# %s\nstate_dir%*s= %s\nrtc = none\n", path, length,
			 "", path);
		assert_string_equal(parse(text).state_dir, path);
	}
	snprintf(text, sizeof(text), "#%s\nstate_dir = /%0*d\n", path, PATH_MAX - 1, 7);
	refuses(text, "a.conf:2: state_dir is too long");
	snprintf(text, sizeof(text), "%s = 1\n", path);
	refuses(text, "a.conf:1: '/000");
}

static void a_path_keeps_what_only_looks_like_a_comment(void **state)
{
	(void)state;
	assert_string_equal(parse("state_dir = /a#b;c=d e # f").state_dir, "/a#b;c=d e");
	assert_string_equal(parse("state_dir = \"/a #b ;c \" # d").state_dir, "/a #b ;c ");
	assert_string_equal(parse("state_dir = /a\u2013b\u00a0c").state_dir, "/a\u2013b\u00a0c");
	assert_string_equal(parse("state_dir = # none").state_dir, "");
}

static void a_bad_line_is_reported_with_file_and_line(void **state)
{
	(void)state;
	refuses("\r\n# c\r\nsnoze = 5m\r\n", "a.conf:3: unknown key 'snoze'");
	refuses("hold = 1\n  5s\nsnoze = 1\n", "a.conf:2: '5s' is not a setting");
	refuses("hold = 1\nlogind", "a.conf:2: 'logind' is not a setting");
	refuses("[daemon]\nhold = 1\n", "a.conf:1: '[daemon]' is not a known section");
	refuses("[alarmfs] hold = 1\n", "a.conf:1: '[alarmfs] hold = 1'");
	refuses("hold = 1\n\nHold = 2\n", "a.conf:3: hold is already set on line 1");
	refuses("rtc = \"none\n", "a.conf:1: the quotes in");
	refuses("rtc = no\033ne\n", "a.conf:1: control character 0x1b");
}

static void a_bad_value_is_reported_with_its_key(void **state)
{
	(void)state;
	refuses("snooze = soon", "a.conf:1: snooze: 'soon'");
	refuses("hold =", "a.conf:1: hold: the span is missing");
	refuses("stale = 0", "a.conf:1: 'stale=0'");
	refuses("state_dir = ~/alarms", "a.conf:1: state_dir cannot be '~/alarms'");
	refuses("# caf\xe9\nstate_dir = /caf\xe9", "a.conf:2: the value of state_dir is not UTF-8");
	refuses("logind = perhaps", "a.conf:1: logind cannot be 'perhaps'");
	refuses("rtc = ../rtc0", "a.conf:1: rtc cannot be '../rtc0'");
	refuses("wake_group =", "a.conf:1: wake_group cannot be empty");
	refuses("max_alarms = 1.5", "a.conf:1: max_alarms cannot be '1.5'");
}

static void a_value_out_of_range_is_refused_and_one_at_the_edge_is_not(void **state)
{
	(void)state;
	assert_int_equal(parse("spin = 10ms").spin, 10 * NSEC_PER_MSEC);
	assert_int_equal(parse("max_alarms = 4294967295").max_alarms, UINT32_MAX);
	refuses("spin = 10.001ms",
		"a.conf:1: spin cannot be '10.001ms'; write a span of at most 10ms");
	refuses("rtc_range = 1s",
		"a.conf:1: rtc_range cannot be '1s'; write a span of at least 5s");
	refuses("snooze = 0", "a.conf:1: snooze cannot be '0'");
	refuses("max_alarms = 0", "a.conf:1: max_alarms cannot be '0'");
	refuses("max_alarms = -1", "a.conf:1: max_alarms cannot be '-1'");
	refuses("max_alarms = 4294967296", "a.conf:1: max_alarms cannot be '4294967296'");
}

static void each_span_has_the_bounds_that_the_manual_gives(void **state)
{
	static const struct {
		const char *edge;
		const char *beyond;
	} cases[] = {
		{"snooze = 1ms", "snooze = 999us"},
		{"snooze = 365d", "snooze = 365d 1s"},
		{"max_hold = 365d", "max_hold = 365d 1s"},
		{"rtc_range = 5s", "rtc_range = 4999ms"},
		{"rtc_resolution = 1s", "rtc_resolution = 999ms"},
		{"settle_time = 1.5s", "settle_time = 1501ms"},
		{"notice_timeout = 100ms", "notice_timeout = 99ms"},
		{"notice_timeout = 1d", "notice_timeout = 1d 1s"},
		{"power_down_time = 1h", "power_down_time = 1h 1s"},
	};

	(void)state;
	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		parse(cases[i].edge);
		refuses(cases[i].beyond, "a.conf:1: ");
	}
}

static void a_written_hold_must_fit_max_hold_and_the_default_gives_way(void **state)
{
	(void)state;
	assert_int_equal(parse("hold = 2h\nmax_hold = 2h").defaults.hold, 2 * NSEC_PER_HOUR);
	assert_int_equal(parse("max_hold = 1s").defaults.hold, NSEC_PER_SEC);
	refuses("\nhold = 2h", "a.conf:2: hold, 2h, is longer than max_hold, 1h");
	refuses("hold = 2s\nmax_hold = 1s", "a.conf:1: hold, 2s, is longer than max_hold, 1s");
}

static void random_case_blanks_and_line_ends_never_change_the_result(void **state)
{
	(void)state;
	static const char *const ends[] = {"\n", "\r\n", "\r", " \n\t", " # a\n  ", "\n\n;b\n"};
	static const char *const blanks[] = {"", " ", "\t ", "\u00a0"};
	struct random random = {9};

	for (int round = 0; round < 1000; round++) {
		char text[8 * sizeof(sample)] = "";
		char *end = text;

		for (const char *at = sample; *at; at++) {
			if (*at == '\n')
				end = stpcpy(end, ends[random_between(&random, 0, 5)]);
			else if (*at == ' ')
				end = stpcpy(end, blanks[random_between(&random, 0, 3)]);
			else
				*end++ = (char)(random_next(&random) % 2 ? toupper(*at) : *at);
		}
		equals_sample(text, strlen(text));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_shipped_file_shows_every_key_at_its_default),
		cmocka_unit_test(each_key_sets_its_own_field),
		cmocka_unit_test(a_file_as_people_type_or_save_it_reads_like_a_clean_one),
		cmocka_unit_test(utf16_is_read_in_either_order_with_or_without_its_mark),
		cmocka_unit_test(a_nul_byte_is_named_and_does_not_end_the_file),
		cmocka_unit_test(a_line_of_any_length_is_read_whole_or_refused),
		cmocka_unit_test(a_path_keeps_what_only_looks_like_a_comment),
		cmocka_unit_test(a_bad_line_is_reported_with_file_and_line),
		cmocka_unit_test(a_bad_value_is_reported_with_its_key),
		cmocka_unit_test(a_value_out_of_range_is_refused_and_one_at_the_edge_is_not),
		cmocka_unit_test(each_span_has_the_bounds_that_the_manual_gives),
		cmocka_unit_test(a_written_hold_must_fit_max_hold_and_the_default_gives_way),
		cmocka_unit_test(random_case_blanks_and_line_ends_never_change_the_result),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
