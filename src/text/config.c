/*
 * Parses the config file, which is an INI file in UTF-8 or UTF-16 with any line ends:
 *
 *   [alarmfs]                        optional, and the only section
 *   snooze = 10min                   a span; see span.c
 *   max-alarms: 10,000  # comment    `-` or a space may stand for `_`, and `:` for `=`
 *   logind = no                      yes, true, on, 1 or y, and their opposites
 *   state_dir = "/var/lib/a #1"      quotes keep a # or ; in the value
 */
#include "text/config.h"

#include <errno.h>
#include <ini.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "text/command.h"
#include "text/format.h"
#include "text/line.h"
#include "text/scan.h"
#include "text/sleep_mode.h"
#include "text/span.h"
#include "text/unicode.h"

enum {
	FILE_NAME_SHOWN_MAX = 300
};

struct key;

/* Reads `value` into `field`, the key's member of the config. */
typedef int key_reader(const struct key *key, const char *value, void *field,
		       struct reason *reason);

struct key {
	const char *name;
	key_reader *read;
	size_t offset; /* of the member in struct config */
	nsec_t least;  /* the range of a span */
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
		.sleep_when_idle = NSEC_NEVER,
		.sleep_mode = SLEEP_SUSPEND,
		.min_battery = 5,
		.spin = 100 * NSEC_PER_USEC,
	};
}

/* Values. */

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

/* Reads the default for one of a line's options, in the same way as the option. */
static int read_option(const struct key *key, const char *value, void *field, struct reason *reason)
{
	struct options read = OPTIONS_UNWRITTEN;
	const size_t member = key->offset - offsetof(struct config, defaults);
	const int result = command_parse_option(&read, key->name, value, reason);

	memcpy(field, (const char *)&read + member, sizeof(nsec_t));
	return result;
}

