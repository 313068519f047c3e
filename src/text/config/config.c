#include "text/config/config.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/config/inifile.h"
#include "text/format.h"
#include "text/options.h"
#include "text/scan.h"
#include "text/time/span.h"
#include "text/unicode.h"

struct key;

/* Reads `value` into `field`, the key's member of the config. */
typedef int key_reader(const struct key *key, const char *value, void *field,
		       struct reason *reason);

struct key {
	const char *name;
	key_reader *read;
	size_t offset;
	nsec_t least; /* of a span */
	nsec_t most;
};

void config_init(struct config *config)
{
	*config = (struct config){
		.defaults = {.window = 0, .stale = NSEC_NEVER, .hold = 5 * NSEC_PER_SEC, .lead = 0},
		.snooze = 10 * NSEC_PER_MIN,
		.max_hold = NSEC_PER_HOUR,
		.wake_group = "alarm",
		.max_alarms = 10000,
		.max_waiting_reads = 1024,
		.max_open_files = 4096,
		.min_period = 10 * NSEC_PER_MSEC,
		.min_wakeup_period = 5 * NSEC_PER_SEC,
		.require_wake = false,
		.logind = true,
		.rtc = "auto",
		.rtc_range = SPAN_AUTO,
		.rtc_resolution = SPAN_AUTO,
		.settle_time = 250 * NSEC_PER_MSEC,
		.notice_timeout = 30 * NSEC_PER_SEC,
		.power_down_time = 30 * NSEC_PER_SEC,
		.sleep_after_range_wake = true,
		.spin = 100 * NSEC_PER_USEC,
	};
}

static int refuse_value(const struct key *key, const char *value, const char *advice,
			struct reason *reason)
{
	return reason_set(reason, EINVAL, "%s cannot be %s; write %s", key->name,
			  *value ? format_quote(value).text : "empty", advice);
}

static int read_path(const struct key *key, const char *value, void *field, struct reason *reason)
{
	if (*value && *value != '/')
		return refuse_value(
			key, value,
			"an absolute path, which begins with / (~ and $ are not expanded)", reason);
	if (strlen(value) >= PATH_MAX)
		return reason_set(reason, EINVAL,
				  "%s is too long at %zu bytes; write a path of at most %d",
				  key->name, strlen(value), PATH_MAX - 1);
	snprintf(field, PATH_MAX, "%s", value);
	return 0;
}

static int read_command(const struct key *key, const char *value, void *field,
			struct reason *reason)
{
	if (strlen(value) >= CONFIG_COMMAND_SIZE)
		return reason_set(reason, EINVAL,
				  "%s is too long at %zu bytes; write at most %d, or name a script",
				  key->name, strlen(value), CONFIG_COMMAND_SIZE - 1);
	snprintf(field, CONFIG_COMMAND_SIZE, "%s", value);
	return 0;
}

static int read_option(const struct key *key, const char *value, void *field, struct reason *reason)
{
	struct options read = OPTIONS_UNWRITTEN;
	const size_t member = key->offset - offsetof(struct config, defaults);
	const int result = options_set(&read, key->name, value, reason);

	memcpy(field, (const char *)&read + member, sizeof(nsec_t));
	return result;
}

static int read_span(const struct key *key, const char *value, void *field, struct reason *reason)
{
	nsec_t *span = field;
	const int result = span_parse(value, span, reason);

	if (result < 0)
		return reason_set(reason, -result, "%s: %s", key->name, reason->text);
	if (*span < key->least || *span > key->most)
		return reason_set(reason, EINVAL, "%s cannot be %s; write a span of at %s %s",
				  key->name, format_quote(value).text,
				  *span < key->least ? "least" : "most",
				  format_span(*span < key->least ? key->least : key->most).text);
	return 0;
}

static int read_span_or_auto(const struct key *key, const char *value, void *field,
			     struct reason *reason)
{
	*(nsec_t *)field = SPAN_AUTO;
	if (scan_equals(value, "auto"))
		return 0;

	const int result = read_span(key, value, field, reason);

	return result < 0 ? reason_set(reason, -result, "%s, or 'auto'", reason->text) : 0;
}