static int read_span(const struct key *key, const char *value, void *field, struct reason *reason)
{
	nsec_t *span = field;
	const int result = span_parse_named(key->name, value, span, reason);

	if (result == 0 && (*span < key->least || *span > key->most))
		return reason_set(reason, EINVAL, "%s cannot be %s; write a span of at %s %s",
				  key->name, format_quote(value).text,
				  *span < key->least ? "least" : "most",
				  format_span(*span < key->least ? key->least : key->most).text);
	return result;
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

static int read_span_or_never(const struct key *key, const char *value, void *field,
			      struct reason *reason)
{
	const char *at = value;

	*(nsec_t *)field = NSEC_NEVER;
	if (scan_any_word(&at, "never no off") && !*at)
		return 0;

	const int result = read_span(key, value, field, reason);

	return result < 0 ? reason_set(reason, -result, "%s, or 'never'", reason->text) : 0;
}

static int read_sleep_mode(const struct key *key, const char *value, void *field,
			   struct reason *reason)
{
	return sleep_mode_parse(key->name, value, field, reason);
}

/* Unlike a command, checks are folded to ASCII, as they are in a job. */
static int read_checks(const struct key *key, const char *value, void *field, struct reason *reason)
{
	return read_command(key, value, field, reason);
}

static int read_percent(const struct key *key, const char *value, void *field,
			struct reason *reason)
{
	const char *at = value;
	const bool has_number = scan_number(&at, 1, 3, field);

	at = scan_past_spaces(at);
	scan_char(&at, '%');
	return has_number && !*at && *(int *)field <= 100
		       ? 0
		       : refuse_value(key, value, "a whole percentage from 0 to 100", reason);
}

/* Reads `10000` or `10,000`. A count has no fraction, so any separator is one for thousands. */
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
	const char *at = value;
	const bool is_on = scan_any_word(&at, "yes true on 1 y");

	if (!(is_on || scan_any_word(&at, "no false off 0 n")) || *at)
		return refuse_value(key, value, "yes or no", reason);
	*(bool *)field = is_on;
	return 0;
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

/* Keys. */

#define KEY(member, reader)                                                                        \
	.name = #member, .read = (reader), .offset = offsetof(struct config, member)
#define OPTION_KEY(member)                                                                         \
	.name = #member, .read = read_option, .offset = offsetof(struct config, defaults.member)

static const struct key keys[] = {
	{KEY(mount_point, read_path)},
	{KEY(state_dir, read_path)},
	{OPTION_KEY(window)},
	{OPTION_KEY(stale)},
	{OPTION_KEY(hold)},
	{OPTION_KEY(lead)},
	{KEY(snooze, read_span), .least = NSEC_PER_MSEC, .most = 365 * NSEC_PER_DAY},
	{KEY(max_hold, read_span), .most = 365 * NSEC_PER_DAY},
	{KEY(wake_group, read_group)},
	{KEY(max_alarms, read_count)},
	{KEY(max_waiting_reads, read_count)},
	{KEY(max_open_files, read_count)},
	{KEY(min_period, read_span), .most = NSEC_LIMIT},
	{KEY(min_wakeup_period, read_span), .most = NSEC_LIMIT},
	{KEY(require_wake, read_switch)},
	{KEY(logind, read_switch)},
	{KEY(rtc, read_rtc)},
	{KEY(rtc_range, read_span_or_auto), .least = 5 * NSEC_PER_SEC, .most = NSEC_LIMIT},
	{KEY(rtc_resolution, read_span_or_auto), .least = NSEC_PER_SEC, .most = NSEC_LIMIT},
	{KEY(settle_time, read_span), .most = 1500 * NSEC_PER_MSEC},
	{KEY(notice_timeout, read_span), .least = 100 * NSEC_PER_MSEC, .most = NSEC_PER_DAY},
	{KEY(power_down_time, read_span), .most = NSEC_PER_HOUR},
	{KEY(sleep_after_range_wake, read_switch)},
	{KEY(poweroff_command, read_command)},
	{KEY(sleep_when_idle, read_span_or_never), .least = NSEC_PER_SEC, .most = NSEC_LIMIT},
	{KEY(sleep_mode, read_sleep_mode)},
	{KEY(stay_awake_while, read_checks)},
	{KEY(min_battery, read_percent)},
	{KEY(spin, read_span), .most = 10 * NSEC_PER_MSEC},
};

enum {
	KEY_COUNT = sizeof(keys) / sizeof(*keys)
};

/* One call of config_parse(). */
struct parser {
	struct config config;
	unsigned int key_lines[KEY_COUNT]; /* the line on which each key was set, or 0 */

	char **lines; /* trimmed */
	unsigned int line_count;
	unsigned int line_number; /* from 1: the line that libinih is at, or the line at fault */
	const char *buffer;       /* libinih's copy of that line */
	bool is_cut_short;        /* the line did not fit in `buffer` */
	int result;               /* the first failure in a callback of libinih, or 0 */
	struct reason *reason;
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

/* Sets the key `name`. `value` has no quotes or comment, and may be changed. */
static int set_key(struct parser *parser, const char *name, char *value)
{
	struct reason *reason = parser->reason;
	const size_t index = find_key(name);

	if (index == KEY_COUNT)
		return refuse_key(name, reason);

	const struct key *key = &keys[index];

	if (parser->key_lines[index])
		return reason_set(reason, EINVAL, "%s is already set on line %u; write it once",
				  key->name, parser->key_lines[index]);
	parser->key_lines[index] = parser->line_number;
	/* Paths and commands are taken byte for byte. Other values are folded to ASCII. */
	if (key->read != read_path && key->read != read_command) {
		unicode_fold(value);
		value = unicode_trim(value);
	}
	/* In a legacy code page, a name would quietly stand for another directory or group. */
	if (unicode_has_stray_byte(value))
		return reason_set(reason, EINVAL,
				  "the value of %s is not UTF-8; write the file in UTF-8",
				  key->name);
	return key->read(key, value, (char *)&parser->config + key->offset, reason);
}

/*
 * The file.
 *
 * libinih parses the lines: it tells comments, headers and entries apart, and splits an entry into
 * its key and value. Here is only what it cannot do: other encodings, line ends and blanks, quoted
 * values, and values that are longer than its line buffer.
 */

/* Whether `text` is empty or a comment. */
static bool ends_line(const char *text)
{
	return *text == '\0' || *text == '#' || *text == ';';
}

/* Cuts the text into lines, at LF, CR LF or a lone CR. It stops after a line at fault. */
static int split_lines(struct parser *parser, char *text, const char *text_end)
{
	while (text < text_end) {
		char *end = text + strcspn(text, "\r\n");
		const size_t returns = strspn(end, "\r");
		const bool is_nul = !*end && end < text_end;
		char *next = end + (end[returns] == '\n' ? returns + 1 : 1);

		*end = '\0';

		char *line = parser->lines[parser->line_count++] = unicode_trim(text);

		if (is_nul)
			return reason_set(parser->reason, EINVAL,
					  "the file holds a NUL byte, so it is not UTF-8 or UTF-16 "
					  "text; save it as UTF-8");
		if (!ends_line(line) &&
		    line_check_characters(line, strlen(line), parser->reason) < 0)
			return -EINVAL;
		text = next;
	}
	return 0;
}

/*
 * Refuses any header but [alarmfs]. libinih does not report a header, and would ignore an entry on
 * the same line.
 */
static int check_header(const struct parser *parser, char *line)
{
	unicode_fold(line);

	const char *at = scan_past_spaces(line + 1);
	const bool named = scan_word(&at, "alarmfs");

	at = scan_past_spaces(at);
	if (named && scan_char(&at, ']') && ends_line(scan_past_spaces(at)))
		return 0;
	return reason_refuse(
		parser->reason, line,
		"is not a known section; write [alarmfs] on a line of its own, or no header");
}

/* Removes the blanks after a key, which could push the '=' out of libinih's buffer. */
static void drop_padding(char *line)
{
	char *delimiter = line + strcspn(line, "=:");
	const char mark = *delimiter;

	*delimiter = '\0';

	char *key_end = line + strlen(unicode_trim(line));

	*delimiter = mark;
	memmove(key_end, delimiter, strlen(delimiter) + 1);
}

/* libinih's ini_reader, which works like fgets(3). It ends the file at the first fault. */
static char *next_line(char *buffer, int size, void *stream)
{
	struct parser *parser = stream;

	if (parser->result < 0 || parser->line_number == parser->line_count)
		return NULL;

	char *line = parser->lines[parser->line_number++];

	if (*line == '[' && (parser->result = check_header(parser, line)) < 0)
		return NULL;
	/* Spaces within a header could push the ']' out of libinih's buffer. */
	if (*line == '[')
		memcpy(line, "[alarmfs]", sizeof("[alarmfs]"));
	else
		drop_padding(line);
	/* Leave room: libinih takes a line that fills the buffer for the start of a longer one. */
	parser->is_cut_short = snprintf(buffer, (size_t)size - 2, "%s", line) >= size - 2;
	parser->buffer = buffer;
	return buffer;
}

/*
 * Cuts the quotes and any comment off a value. A comment begins at a # or ; that follows a blank,
 * outside quotes.
 */
static int cut_value(char *text, char **value, struct reason *reason)
{
	char *start = unicode_past_blanks(text);
	const char *closing;
	const size_t opening = unicode_opening_quote(start, &closing);
	char *end = start;

	if (opening) {
		end = strstr(start + opening, closing);
		if (!end || !ends_line(unicode_past_blanks(end + strlen(closing))))
			return reason_set(reason, EINVAL,
					  "the quotes in %s do not enclose the value; write one "
					  "pair around all of it, or none",
					  format_quote(start).text);
		*end = '\0';
		*value = start + opening;
		return 0;
	}
	for (char *word = start; !ends_line(word); word = unicode_past_blanks(end))
		end = unicode_past_word(word);
	*end = '\0';
	*value = start;
	return 0;
}

/*
 * libinih's ini_handler, which returns nonzero on success. Some builds of libinih call it with no
 * name for a header, and with no value for a line that has no `=`.
 */
static int take_entry(void *user, const char *section, const char *name, const char *value)
{
	struct parser *parser = user;

	(void)section;
	if (!name || !value)
		return name == NULL;

	/*
	 * libinih's value stops at the end of its buffer, and at a " ;" even within quotes. A blank
	 * that is not ASCII may hide the opening quote. In these cases, read `parser->lines`.
	 */
	const char *closing;
	const bool may_be_partial = parser->is_cut_short ||
				    unicode_opening_quote(value, &closing) ||
				    (unsigned char)*value > 0x7f;
	char *text = strdup(may_be_partial ? parser->lines[parser->line_number - 1] +
						     (value - parser->buffer)
					   : value);
	char *key = strdup(name);
	char *bare_value = NULL;

	parser->result = text && key ? cut_value(text, &bare_value, parser->reason)
				     : reason_set(parser->reason, ENOMEM, "out of memory");
	if (parser->result == 0 && key && bare_value) {
		unicode_fold(key);
		parser->result = set_key(parser, unicode_trim(key), bare_value);
	}
	free(text);
	free(key);
	return parser->result == 0;
}

/* On failure, leaves `line_number` at the line at fault. */
static int parse_text(struct parser *parser, char *text, size_t length)
{
	int result = split_lines(parser, text, text + length);

	if (result < 0) {
		parser->line_number = parser->line_count;
		return result;
	}

	/* libinih goes on after a bad line, and returns the number of the first, or 0. */
	const int bad_line = ini_parse_stream(next_line, parser, take_entry, parser);

	if (bad_line < 0)
		return reason_set(parser->reason, ENOMEM, "out of memory");
	if (bad_line == 0 || (parser->result < 0 && (unsigned int)bad_line == parser->line_number))
		return parser->result;
	parser->line_number = (unsigned int)bad_line;
	return reason_refuse(parser->reason, parser->lines[bad_line - 1],
			     "is not a setting; write 'key = value', or begin a comment with #");
}

/* Converts the file to UTF-8, and parses it. */
static int parse_bytes(struct parser *parser, const char *bytes, size_t length)
{
	char *text = unicode_copy_as_utf8(bytes, &length);
	int result = reason_set(parser->reason, ENOMEM, "out of memory");

	parser->lines = calloc(length + 1, sizeof(char *));
	if (text && parser->lines)
		result = parse_text(parser, text, length);
	free(parser->lines);
	free(text);
	return result;
}

/* Refuses a `hold` that is longer than `max_hold`. The default `hold` is lowered instead. */
static int limit_hold(struct parser *parser)
{
	const unsigned int hold_line = parser->key_lines[find_key("hold")];
	const nsec_t hold = parser->config.defaults.hold;
	const nsec_t max_hold = parser->config.max_hold;

	if (hold_line && hold > max_hold) {
		parser->line_number = hold_line;
		return reason_set(parser->reason, EINVAL,
				  "hold, %s, is longer than max_hold, %s; write a shorter hold or "
				  "a longer max_hold",
				  format_span(hold).text, format_span(max_hold).text);
	}
	parser->config.defaults.hold = nsec_min(hold, max_hold);
	return 0;
}

int config_parse(const char *bytes, size_t length, const char *file_name, struct config *config,
		 struct reason *reason)
{
	const size_t name_length = strlen(file_name);
	const size_t cut =
		name_length > FILE_NAME_SHOWN_MAX ? name_length - FILE_NAME_SHOWN_MAX : 0;
	struct parser parser = {.reason = reason};

	config_init(&parser.config);

	int result = parse_bytes(&parser, bytes, length);

	if (result < 0 || (result = limit_hold(&parser)) < 0)
		return reason_set(reason, -result, "%s%s:%u: %s", cut ? "..." : "", file_name + cut,
				  parser.line_number, reason->text);
	*config = parser.config;
	return 0;
}