/* A count has no fraction, so any separator before three digits is one for thousands. */
static int read_count(const struct key *key, const char *value, void *field, struct reason *reason)
{
	const char *at = value;
	int64_t count = 0;
	int group;

	scan_whole(&at, &count);
	while (count > 0 && *at && strchr(",._' ", *at) && scan_count_digits(at + 1) == 3) {
		at++;
		scan_number(&at, 3, 3, &group);
		count = nsec_add(scan_scale(count, 1000), group);
	}
	if (scan_equals(value, "unlimited"))
		count = UINT32_MAX;
	else if (*at || count < 1 || count > UINT32_MAX)
		return refuse_value(key, value,
				    "a whole number from 1 to 4294967295, or 'unlimited'", reason);
	*(uint32_t *)field = (uint32_t)count;
	return 0;
}

static int read_switch(const struct key *key, const char *value, void *field, struct reason *reason)
{
	static const char *const words[][2] = {
		{"no", "yes"}, {"false", "true"}, {"off", "on"}, {"0", "1"}, {"n", "y"},
	};

	for (size_t i = 0; i < sizeof(words) / sizeof(*words); i++) {
		if (scan_equals(value, words[i][false]) || scan_equals(value, words[i][true])) {
			*(bool *)field = scan_equals(value, words[i][true]);
			return 0;
		}
	}
	return refuse_value(key, value, "yes or no", reason);
}

static int read_group(const struct key *key, const char *value, void *field, struct reason *reason)
{
	if (!*value || strpbrk(value, ":,") || strlen(value) >= CONFIG_WORD_SIZE)
		return refuse_value(key, value, "one group's name or number, in at most 63 bytes",
				    reason);
	snprintf(field, CONFIG_WORD_SIZE, "%s", value);
	return 0;
}

static int read_rtc(const struct key *key, const char *value, void *field, struct reason *reason)
{
	const char *at = value;
	int number;

	if (scan_equals(value, "auto"))
		snprintf(field, CONFIG_WORD_SIZE, "auto");
	else if (scan_equals(value, "none"))
		snprintf(field, CONFIG_WORD_SIZE, "none");
	else if ((scan_word(&at, "rtc") || scan_word(&at, "/dev/rtc")) &&
		 scan_number(&at, 1, 4, &number) && !*at)
		snprintf(field, CONFIG_WORD_SIZE, "rtc%d", number);
	else
		return refuse_value(key, value, "auto, none, or a name such as rtc0", reason);
	return 0;
}

static const struct key keys[] = {
	{"mount_point", read_path, offsetof(struct config, mount_point), 0, 0},
	{"state_dir", read_path, offsetof(struct config, state_dir), 0, 0},
	{"window", read_option, offsetof(struct config, defaults.window), 0, 0},
	{"stale", read_option, offsetof(struct config, defaults.stale), 0, 0},
	{"hold", read_option, offsetof(struct config, defaults.hold), 0, 0},
	{"lead", read_option, offsetof(struct config, defaults.lead), 0, 0},
	{"snooze", read_span, offsetof(struct config, snooze), NSEC_PER_MSEC, 365 * NSEC_PER_DAY},
	{"max_hold", read_span, offsetof(struct config, max_hold), 0, 365 * NSEC_PER_DAY},
	{"wake_group", read_group, offsetof(struct config, wake_group), 0, 0},
	{"max_alarms", read_count, offsetof(struct config, max_alarms), 0, 0},
	{"max_waiting_reads", read_count, offsetof(struct config, max_waiting_reads), 0, 0},
	{"max_open_files", read_count, offsetof(struct config, max_open_files), 0, 0},
	{"min_period", read_span, offsetof(struct config, min_period), 0, NSEC_LIMIT},
	{"min_wakeup_period", read_span, offsetof(struct config, min_wakeup_period), 0, NSEC_LIMIT},
	{"require_wake", read_switch, offsetof(struct config, require_wake), 0, 0},
	{"logind", read_switch, offsetof(struct config, logind), 0, 0},
	{"rtc", read_rtc, offsetof(struct config, rtc), 0, 0},
	{"rtc_range", read_span_or_auto, offsetof(struct config, rtc_range), 5 * NSEC_PER_SEC,
	 NSEC_LIMIT},
	{"rtc_resolution", read_span_or_auto, offsetof(struct config, rtc_resolution), NSEC_PER_SEC,
	 NSEC_LIMIT},
	{"settle_time", read_span, offsetof(struct config, settle_time), 0, 1500 * NSEC_PER_MSEC},
	{"notice_timeout", read_span, offsetof(struct config, notice_timeout), 100 * NSEC_PER_MSEC,
	 NSEC_PER_DAY},
	{"power_down_time", read_span, offsetof(struct config, power_down_time), 0, NSEC_PER_HOUR},
	{"sleep_after_range_wake", read_switch, offsetof(struct config, sleep_after_range_wake), 0,
	 0},
	{"poweroff_command", read_command, offsetof(struct config, poweroff_command), 0, 0},
	{"spin", read_span, offsetof(struct config, spin), 0, 10 * NSEC_PER_MSEC},
};

enum {
	KEY_COUNT = sizeof(keys) / sizeof(*keys)
};

struct draft {
	struct config config;
	unsigned int lines[KEY_COUNT]; /* where each key was set; 0 if it was not */
};

/* A hyphen or a space may stand for an underscore. Returns KEY_COUNT for an unknown name. */
static size_t find_key(const char *name)
{
	char spelled[CONFIG_WORD_SIZE];
	size_t index = 0;

	snprintf(spelled, sizeof(spelled), "%s", name);
	for (char *joint = strpbrk(spelled, "- "); joint; joint = strpbrk(joint, "- "))
		*joint = '_';
	while (index < KEY_COUNT && !scan_equals(spelled, keys[index].name))
		index++;
	return index;
}

static int refuse_key(const char *name, struct reason *reason)
{
	reason_set(reason, EINVAL, "unknown key %s; write one of %s", format_quote(name).text,
		   keys[0].name);
	for (size_t i = 1; i < KEY_COUNT; i++)
		reason_set(reason, EINVAL, "%s, %s", reason->text, keys[i].name);
	return -EINVAL;
}

static int take_setting(void *context, const struct inifile_entry *entry, struct reason *reason)
{
	struct draft *draft = context;
	const size_t index = find_key(entry->key);
	char *value = entry->value;

	if (index == KEY_COUNT)
		return refuse_key(entry->key, reason);

	const struct key *key = &keys[index];

	if (draft->lines[index])
		return reason_set(reason, EINVAL, "%s is already set on line %u; write it once",
				  key->name, draft->lines[index]);
	draft->lines[index] = entry->line;
	/* Paths and commands are taken byte for byte. Elsewhere typography becomes ASCII. */
	if (key->read != read_path && key->read != read_command) {
		unicode_fold(value);
		value = unicode_trim(value);
	}
	/* In a legacy code page, a name would quietly stand for another directory or group. */
	if (unicode_has_stray_byte(value))
		return reason_set(reason, EINVAL,
				  "the value of %s is not UTF-8; write the file in UTF-8",
				  key->name);
	return key->read(key, value, (char *)&draft->config + key->offset, reason);
}

int config_parse(const char *bytes, size_t length, const char *file_name, struct config *config,
		 struct reason *reason)
{
	struct draft draft = {0};
	const struct inifile file = {file_name, "alarmfs", take_setting, &draft};

	config_init(&draft.config);

	const int result = inifile_parse(&file, bytes, length, reason);
	const unsigned int hold_line = draft.lines[find_key("hold")];
	const nsec_t hold = draft.config.defaults.hold;
	const nsec_t max_hold = draft.config.max_hold;

	if (result < 0)
		return result;
	if (hold_line && hold > max_hold) {
		reason_set(reason, EINVAL,
			   "hold, %s, is longer than max_hold, %s; write a shorter hold or a "
			   "longer max_hold",
			   format_span(hold).text, format_span(max_hold).text);
		return inifile_blame(&file, hold_line, -EINVAL, reason);
	}
	/* If hold was left at its default, a shorter max_hold lowers it without an error. */
	draft.config.defaults.hold = nsec_min(hold, max_hold);
	*config = draft.config;
	return 0;
}
